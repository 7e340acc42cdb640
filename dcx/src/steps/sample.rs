//! The step that chooses a level's sample.

use sufflux_em::{Event, Result, scratch::BlockFile};

use super::{context::Steps, entries::Step, phases, report::LevelReport};
use crate::{
    level::Level,
    plan::{minimizers::Candidate, planner::Planner},
    sample::{
        marks,
        minimizer::Minimizer,
        narrow::Narrow,
        novelty,
        scheme::{Sample, Scheme},
    },
    sort_io::sink::SinkWants,
    text::Text,
};

impl Steps<'_> {
    /// Tries minimizers, and takes a cover instead if the planner rejects them.
    pub(crate) fn choose_sample(
        &self,
        depth: usize,
        text: &Text,
        sink: SinkWants,
    ) -> Result<Level> {
        let Self { ctx, journal, planner, .. } = self;
        let level_with = |sample| Level { depth, text: *text, sample, owner: ctx.comm.rank() };
        let entry = &Step::Sample.at(depth);
        if let Some(sample) = journal.get(entry)? {
            return Ok(level_with(sample));
        }
        let tried = planner.tries_minimizers().then(|| self.try_minimizers(depth, text, sink));
        let sample = match tried.transpose()? {
            Some(tried) => planner.choose(text, tried, sink, ctx.comm.min(ctx.scratch.room())?),
            None => planner.cover_sample(text),
        };
        let level = level_with(sample);

        let report = LevelReport::sampled(&level);
        let LevelReport { n, samples, sampler, .. } = &report;
        let detail = format!("level {depth}: {n} symbols, {samples} samples by {sampler}");
        ctx.watch.tell(Event::Detail(&detail));
        LevelReport::update(journal, depth, |earlier| *earlier = report)?;
        let is_unused = |entry: &str| sample.cover().is_some() && entry == Step::Marks.at(depth);
        journal.commit(ctx, entry, &sample, is_unused)?;
        Ok(level)
    }

    /// Chooses minimizers that suit the text, and finds them.
    fn try_minimizers(&self, depth: usize, text: &Text, sink: SinkWants) -> Result<Sample> {
        let ctx = self.ctx;
        if let Some(sample) = self.journal.get(&Step::Marks.at(depth))? {
            return Ok(sample);
        }
        self.begin(depth, phases::SAMPLE);
        let planner = Planner { narrow: self.narrow_if_worthwhile(depth, text)?, ..*self.planner };
        let room = ctx.comm.min(ctx.scratch.room())?;
        let blocks = &self.open_chunks(depth)?;
        let novelty = novelty::estimate(ctx, text, blocks, planner.share)?;
        let detail = format!(
            "level {depth}: {:.3} of long grams differ, and {:.3} of short grams",
            novelty.long, novelty.short
        );
        ctx.watch.tell(Event::Detail(&detail));
        let Candidate { mut minimizer, spacing, groups } =
            planner.candidate(text, novelty, sink, room);
        // Names are so many that no triggers are better than random ones.
        if let Some(spacing) = spacing.filter(|_| !text.reduced) {
            minimizer.triggers = marks::choose_triggers(ctx, text, blocks, minimizer, spacing)?;
        }
        Ok(Sample { groups: Some(groups), ..self.mark(depth, text, minimizer)? })
    }

    /// The text's common symbols, if a narrow copy would give it longer keys.
    fn narrow_if_worthwhile(&self, depth: usize, text: &Text) -> Result<Option<Narrow>> {
        let Some(narrow) = self.planner.narrow.filter(|_| !text.reduced) else { return Ok(None) };
        let pays = marks::suits_narrow(self.ctx, text, &self.open_chunks(depth)?, narrow)?;
        Ok(pays.then_some(narrow))
    }

    /// Finds the minimizers.
    fn mark(&self, depth: usize, text: &Text, minimizer: Minimizer) -> Result<Sample> {
        let entry = &Step::Marks.at(depth);
        self.journal.step(self.ctx, entry, &[], || {
            let blocks = &self.open_chunks(depth)?;
            let sample = marks::mark(self.ctx, text, blocks, minimizer, entry)?;
            Ok(self.planner.tuned(sample))
        })
    }

    /// Opens the minimizers' file that `file` names, if the level has minimizers. Files that were
    /// lost are made again first.
    pub(super) fn open_marks(
        &self,
        level: &Level,
        file: fn(&str) -> String,
    ) -> Result<Option<BlockFile>> {
        let Scheme::Minimizer(minimizer) = level.sample.scheme else { return Ok(None) };
        if !self.journal.has(|entry| entry == Step::Marks.at(level.depth)) {
            self.begin(level.depth, phases::SAMPLE);
            self.mark(level.depth, &level.text, minimizer)?;
        }
        BlockFile::open(&self.ctx.scratch, &file(&Step::Marks.at(level.depth))).map(Some)
    }

    /// Opens the chunks that a level's keys are made from.
    pub(super) fn open_keys(&self, level: &Level) -> Result<BlockFile> {
        let narrow = level.sample.narrow().map(|_| self.open_marks(level, marks::narrow_file));
        narrow.transpose()?.flatten().map_or_else(|| self.open_chunks(level.depth), Ok)
    }
}
