//! A file that one rank writes alone, and that gets its name only when it is whole.

use std::{
    fs::{File, Permissions},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

use super::{audience::Audience, paths::folder_of};
use crate::{
    IoContext, Result, checksum,
    scratch::{close, sync_path},
};

const SUFFIX: &str = ".partial";

/// An unfinished file under a temporary name. It is deleted if it is dropped before `publish`.
pub struct DraftFile {
    file: NamedTempFile,
    path: PathBuf,
}

impl DraftFile {
    /// Creates a draft in the folder of `path`, which will be its final name.
    pub fn beside(path: &Path) -> Result<Self> {
        Self::create(path, tempfile::Builder::new().prefix(".sufflux-"))
    }

    /// Like [`beside`](Self::beside), for a job that is known by its `state` folder. The draft replaces the one that a
    /// killed run of that job has left.
    pub fn of_job(path: &Path, state: &Path) -> Result<Self> {
        let name = format!("sufflux-{:016x}", checksum(0, state.as_os_str().as_encoded_bytes()));
        // If a draft is there and cannot be removed, creating the new one fails.
        std::fs::remove_file(folder_of(path).join(format!("{name}{SUFFIX}"))).ok();
        Self::create(path, tempfile::Builder::new().prefix(&name).rand_bytes(0))
    }

    fn create(path: &Path, builder: &mut tempfile::Builder) -> Result<Self> {
        // A temporary file is private by default. A draft's mode is instead limited by the umask,
        // and by the mode of the file that it replaces.
        builder.suffix(SUFFIX).permissions(Permissions::from_mode(0o666));
        let file = builder.tempfile_in(folder_of(path)).cannot("write", path)?;
        Audience::of_file(path).confine(file.path()).cannot("write", path)?;
        Ok(Self { file, path: path.into() })
    }

    /// Closes the draft to the users who are not in `audience`.
    pub fn confine(&self, audience: Audience) -> Result<()> {
        audience.confine(self.file.path()).cannot("write", &self.path)
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    /// Makes the file durable, and gives it its final name.
    pub fn publish(self) -> Result<()> {
        let (file, name) = self.file.into_parts();
        file.sync_all().and_then(|()| close(file)).cannot("write", &self.path)?;
        name.persist(&self.path).cannot("write", &self.path)?;
        sync_path(folder_of(&self.path), false)
    }
}
