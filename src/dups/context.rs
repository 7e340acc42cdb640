//! What all steps of a search share.

use std::path::Path;

use sufflux_dcx::Tuning;
use sufflux_em::{RankContext, Result, clock::Clock, journal::Journal};

use super::{options::DupsOptions, settings::Settings};
use crate::sys::disks::{self, ScratchFolders, ScratchNeeds};

pub struct Context<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub clock: &'a Clock,
    pub options: &'a DupsOptions,
    pub settings: &'a Settings,
    pub tuning: &'a Tuning,
    pub folders: ScratchFolders<'a>,
    /// The folder for this rank's parts of the texts that the job makes.
    pub texts_folder: &'a Path,
}

impl Context<'_> {
    /// Lets scratch grow to `--max-scratch`, or else as far as the disks allow. It fails if that is less than `least`
    /// bytes. Collective.
    pub fn limit_scratch(&self, least: u64) -> Result<()> {
        let needs = &ScratchNeeds { least, enough: least, usual: u64::MAX };
        disks::limit_scratch(
            self.ctx,
            self.options.resources.max_scratch,
            self.folders,
            needs,
            None,
        )
    }
}
