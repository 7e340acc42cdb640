//! The name of a search's state, and the files that belong to it.

use std::path::Path;

use sufflux_dcx::{
    array::lookup::LOOKUP_STEPS,
    lcp::LCP_STEPS,
    repeats::{Keep, REPEAT_STEPS},
    text::deal::DEAL_STEPS,
};
use sufflux_index::side_file;

use super::{
    benchmark::REPORT_STEP,
    listing::LISTING_STEPS,
    normal::NORMAL_STEP,
    options::{Corpus, DupsOptions, Role, absolute},
    target::Target,
    view::FETCH_STEPS,
    write::WRITE_STEPS,
};
use crate::{ingest::INGEST_STEPS, state::StateOptions};

/// The files of a search in state of version 6, besides those that a build has too. They are only ever deleted.
const VERSION_6_STEPS: [&str; 5] = ["hints", "marks", "sought", "cut", "staged"];

impl DupsOptions {
    /// A job is named after the file that it writes. A job that writes no file is named after what it
    /// searches for, and after the number of `others` that are doing the same. `beside` is the result of that method.
    pub(super) fn state_options<'a>(&'a self, beside: &'a Path, others: usize) -> StateOptions<'a> {
        let target = self.write.as_ref();
        let name = match target {
            Some(target) => target.job_name(),
            None => {
                side_file(beside, &format!("dups-{}-{}-{others}", self.min_length, self.sought()))
            }
        };
        StateOptions {
            name,
            output: target.map(Target::output),
            unfinished: target.map(|target| target.output().file).into_iter().collect(),
            unfinished_folder: target.map(Target::staging),
            beside,
            scratch: &self.resources.scratch,
            checkpoint: self.checkpoint.as_deref(),
            restart: self.restart,
            steps: steps(),
        }
    }

    /// The part of a job's name that tells its search from others. Stopped runs are found by it, so a part that a
    /// released version could make cannot change.
    fn sought(&self) -> String {
        let kept = match self.keep {
            Keep::First => "first",
            Keep::Last => "last",
            _ => "none",
        };
        let mut name = match &self.references {
            None => kept.into(),
            Some(all) if all.role == Role::Benchmark => format!("against-{:016x}", all.hash()),
            Some(all) => format!("{kept}-earlier-{:016x}", all.hash()),
        };
        let files = match &self.corpus {
            Corpus::Index(_) => None,
            Corpus::Files { paths, reading, .. } => Some((absolute(paths), reading)),
        };
        let more =
            (files, self.normalize, self.whole_words, self.ignore_over, self.report.is_some());
        if !matches!(more, (None, false, false, None, false)) {
            name += &format!("-{:016x}", sufflux_em::checksum(0, format!("{more:?}").as_bytes()));
        }
        name
    }
}

/// The names of all files that the steps of a search make.
pub(super) fn steps() -> Vec<&'static str> {
    let steps: [&[&str]; _] = [
        &INGEST_STEPS,
        &REPEAT_STEPS,
        &[NORMAL_STEP, REPORT_STEP],
        &LISTING_STEPS,
        &FETCH_STEPS,
        &WRITE_STEPS,
        &VERSION_6_STEPS,
        &DEAL_STEPS,
        &LCP_STEPS,
        &LOOKUP_STEPS,
    ];
    steps.concat()
}
