//! Where a sort's rows go.

use std::ops::Range;

use sufflux_em::{
    RankContext, Result, Worker,
    journal::Journal,
    sort::{Sink, SortProgress},
};

use super::keys::SinkRow;

/// The resources that a sink needs during a sort.
#[derive(Clone, Copy)]
pub struct SinkNeeds {
    pub kind: Sink,
    /// The scratch space that the sink fills on one rank.
    pub scratch_bytes: u64,
}

/// What a level must know of its sink before it chooses its sample.
#[derive(Clone, Copy, Default)]
pub struct SinkWants {
    /// Whether the sink wants to know how many symbols neighbouring rows share.
    pub hints: bool,
    /// The most scratch space that all rows take on one rank.
    pub scratch_bytes: u64,
}

/// Takes a sort's rows wave by wave, and keeps its progress in the journal.
pub trait RowSink<R: SinkRow>: Sync {
    fn progress(&self) -> SortProgress;

    fn rows_taken(&self) -> u64 {
        self.progress().row
    }

    /// What the sink needs for the remaining rows, if each worker has `share` words. Before
    /// `prepare`, that is an estimate.
    fn needs(&self, share: usize) -> SinkNeeds;

    fn wants(&self) -> SinkWants;

    /// Whether the sink's writers send records to other ranks.
    fn routes(&self) -> bool;

    /// Opens the sink's files. They stay closed until now, so that deeper levels can work without
    /// them. The journal's next commit must be the sink's own, since any other would delete new files.
    fn prepare(&mut self, _ctx: &RankContext) -> Result<()> {
        Ok(())
    }

    /// Begins a wave, of which this rank writes `rows`.
    fn begin_wave(&mut self, _rows: Range<u64>) -> Result<()> {
        Ok(())
    }

    fn writer<'a>(&'a self, worker: &'a Worker) -> Result<Box<dyn RowWriter<R> + 'a>>;

    /// Makes the wave durable, and deletes the journal's entries for which `consumed` is true.
    /// Collective.
    fn commit(
        &mut self,
        ctx: &RankContext,
        journal: &Journal,
        next: SortProgress,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()>;
}

/// Writes one worker's rows to a sink.
pub trait RowWriter<R: SinkRow> {
    /// The rows that follow begin at `row`.
    fn seek(&mut self, row: u64) -> Result<()>;

    /// Takes up to `BATCH` rows.
    fn push(&mut self, rows: &[R], keys: R::Keys<'_>) -> Result<()>;

    fn finish(self: Box<Self>) -> Result<()>;
}

/// Runs `fill` on every worker, each with a writer for this rank's `rows`. Collective.
pub fn write_wave<R: SinkRow>(
    ctx: &RankContext,
    sink: &mut dyn RowSink<R>,
    rows: Range<u64>,
    fill: impl Fn(&Worker, &mut dyn RowWriter<R>) -> Result<()> + Sync,
) -> Result<()> {
    sink.begin_wave(rows)?;
    let body = |worker: &Worker| {
        let mut writer = sink.writer(worker)?;
        fill(worker, &mut *writer)?;
        writer.finish()
    };
    if sink.routes() { ctx.route(body) } else { ctx.run(body) }.map(drop)
}
