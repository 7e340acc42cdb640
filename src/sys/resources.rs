//! What one rank may use.

use std::{
    fs,
    path::{Path, PathBuf},
};

use sufflux_em::files::paths::{expand_rank, folder_of};
use sufflux_em::{IoContext, Result, comm::ProcessRank, scratch::Compress};

/// The limits of one rank. Every default that depends on the machine is resolved.
#[derive(Clone, Debug)]
pub struct Resources {
    /// Peak resident bytes of the whole process.
    pub memory: u64,
    /// Added to the process's resident bytes to give what counts against `memory`. It is negative if some resident
    /// bytes do not count.
    pub adjustment: i64,
    /// The page cache that the rank can count on besides `memory`.
    pub cache: u64,
    pub threads: usize,
    /// Folders for scratch, in which `{rank}` is expanded. If the list is empty, scratch lies beside the output.
    pub scratch: Vec<PathBuf>,
    pub max_scratch: Option<u64>,
    pub compress: Compress,
    pub seed: u64,
}

impl Resources {
    /// A rank's first scratch folder, which may not exist yet.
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
