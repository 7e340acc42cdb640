//! The name of a search's state, and the files that belong to it.

use sufflux_dcx::{
    array::lookup::LOOKUP_STEPS,
    lcp::{HINTS_STEP, LCP_STEPS},
    text::deal::DEAL_STEPS,
};
use sufflux_index::side_file;

use super::{
    against::AGAINST_STEPS,
    fetch::FETCH_STEPS,
    groups::Keep,
    listing::LISTING_STEP,
    marks::MARK_STEPS,
    options::{Against, DupsOptions},
    target::Target,
    write::WRITE_STEPS,
};
use crate::state::StateOptions;

impl DupsOptions {
    /// A job is named after the file that it writes. A job that writes no file is named after what it
    /// searches for, and after the number of `others` that are doing the same.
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
}

impl Against {
    /// The part of a job's name that tells this benchmark from others.
    fn name(&self) -> String {
        let Self { paths, field, format } = self;
        let paths = Vec::from_iter(paths.iter().map(|path| std::path::absolute(path).ok()));
        let hash = sufflux_em::checksum(0, format!("{paths:?} {field:?} {format:?}").as_bytes());
        format!("against-{hash:016x}")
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
