//! The algorithm's steps as parts of a job. Each leaves files and an entry in the journal, is
//! skipped if that entry is there, and tells the clock and the report what it does.

use sufflux_em::{RankContext, Result, clock::Clock, journal::Journal, scratch::BlockFile};

use super::entries::Step;
use crate::plan::planner::Planner;

pub struct Steps<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub planner: &'a Planner,
    pub clock: &'a Clock,
}

impl Steps<'_> {
    /// A level's chunks. A step holds them only while it runs, so deep recursion needs few files.
    pub fn open_chunks(&self, depth: usize) -> Result<BlockFile> {
        BlockFile::open(&self.ctx.scratch, &Step::Text.at(depth))
    }
}
