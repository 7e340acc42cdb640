//! Where a sort's rows go.

use std::ops::Range;

use sufflux_em::{
    RankContext, Result, Worker,
    journal::Journal,
    sort::{Sink, SortProgress},
};

use super::keys::SinkRow;

/// What the consumer of a sort's rows takes.
#[derive(Clone, Copy)]
pub struct SinkNeeds {
    pub kind: Sink,
    /// On one rank.
    pub scratch_bytes: u64,
}

/// Takes rows wave by wave, and keeps in the journal how far it has come.
pub trait RowSink<R: SinkRow>: Sync {
    fn progress(&self) -> SortProgress;

    fn rows_taken(&self) -> u64 {
        self.progress().row
    }

    /// What it takes from here on, where workers have this share. It must be prepared.
    fn needs(&self, share: usize) -> SinkNeeds;

    /// Whether its writers send records to other ranks.
    fn routes(&self) -> bool;

    /// Opens its files, which it does not hold while deeper levels are at work.
    fn prepare(&mut self, _ctx: &RankContext) -> Result<()> {
        Ok(())
    }

    /// Begins a wave, in which this rank has these rows.
    fn begin_wave(&mut self, _rows: Range<u64>) -> Result<()> {
        Ok(())
    }

    fn writer<'a>(&'a self, worker: &'a Worker) -> Result<Box<dyn RowWriter<R> + 'a>>;

    /// Makes the wave durable, and deletes the steps that are `consumed`. Collective.
    fn commit(
        &mut self,
        ctx: &RankContext,
        journal: &Journal,
        next: SortProgress,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()>;
}

/// One worker's end of a sink.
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
