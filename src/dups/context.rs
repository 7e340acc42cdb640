//! What all steps of a search share.

use sufflux_dcx::Tuning;
use sufflux_em::{RankContext, Result, clock::Clock, journal::Journal};
use sufflux_index::IndexFiles;

use super::{options::DupsOptions, settings::Settings, summary::BenchmarkCounts};
use crate::sys::disks::{self, ScratchFolders, ScratchNeeds};

pub struct Context<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub clock: &'a Clock,
    pub options: &'a DupsOptions,
    pub settings: &'a Settings,
    pub tuning: &'a Tuning,
    pub folders: ScratchFolders<'a>,
    pub files: &'a IndexFiles,
}

impl Context<'_> {
    /// Sets how much scratch the next step may use, and fails if it `needs` more. Collective.
    pub fn limit_scratch(&self, needs: &ScratchNeeds) -> Result<()> {
        disks::limit_scratch(
            self.ctx,
            self.options.resources.max_scratch,
            self.folders,
            needs,
            None,
        )
    }
}

/// The windows that are to be removed.
pub struct Marked {
    /// The journal's entry with a bitmap of the windows for each of this rank's chunks.
    pub entry: String,
    /// Whether the windows are known to hold only ASCII.
    pub is_ascii: bool,
    pub benchmark: Option<BenchmarkCounts>,
}
