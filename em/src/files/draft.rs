//! A file that one rank writes alone, and that gets its name only when it is whole.

use std::{
    fs::{File, Permissions},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

use super::{audience::Audience, paths::folder_of};
use crate::{
    IoContext, Result,
    scratch::{close, sync_path},
};

/// Dropping it deletes it.
pub struct DraftFile {
    file: NamedTempFile,
    path: PathBuf,
}

impl DraftFile {
    pub fn beside(path: &Path) -> Result<Self> {
        // A temporary file is private by default. This one's mode is for the umask to decide, and for the
        // file that it replaces.
        let mut builder = tempfile::Builder::new();
        builder.prefix(".sufflux-").suffix(".partial").permissions(Permissions::from_mode(0o666));
        let file = builder.tempfile_in(folder_of(path)).cannot("write", path)?;
        Audience::of_file(path).confine(file.path()).cannot("write", path)?;
        Ok(Self { file, path: path.into() })
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    pub fn publish(self) -> Result<()> {
        let (file, name) = self.file.into_parts();
        file.sync_all().and_then(|()| close(file)).cannot("write", &self.path)?;
        name.persist(&self.path).cannot("write", &self.path)?;
        sync_path(folder_of(&self.path), false)
    }
}
