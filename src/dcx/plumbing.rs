//! What the algorithm's steps share: opening their files, running a sort in waves, and reporting.

use sufflux_em::{
    Event, Result,
    scratch::Shelf,
    sort::{Job, Order, Sorted, Sorter, Source},
    spread::Emit,
};

use super::{
    Dcx,
    outlet::{self, Outlet, ToSamples},
    sample::{Sample, Scheme},
    scan::Level,
    steps::{PROGRESS, Phase, Step},
};
use crate::{
    report::{LEVELS, LevelReport},
    text::Text,
};

/// Records to sort, and how a sorted bucket becomes rows.
pub(super) struct Sort<'a> {
    pub source: &'a dyn Source,
    pub count: u64,
    pub order: Order<'a>,
    pub rows: &'a (dyn Fn(&Sorted, Emit) -> Result<()> + Sync),
}

impl Dcx<'_> {
    /// A level's chunks. A step holds them only while it runs, so deep recursion needs few files.
    pub(super) fn stored(&self, depth: usize) -> Result<Shelf> {
        Shelf::open(&self.env.scratch, &Step::Text.at(depth))
    }

    /// One of the minimizers' shelves, if the level has those.
    pub(super) fn marks(&self, level: Level, file: fn(&str) -> String) -> Result<Option<Shelf>> {
        let Scheme::Minimizer(minimizer) = level.sample.scheme else { return Ok(None) };
        self.minimizers(level.depth, level.text, minimizer)?;
        Shelf::open(&self.env.scratch, &file(&Step::Marks.at(level.depth))).map(Some)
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
        outlet: &mut dyn Outlet,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        let (env, Sort { source, count, order, rows }) = (self.env, sort);
        let mut cursor = outlet.cursor();
        outlet.prepare(env)?;
        env.watch.expect(count / env.comm.size() as u64);
        env.watch.advance(cursor.row / env.comm.size() as u64);
        let job = Job {
            source,
            order,
            count,
            // Packing saves at least what a bucket's keys and an extent's labels share.
            record_bytes: order.shape.width as f64 * 8.0 - 2.0,
            min_waves: self.planner.min_waves(count),
            sink_words: outlet.stream_words(env.share()),
            sink_bytes: outlet.bytes_to_come(),
        };
        let mut sorter = Sorter::new(env, job, cursor.clone())?;
        while let Some(wave) = sorter.next_wave()? {
            outlet::pour(env, outlet, wave.rows(), |worker, stream| {
                wave.drain(worker, |sorted| {
                    stream.seek(sorted.row)?;
                    rows(sorted, &mut |pairs| stream.push(pairs))
                })
            })?;
            self.report(depth, |level| level.add_wave(&cursor, &wave.next))?;
            cursor = wave.next;
            self.journal.note(
                PROGRESS,
                &format!("{}% of {}", cursor.row * 100 / count, self.clock.phase()),
            );
            let last = cursor.row == count;
            outlet.commit(env, self.journal, cursor.clone(), &|entry| last && consumed(entry))?;
        }
        Ok(())
    }

    pub fn begin(&self, depth: usize, phase: Phase) {
        self.clock.begin(self.env, depth, phase);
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
        self.env.watch.tell(Event::Detail(&detail));
        self.report(depth, |level| {
            *level = LevelReport { n, sampler, samples, ..Default::default() }
        })
    }
}
