//! The steps before and after the recursion: reducing the text, and merging the ranks.

use sufflux_em::Result;

use super::{context::Steps, entries::Step, phases};
use crate::{
    level::Level,
    name::stored::Names,
    recurse::{
        ranks::{self, StoredRanks},
        reduce,
    },
    sample::marks,
    sort_io::to_samples::ToSamples,
    text::Text,
};

impl Steps<'_> {
    /// Opens the samples' ranks. Unless an earlier run has stored them, it first calls `rank` to do
    /// so.
    pub(crate) fn unless_ranked(
        &self,
        level: &Level,
        rank: impl FnOnce() -> Result<()>,
    ) -> Result<StoredRanks> {
        let entry = &Step::Ranks.at(level.depth);
        let consumed = [Step::Names, Step::Ranked].map(|step| step.at(level.depth));
        self.journal.step(self.ctx, entry, &consumed, rank)?;
        StoredRanks::open(self.ctx, entry, self.open_marks(level, marks::moves_file)?)
    }

    /// The sink for the next level's rows, which are the ranks of this level's kept samples.
    pub(crate) fn sink_for_ranks(&self, level: &Level) -> Result<ToSamples> {
        self.sink_to_samples(Step::Ranked, level)
    }

    /// Makes the next level's text from the names that are kept.
    pub(crate) fn reduce(&self, level: &Level, names: &Names) -> Result<Text> {
        let reduced = self.planner.reduced(&level.text, &level.sample, names.total_kept());
        self.deal(level.depth + 1, reduced, |pieces, entry| {
            reduce::send(self.ctx, level, &self.open_names(level, names)?, &reduced, pieces, entry)
        })
    }

    /// Gives each sample its rank: from `kept_ranks` if the sample was kept, and otherwise from its
    /// name.
    pub(crate) fn merge_ranks(
        &self,
        level: &Level,
        names: &Names,
        kept_ranks: ToSamples,
    ) -> Result<()> {
        self.begin(level.depth, phases::RANK);
        let names = &self.open_names(level, names)?;
        let kept_ranks = &kept_ranks.into_scatter(self.ctx)?;
        ranks::merge(self.ctx, level, names, kept_ranks, &Step::Ranks.at(level.depth))
    }
}
