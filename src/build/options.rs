//! What a build is asked to do.

use std::path::{Path, PathBuf};

use sufflux_corpus::read_beside;
use sufflux_dcx::{LEVEL_STEPS, array::lookup::LOOKUP_STEPS, lcp::LCP_STEPS};
use sufflux_em::{Result, comm::Comm, files::paths::real_path};
use sufflux_index::{
    TOKENIZER, side_file,
    write::{Outputs, Protected},
};

use crate::{
    ingest::{INGEST_STEPS, Request},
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
    /// Options for `request`, with the default for everything else.
    pub fn new(request: Request) -> Self {
        Self { request, force: false, checkpoint: None, restart: false, stats: None }
    }

    pub(super) fn state_options(&self) -> StateOptions<'_> {
        let possible = Outputs::possible(&self.request.output);
        StateOptions {
            name: self.output().into(),
            unfinished: possible.unfinished().cloned().collect(),
            unfinished_folder: None,
            output: Some(Output { given: self.output(), file: possible.array, shards: None }),
            beside: self.output(),
            scratch: &self.request.resources.scratch,
            checkpoint: self.checkpoint.as_deref(),
            restart: self.restart,
            steps: [&INGEST_STEPS[..], &LEVEL_STEPS, &LCP_STEPS, &LOOKUP_STEPS].concat(),
        }
    }

    /// The files that the job reads, which no output may replace.
    pub(super) fn protected(&self, comm: &Comm) -> Protected {
        let mut protected = Protected::default();
        protected.add_inputs(
            "an input",
            self.request.inputs.iter().cloned(),
            comm.size(),
            read_beside,
            comm,
        );
        let tokenizer = self.request.tokenizer.iter().filter(|_| comm.is_root());
        protected.add("the tokenizer", tokenizer.map(|file| file.path.clone()));
        protected
    }

    /// The path of the index's copy of the tokenizer. `None` if there is no tokenizer, or it is read from that very
    /// path. Collective.
    pub(super) fn tokenizer_copy(&self, comm: &Comm) -> Result<Option<PathBuf>> {
        let Some(file) = &self.request.tokenizer else { return Ok(None) };
        let copy = side_file(self.output(), TOKENIZER);
        let is_the_same =
            comm.on_root(|| Ok(real_path(&copy).ok() == real_path(&file.path).ok()))?;
        Ok((!is_the_same).then_some(copy))
    }

    /// The array's path.
    pub fn output(&self) -> &Path {
        &self.request.output.path
    }
}
