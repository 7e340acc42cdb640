//! What a build is asked to do.

use std::path::{Path, PathBuf};

use crate::ingest::Request;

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

    /// The array's path.
    pub fn output(&self) -> &Path {
        &self.request.output.path
    }
}
