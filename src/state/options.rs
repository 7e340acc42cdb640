//! What says where a job's state lies, and which files are its own.

use std::path::{Path, PathBuf};

use sufflux_em::files::paths::folder_of;
use sufflux_index::write::StagedFile;

use crate::sys::disks::ScratchFolders;

pub struct StateOptions<'a> {
    /// A path that no other job has, which need not exist. The state is named after it.
    pub name: PathBuf,
    /// A job that has none takes no lock for it, and leaves no note.
    pub output: Option<Output<'a>>,
    /// All files that exist only while it runs, outside its state.
    pub unfinished: Vec<StagedFile>,
    /// A folder of more such files.
    pub unfinished_folder: Option<PathBuf>,
    /// With no flags, the state lies in this file's folder.
    pub beside: &'a Path,
    pub scratch: &'a [PathBuf],
    pub checkpoint: Option<&'a Path>,
    pub restart: bool,
    /// The names of all files that its steps make.
    pub steps: Vec<&'static str>,
}

impl StateOptions<'_> {
    /// All that a rank with this `state` folder writes in.
    pub fn folders<'f>(&self, state: &'f Path, striped: &'f [PathBuf]) -> ScratchFolders<'f> {
        ScratchFolders { striped, checkpoint: self.checkpoint.map(|_| folder_of(state)) }
    }
}

pub struct Output<'a> {
    /// The path in the command, which may be a folder.
    pub given: &'a Path,
    /// The last file to get its name.
    pub file: StagedFile,
}
