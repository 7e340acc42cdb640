//! What one rank may use.

use std::{
    fs,
    path::{Path, PathBuf},
};

use sufflux_em::files::paths::{expand_rank, folder_of};
use sufflux_em::{IoContext, Result, comm::ProcessRank, scratch::Compress};

/// Every default that depends on the machine is resolved.
#[derive(Clone, Debug)]
pub struct Resources {
    /// Peak resident bytes of the whole process.
    pub memory: u64,
    /// What counts against that besides the bytes that are resident. It is negative if some of those do not.
    pub adjustment: i64,
    /// The page cache that the rank can count on besides.
    pub cache: u64,
    pub threads: usize,
    /// Folders for scratch, in which `{rank}` is expanded. None means beside the output.
    pub scratch: Vec<PathBuf>,
    pub max_scratch: Option<u64>,
    pub compress: Compress,
    pub seed: u64,
}

impl Resources {
    /// A rank's first scratch folder, which may be yet to come.
    pub fn first_scratch(&self, beside: &Path, rank: ProcessRank) -> PathBuf {
        match self.scratch.first() {
            Some(path) => expand_rank(path, rank),
            None => folder_of(beside).into(),
        }
    }

    /// A rank's scratch folders, which are made if need be.
    pub fn scratch_folders(&self, beside: &Path, rank: ProcessRank) -> Result<Vec<PathBuf>> {
        let mut folders = vec![self.first_scratch(beside, rank)];
        folders.extend(self.scratch.iter().skip(1).map(|path| expand_rank(path, rank)));
        for folder in &folders {
            fs::create_dir_all(folder).cannot("make the --scratch folder", folder)?;
        }
        Ok(folders)
    }
}
