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

/// In a target that is a folder: all that is the job's own, so that nothing but twins shows there.
const OWN_FOLDER: &str = ".sufflux";

#[derive(Clone, Debug)]
pub struct Target {
    pub path: PathBuf,
    /// Whether it gets a twin of each input.
    pub is_folder: bool,
    /// What the lock and the state are named after.
    anchor: PathBuf,
}

/// Folders that were made for a job. Dropping this removes them if they are still empty.
pub struct MadeFolders {
    own: PathBuf,
    /// The others, from the deepest up.
    above: Vec<PathBuf>,
}

impl Target {
    /// Collective.
    pub fn new(comm: &Comm, path: PathBuf) -> Result<Self> {
        let has_slash = path.as_os_str().as_encoded_bytes().ends_with(b"/");
        let is_folder = comm.on_root(|| Ok(has_slash || path.is_dir()))?;
        let anchor = if is_folder { path.join(OWN_FOLDER).join("twins") } else { path.clone() };
        Ok(Self { path, is_folder, anchor })
    }

    /// Fails if nothing can go there. Whether a file may exist is known only later: an earlier run may
    /// have been killed as it finished. Collective.
    pub fn prepare(&self, comm: &Comm) -> Result<Option<MadeFolders>> {
        if !self.is_folder {
            return comm.on_root(|| check_place(&self.path, true)).map(|()| None);
        }
        let own = self.path.join(OWN_FOLDER);
        let missing = self.path.ancestors().take_while(|folder| !folder.exists());
        let made = MadeFolders { above: missing.map(Into::into).collect(), own };
        // No rank may take for old what another has just made.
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
        Output { given: &self.anchor, file: StagedFile::new(&self.anchor, false) }
    }

    /// The folder in which twins wait for their names.
    pub fn staging(&self) -> PathBuf {
        temporary_path(&self.anchor, "twins")
    }

    /// One that exists, and that all of them lie in.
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
