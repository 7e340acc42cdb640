//! The algorithm. Each level samples its text, names the samples by their keys, ranks them by
//! sorting the suffixes of the text of names, and then sorts all its own suffixes by key and rank.
//!
//! Every step leaves files and a journal entry, and asks for the steps that it needs. So asking
//! for the top level's suffixes does exactly what is still to be done.

pub mod cover;
pub mod hint;
pub mod in_memory;
pub mod minimizer;
pub mod names;
mod plumbing;
mod ranks;
pub mod record;
mod reduce;
mod rows;
mod runs;
pub mod sample;
pub mod scan;
pub mod sink;
pub mod steps;
pub mod suffixes;
mod ties;

use sufflux_em::{
    RankContext, Result,
    journal::Journal,
    router::Emit,
    scatter::Scatter,
    sort::{SortProgress, Sorted, Ties},
};

use self::{
    minimizer::Minimizer,
    names::{Names, StoredNames},
    plumbing::Sort,
    ranks::StoredRanks,
    record::{SampleFormat, SuffixFormat},
    sample::Sample,
    scan::{Level, Samples},
    sink::RowSink,
    steps::{Clock, Phase, Step},
    suffixes::Suffixes,
    ties::CoverTies,
};
use crate::{
    plan::Planner,
    report::LevelReport,
    text::{Text, pieces},
};

pub struct Dcx<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub planner: &'a Planner,
    pub clock: &'a Clock,
}

impl Dcx<'_> {
    /// Sorts the suffixes of a level's text into the outlet, and deletes the level.
    pub fn sort_suffixes(&self, depth: usize, text: &Text, outlet: &mut dyn RowSink) -> Result<()> {
        let (ctx, whole_level) = (self.ctx, &|entry: &str| steps::is_from(entry, depth));
        if outlet.cursor().row == 0 && self.fits_memory(text)? {
            self.begin(depth, Phase::Sort);
            outlet.prepare(ctx)?;
            in_memory::sort(ctx, text, &self.stored(depth)?, outlet)?;
            self.report(depth, |level| *level = LevelReport::in_memory(text.n()))?;
            return outlet.commit(ctx, self.journal, SortProgress::at_end(text.n()), whole_level);
        }
        let sample = &self.sample(depth, text)?;
        let level = Level { text, sample, depth, rank: ctx.comm.rank() };
        self.ranks(level)?;

        let ranks =
            StoredRanks::open(ctx, &Step::Ranks.at(depth), self.marks(level, sample::moves_file)?)?;
        self.begin(depth, Phase::Sort);
        let format = &SuffixFormat::new(text, sample);
        let ties = sample.cover().map(|cover| CoverTies::new(cover, format));
        let source =
            &Suffixes { level, format, stored: self.stored(depth)?, ranks, ties: ties.as_ref() };
        let order = format.order(source.ties.map(|ties| ties as &dyn Ties));
        let hints = outlet.takes_hints();
        let rows = &|sorted: &Sorted, emit: Emit| rows::emit(sorted, text, format, hints, emit);
        self.sort(
            depth,
            Sort {
                source,
                source_words: Suffixes::words(&level, format),
                count: text.n(),
                order,
                rows,
            },
            outlet,
            whole_level,
        )
    }

    /// Chooses the sample: minimizers if they turn out sparse enough, and else a cover.
    fn sample(&self, depth: usize, text: &Text) -> Result<Sample> {
        let entry = &Step::Sample.at(depth);
        if let Some(sample) = self.journal.get(entry)? {
            return Ok(sample);
        }
        let mut sample = self.planner.tuned(Sample::of_cover(text, self.planner.cover(text)));
        if let Some(minimizer) = self.planner.minimizer(text) {
            let tried = self.minimizers(depth, text, minimizer)?;
            sample = if self.planner.accepts(
                text,
                &tried,
                self.ctx.comm.min(self.ctx.scratch.room())?,
            ) {
                tried
            } else {
                sample
            };
        }
        self.report_sample(depth, text, &sample)?;
        let unused = |entry: &str| sample.cover().is_some() && entry == Step::Marks.at(depth);
        self.journal.commit(self.ctx, entry, &sample, unused).map(|()| sample)
    }

    fn minimizers(&self, depth: usize, text: &Text, minimizer: Minimizer) -> Result<Sample> {
        let entry = &Step::Marks.at(depth);
        self.journal.step(self.ctx, entry, &[], || {
            self.begin(depth, Phase::Sample);
            Sample::of_minimizers(self.ctx, text, &self.stored(depth)?, minimizer, entry)
                .map(|sample| self.planner.tuned(sample))
        })
    }

    /// Sorts the samples by their keys, and brings their names back to text order.
    fn names(&self, level: Level) -> Result<Names> {
        let (ctx, Level { text, sample, depth, .. }) = (self.ctx, level);
        let entry = &Step::Names.at(depth);
        self.journal.step(ctx, entry, &[Step::Named.at(depth)], || {
            let (format, marks) =
                (&SampleFormat::new(text, sample), self.marks(level, sample::samples_file)?);
            self.begin(depth, Phase::Name);
            let source = &Samples { level, format, stored: self.stored(depth)?, marks };
            let (order, mut named) = (format.order(), self.to_samples(Step::Named, level)?);
            let rows =
                &|sorted: &Sorted, emit: Emit| names::name(sorted, &order, format.label, emit);
            self.sort(
                depth,
                Sort {
                    source,
                    source_words: Samples::words(&level, format),
                    count: sample.count,
                    order,
                    rows,
                },
                &mut named,
                &|_| false,
            )?;

            self.begin(depth, Phase::StoreNames);
            let names = names::store(ctx, text, sample, &named.into_scatter(ctx)?, entry)?;
            self.report(depth, |level| level.kept = names.total())?;
            Ok(names)
        })
    }

    /// Ranks the samples: by their names where those are unique, and else by recursion.
    fn ranks(&self, level: Level) -> Result<()> {
        let (ctx, Level { text, sample, depth, .. }) = (self.ctx, level);
        let entry = &Step::Ranks.at(depth);
        self.journal.step(ctx, entry, &[Step::Names.at(depth), Step::Ranked.at(depth)], || {
            let names = &self.names(level)?;
            let stored = || StoredNames::open(ctx, &Step::Names.at(depth), names);
            let mut ranked = self.to_samples(Step::Ranked, level)?;
            if ranked.cursor().row < names.total() {
                let reduced = &self.planner.reduced(text, sample, names.total());
                let reduced = self.deal(depth + 1, *reduced, |pieces, entry| {
                    reduce::send(ctx, (text, sample), (names, &stored()?), reduced, pieces, entry)
                })?;
                self.sort_suffixes(depth + 1, &reduced, &mut ranked)?;
            }
            self.begin(depth, Phase::Rank);
            ranks::merge(ctx, text, sample, &stored()?, &ranked.into_scatter(ctx)?, entry)
        })
    }

    /// Deals out a level's text to its chunks, from the pieces that `send` cuts.
    pub fn deal(
        &self,
        depth: usize,
        text: Text,
        send: impl FnOnce(&Scatter, &str) -> Result<()>,
    ) -> Result<Text> {
        let (ctx, entry, sent) = (self.ctx, &Step::Text.at(depth), &Step::Pieces.at(depth));
        self.journal.step(ctx, entry, std::slice::from_ref(sent), || {
            self.begin(depth, Phase::Chunk);
            let saved = self.journal.step(ctx, sent, &[], || {
                let pieces = pieces::create_scatter(ctx, sent, &text)?;
                send(&pieces, sent)?;
                pieces.save()
            })?;
            pieces::assemble(ctx, &Scatter::reopen(ctx, sent, &saved)?, entry, text)
        })
    }
}
