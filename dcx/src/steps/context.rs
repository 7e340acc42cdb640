//! What all steps work with.

use sufflux_em::{RankContext, Result, clock::Clock, journal::Journal, scratch::BlockFile};

use super::entries::Step;
use crate::{induce::phrases::SavedPhrases, plan::planner::Planner, text::Text};

/// The algorithm's steps on one rank. The other files of this folder add the methods.
pub struct Steps<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub planner: &'a Planner,
    pub clock: &'a Clock,
}

impl Steps<'_> {
    /// The text of the level at `depth`, if its phrases have taken the place of its chunks.
    pub(crate) fn text_in_phrases(&self, depth: usize) -> Result<Option<Text>> {
        let saved: Option<SavedPhrases> = self.journal.get(&Step::Phrases.at(depth))?;
        Ok(saved.map(|saved| saved.text))
    }

    /// Opens the chunks of the level at `depth`. A step holds them open only while it runs, so a
    /// deep recursion needs few open files.
    pub fn open_chunks(&self, depth: usize) -> Result<BlockFile> {
        BlockFile::open(&self.ctx.scratch, &Step::Text.at(depth))
    }
}
