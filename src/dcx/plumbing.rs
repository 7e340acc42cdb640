//! What the algorithm's steps share: opening their files, running a sort in waves, and reporting.

use sufflux_em::{
    Event, Result,
    router::Emit,
    scratch::BlockFile,
    sort::{Order, RecordSource, SortTask, Sorted, Sorter},
};

use super::{
    Dcx,
    sample::{Sample, Scheme},
    scan::Level,
    sink::{self, RowSink, ToSamples},
    steps::{PROGRESS, Phase, Step},
};
use crate::{
    report::{LEVELS, LevelReport},
    text::Text,
};

/// Records to sort, and how a sorted bucket becomes rows.
pub(super) struct Sort<'a> {
    pub source: &'a dyn RecordSource,
    /// The words that a worker needs to scan it.
    pub source_words: usize,
    pub count: u64,
    pub order: Order<'a>,
    pub rows: &'a (dyn Fn(&Sorted, Emit) -> Result<()> + Sync),
}

impl Dcx<'_> {
    /// Whether a level is sorted in rank 0's memory. Collective.
    pub(super) fn fits_memory(&self, text: &Text) -> Result<bool> {
        let fits = self.planner.fits_memory(text, self.ctx.budget.free(), self.ctx.threads());
        Ok(self.ctx.comm.all_gather_word(fits.into())?[0] == 1)
    }

    /// A level's chunks. A step holds them only while it runs, so deep recursion needs few files.
    pub(super) fn stored(&self, depth: usize) -> Result<BlockFile> {
        BlockFile::open(&self.ctx.scratch, &Step::Text.at(depth))
    }

    /// One of the minimizers' shelves, if the level has those.
    pub(super) fn marks(
        &self,
        level: Level,
        file: fn(&str) -> String,
    ) -> Result<Option<BlockFile>> {
        let Scheme::Minimizer(minimizer) = level.sample.scheme else { return Ok(None) };
        self.minimizers(level.depth, level.text, minimizer)?;
        BlockFile::open(&self.ctx.scratch, &file(&Step::Marks.at(level.depth))).map(Some)
    }

    pub(super) fn to_samples(&self, step: Step, level: Level) -> Result<ToSamples> {
        let space = level.sample.addresses(level.text).space(level.rank);
        let bound = self.planner.scatter_bytes(level.text, level.sample);
        ToSamples::open(self.journal, step.at(level.depth), space, bound)
    }

    /// Sorts wave by wave, and commits each wave's rows to the outlet. The last one deletes the
    /// steps that are `consumed`.
    pub(super) fn sort(
        &self,
        depth: usize,
        sort: Sort,
        outlet: &mut dyn RowSink,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        let (ctx, Sort { source, source_words, count, order, rows }) = (self.ctx, sort);
        let mut cursor = outlet.cursor();
        outlet.prepare(ctx)?;
        ctx.watch.expect(count / ctx.comm.size() as u64);
        ctx.watch.advance(cursor.row / ctx.comm.size() as u64);
        let sink = (outlet.stream_words(ctx.share()), outlet.bytes_to_come());
        let job = SortTask {
            source,
            order,
            demand: self.planner.demand(count, order.shape.width, source_words, sink),
        };
        let mut sorter = Sorter::new(ctx, job, cursor.clone())?;
        while let Some(wave) = sorter.next_wave()? {
            sink::pour(ctx, outlet, wave.rows(), |worker, stream| {
                wave.drain(worker, |sorted| {
                    stream.seek(sorted.row)?;
                    rows(sorted, &mut |pairs| stream.push(pairs))
                })
            })?;
            self.clock.sorted.update(|sorted| sorted + wave.rows().count() as u64);
            let splits = ctx.comm.sum(wave.splits.into_inner())?;
            self.report(depth, |level| level.add_wave(&cursor, &wave.next, splits))?;
            cursor = wave.next;
            self.journal.note(
                PROGRESS,
                &format!("{}% of {}", cursor.row * 100 / count, self.clock.phase()),
            );
            let last = cursor.row == count;
            outlet.commit(ctx, self.journal, cursor.clone(), &|entry| last && consumed(entry))?;
        }
        Ok(())
    }

    pub fn begin(&self, depth: usize, phase: Phase) {
        self.clock.begin(self.ctx, depth, phase);
        self.journal.note(PROGRESS, &self.clock.phase());
    }

    /// Changes a level's figures, which the journal keeps for the report.
    pub(super) fn report(&self, depth: usize, change: impl FnOnce(&mut LevelReport)) -> Result<()> {
        let mut levels: Vec<LevelReport> = self.journal.get(LEVELS)?.unwrap_or_default();
        levels.resize_with(levels.len().max(depth + 1), Default::default);
        change(&mut levels[depth]);
        self.journal.note(LEVELS, &levels);
        Ok(())
    }

    pub(super) fn report_sample(&self, depth: usize, text: &Text, sample: &Sample) -> Result<()> {
        let (n, sampler, samples) = (text.n(), sample.describe(), sample.count);
        let detail = format!("level {depth}: {n} symbols, {samples} samples by {sampler}");
        self.ctx.watch.tell(Event::Detail(&detail));
        self.report(depth, |level| *level = LevelReport::sampled(text, sample))
    }
}
