//! Running one of a level's sorts in waves, each of which is committed to its sink.

use sufflux_em::{
    Result,
    sort::{Order, RecordSource, SortTask, Sorted, Sorter},
};

use super::{
    report::LevelReport,
    rows::LevelRow,
    sink::{RowSink, RowWriter, write_wave},
    steps::Steps,
};

/// Records to sort, and how a sorted bucket becomes rows.
pub struct Sort<'a, R> {
    pub source: &'a dyn RecordSource,
    /// The words that a worker needs to scan it.
    pub source_words: usize,
    pub count: u64,
    pub order: Order<'a>,
    pub write: &'a WriteBucket<'a, R>,
}

pub type WriteBucket<'a, R> = dyn Fn(&Sorted, &mut dyn RowWriter<R>) -> Result<()> + Sync + 'a;

impl Steps<'_> {
    /// Sorts wave by wave, and commits each wave's rows to the sink. The last one deletes the
    /// steps that are `consumed`.
    pub(super) fn sort<R: LevelRow>(
        &self,
        depth: usize,
        sort: Sort<R>,
        sink: &mut dyn RowSink<R>,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        let Self { ctx, journal, planner, clock } = self;
        let Sort { source, source_words, count, order, write } = sort;
        let mut progress = sink.progress();
        sink.prepare(ctx)?;
        ctx.watch.expect(count / ctx.comm.size() as u64);
        ctx.watch.advance(progress.row / ctx.comm.size() as u64);
        let demand =
            planner.demand(count, order.shape.width, source_words, sink.needs(ctx.share()));
        let mut sorter = Sorter::new(ctx, SortTask { source, order, demand }, progress.clone())?;
        while let Some(wave) = sorter.next_wave()? {
            write_wave(ctx, sink, wave.rows(), |worker, writer| {
                wave.drain(worker, |sorted| {
                    writer.seek(sorted.row)?;
                    write(sorted, writer)
                })
            })?;
            clock.count_sorted(wave.rows().count() as u64);
            let splits = ctx.comm.sum(wave.splits.into_inner())?;
            LevelReport::update(journal, depth, |report| {
                report.add_wave(&progress, &wave.next, splits)
            })?;
            progress = wave.next;
            self.note_progress(progress.row, count);
            let is_last = progress.row == count;
            sink.commit(ctx, journal, progress.clone(), &|entry| is_last && consumed(entry))?;
        }
        Ok(())
    }
}
