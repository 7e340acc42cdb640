//! What a search for repeats is asked to do.

use std::path::{Path, PathBuf};

use sufflux_em::Result;

use super::{
    fetch::FETCH_STEPS, groups::Keep, listing::LISTING_STEP, marks::MARK_STEPS, write::WRITE_STEPS,
};
use crate::{
    index::{lookup::LOOKUP_STEPS, side_file, write::StagedFile},
    lcp::{HINTS_STEP, LCP_STEPS},
    state::{Output, StateOptions, stats},
    sys::Resources,
    text::deal::DEAL_STEPS,
};

#[derive(Clone, Debug)]
pub struct DupsOptions {
    pub array: PathBuf,
    /// At least 1.
    pub min_length: u64,
    pub keep: Keep,
    pub write: Option<PathBuf>,
    pub drop_empty: bool,
    pub force: bool,
    pub resources: Resources,
    /// These three are as for a build.
    pub checkpoint: Option<PathBuf>,
    pub restart: bool,
    pub stats: Option<PathBuf>,
    /// Whether a failure to show a range may only mean that the caller has seen enough. Then it leaves
    /// no state.
    pub show_may_end_it: bool,
}

impl DupsOptions {
    /// A job is named after the file that it writes. One that writes none is named after what it
    /// searches for, and the number of `others` that are doing the same.
    pub(super) fn state_options(&self, others: usize) -> StateOptions<'_> {
        let keep = if self.keep == Keep::First { "first" } else { "none" };
        let name = match &self.write {
            Some(path) => side_file(path, "dups"),
            None => side_file(&self.array, &format!("dups-{}-{keep}-{others}", self.min_length)),
        };
        let file = self.write.as_deref().map(|path| StagedFile::new(path, false));
        StateOptions {
            name,
            output: self
                .write
                .as_deref()
                .zip(file.clone())
                .map(|(given, file)| Output { given, file }),
            unfinished: file.into_iter().collect(),
            beside: &self.array,
            scratch: &self.resources.scratch,
            checkpoint: self.checkpoint.as_deref(),
            restart: self.restart,
            steps: steps(),
        }
    }

    /// Finds out before the long work whether the report could not go to `path`, or would do harm.
    pub(super) fn check_stats(&self, path: &Path) -> Result<()> {
        let side_files =
            ["json", "text", "docs"].map(|extension| side_file(&self.array, extension));
        let precious: Vec<_> =
            [&self.array].into_iter().chain(&side_files).chain(&self.write).collect();
        stats::check(path, &precious)
    }
}

/// The names of all files that the steps of a search make.
pub(super) fn steps() -> Vec<&'static str> {
    let steps: [&[&str]; _] = [
        &DEAL_STEPS,
        &[HINTS_STEP, LISTING_STEP],
        &LCP_STEPS,
        &LOOKUP_STEPS,
        &MARK_STEPS,
        &FETCH_STEPS,
        &WRITE_STEPS,
    ];
    steps.concat()
}
