//! The options that say where a job's state lies, and which files belong to the job.

use std::path::{Path, PathBuf};

use sufflux_em::files::paths::folder_of;
use sufflux_index::write::StagedFile;

use crate::sys::disks::ScratchFolders;

pub struct StateOptions<'a> {
    /// A path that no other job has, which need not exist. The state is named after it.
    pub name: PathBuf,
    /// The job's output. A job without an output takes no lock beside it, and leaves no note.
    pub output: Option<Output<'a>>,
    /// All files outside the state that exist only while the job runs.
    pub unfinished: Vec<StagedFile>,
    /// A folder with more unfinished files.
    pub unfinished_folder: Option<PathBuf>,
    /// With no flags, the state lies in this file's folder.
    pub beside: &'a Path,
    pub scratch: &'a [PathBuf],
    pub checkpoint: Option<&'a Path>,
    pub restart: bool,
    /// The names of all files that the job's steps make.
    pub steps: Vec<&'static str>,
}

impl StateOptions<'_> {
    /// The folders that a rank writes in, given its `state` folder and the `striped` scratch folders.
    pub fn folders<'f>(&self, state: &'f Path, striped: &'f [PathBuf]) -> ScratchFolders<'f> {
        ScratchFolders { striped, checkpoint: self.checkpoint.map(|_| folder_of(state)) }
    }
}

pub struct Output<'a> {
    /// The path in the command, which may be a folder.
    pub given: &'a Path,
    /// The file that is renamed to its final name last.
    pub file: StagedFile,
    /// The folder of output shards, if there is one in place of that file. It also holds the job's own folder.
    pub shards: Option<&'a Path>,
}

impl StateOptions<'_> {
    /// Whether the output is there, and nothing unfinished waits to replace it.
    pub(super) fn is_published(&self) -> bool {
        self.output.as_ref().is_some_and(|Output { file, shards, .. }| match shards {
            Some(folder) => {
                let has_shards = folder.read_dir().is_ok_and(|mut names| names.nth(1).is_some());
                has_shards && !self.unfinished_folder.as_deref().is_some_and(Path::exists)
            }
            None => file.path.exists() && !file.temporary.exists(),
        })
    }
}
