//! What a search for repeats is asked to do.

use std::path::{Path, PathBuf};

use sufflux_em::Result;

use super::{
    against::{AGAINST_STEPS, Against},
    fetch::FETCH_STEPS,
    groups::Keep,
    listing::LISTING_STEP,
    marks::MARK_STEPS,
    write::{Target, WRITE_STEPS},
};
use crate::{
    index::{SOURCES, TOKENIZER, lookup::LOOKUP_STEPS, side_file},
    lcp::{HINTS_STEP, LCP_STEPS},
    state::{StateOptions, stats},
    sys::Resources,
    text::deal::DEAL_STEPS,
};

#[derive(Clone, Debug)]
pub struct DupsOptions {
    pub array: PathBuf,
    /// At least 1.
    pub min_length: u64,
    pub keep: Keep,
    /// What the windows are looked for in, if not in the text itself.
    pub against: Option<Against>,
    pub write: Option<Target>,
    /// The field that gets each record's ranges, in place of their removal.
    pub annotate: Option<String>,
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
        let sought = match (&self.against, self.keep) {
            (Some(against), _) => against.name(),
            (None, Keep::First) => "first".into(),
            (None, _) => "none".into(),
        };
        let target = self.write.as_ref();
        let name = match target {
            Some(target) => target.job_name(),
            None => side_file(&self.array, &format!("dups-{}-{sought}-{others}", self.min_length)),
        };
        StateOptions {
            name,
            output: target.map(Target::output),
            unfinished: target.map(|target| target.output().file).into_iter().collect(),
            unfinished_folder: target.map(Target::staging),
            beside: &self.array,
            scratch: &self.resources.scratch,
            checkpoint: self.checkpoint.as_deref(),
            restart: self.restart,
            steps: steps(),
        }
    }

    /// Finds out before the long work whether the report could not go to `path`, or would do harm.
    pub(super) fn check_stats(&self, path: &Path) -> Result<()> {
        let side_files = ["json", "text", "docs", SOURCES, TOKENIZER]
            .map(|extension| side_file(&self.array, extension));
        let written = self.write.iter().map(|target| &target.path);
        let benchmark = self.against.iter().flat_map(|against| &against.paths);
        let precious: Vec<_> =
            [&self.array].into_iter().chain(&side_files).chain(written).chain(benchmark).collect();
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
        &AGAINST_STEPS,
        &WRITE_STEPS,
    ];
    steps.concat()
}
