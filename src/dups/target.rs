//! What `--write` names, and where the job keeps its unfinished files.

use std::{
    fs,
    path::{Path, PathBuf},
};

use sufflux_em::{IoContext, Result, comm::Comm, files::audience::make_private_folder};
use sufflux_index::{
    side_file,
    write::{StagedFile, check_place, temporary_path},
};

use crate::state::Output;

/// In a target that is a folder, this holds all of the job's own files, so that only output shards show there.
const OWN_FOLDER: &str = ".sufflux";
/// A part of the names of the state and of the staging folder. Stopped runs are found by it, so it cannot change.
const STORED_NAME: &str = "twins";

#[derive(Clone, Debug)]
pub struct Target {
    pub path: PathBuf,
    /// Whether the target is a folder, which gets an output shard for each input.
    pub is_folder: bool,
    /// The path that the lock and the state are named after.
    anchor: PathBuf,
}

/// Folders that were made for a job. Dropping this removes them if they are still empty.
pub struct MadeFolders {
    own: PathBuf,
    /// The target and its ancestors that were missing, from the deepest up.
    above: Vec<PathBuf>,
}

impl Target {
    /// Collective.
    pub fn new(comm: &Comm, path: PathBuf) -> Result<Self> {
        let has_slash = path.as_os_str().as_encoded_bytes().ends_with(b"/");
        let is_folder = comm.on_root(|| Ok(has_slash || path.is_dir()))?;
        let anchor = if is_folder { path.join(OWN_FOLDER).join(STORED_NAME) } else { path.clone() };
        Ok(Self { path, is_folder, anchor })
    }

    /// Makes the target's folders, and fails if nothing can be written there. Whether a file may exist is
    /// known only later: an earlier run may have been killed as it finished. Collective.
    pub fn prepare(&self, comm: &Comm) -> Result<Option<MadeFolders>> {
        if !self.is_folder {
            return comm.on_root(|| check_place(&self.path, true)).map(|()| None);
        }
        let own = self.path.join(OWN_FOLDER);
        let missing = self.path.ancestors().take_while(|folder| !folder.exists());
        let made = MadeFolders { above: missing.map(Into::into).collect(), own };
        // No rank may mistake a folder that another rank has just made for an old one.
        comm.barrier()?;
        comm.agree(
            fs::create_dir_all(&self.path)
                .and_then(|()| make_private_folder(&made.own))
                .cannot("make the folder", &self.path),
        )?;
        Ok(Some(made))
    }

    pub fn job_name(&self) -> PathBuf {
        side_file(&self.anchor, "dups")
    }

    pub fn output(&self) -> Output<'_> {
        let shards = self.is_folder.then_some(&*self.path);
        Output { given: &self.anchor, file: StagedFile::new(&self.anchor, false), shards }
    }

    /// The folder in which output shards and their parts wait.
    pub fn staging(&self) -> PathBuf {
        temporary_path(&self.anchor, STORED_NAME)
    }

    /// The folder that all output shards lie in or below. It exists.
    pub(super) fn folder(&self) -> &Path {
        if self.is_folder { &self.path } else { sufflux_em::files::paths::folder_of(&self.path) }
    }
}

impl Drop for MadeFolders {
    fn drop(&mut self) {
        for folder in [&self.own].into_iter().chain(&self.above) {
            fs::remove_dir(folder).ok();
        }
    }
}
