//! What a build is asked to do.

use std::path::{Path, PathBuf};

use crate::{
    dcx::LEVEL_STEPS,
    index::{lookup::LOOKUP_STEPS, write::Outputs},
    ingest::{INGEST_STEPS, Request},
    lcp::LCP_STEPS,
    state::{Output, StateOptions},
};

#[derive(Clone, Debug)]
pub struct BuildOptions {
    pub request: Request,
    pub force: bool,
    /// Where the state goes, if not in the first scratch folder.
    pub checkpoint: Option<PathBuf>,
    pub restart: bool,
    /// Where the report goes.
    pub stats: Option<PathBuf>,
}

impl BuildOptions {
    /// With the default for everything else.
    pub fn new(request: Request) -> Self {
        Self { request, force: false, checkpoint: None, restart: false, stats: None }
    }

    pub(super) fn state_options(&self) -> StateOptions<'_> {
        let possible = Outputs::possible(&self.request.output);
        StateOptions {
            name: self.output().into(),
            unfinished: possible.unfinished().cloned().collect(),
            unfinished_folder: None,
            output: Some(Output { given: self.output(), file: possible.array }),
            beside: self.output(),
            scratch: &self.request.resources.scratch,
            checkpoint: self.checkpoint.as_deref(),
            restart: self.restart,
            steps: [&INGEST_STEPS[..], &LEVEL_STEPS, &LCP_STEPS, &LOOKUP_STEPS].concat(),
        }
    }

    /// The array's path.
    pub fn output(&self) -> &Path {
        &self.request.output.path
    }
}
