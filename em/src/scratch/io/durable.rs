//! Creating, syncing and closing files, so that no failed write goes unnoticed.

use std::{
    fs::{File, OpenOptions},
    io,
    os::{fd::IntoRawFd, unix::fs::OpenOptionsExt},
    path::Path,
};

use crate::{IoContext, Result};

/// Options that open a file, or create it with access for its owner alone.
pub fn private_file() -> OpenOptions {
    let mut options = File::options();
    options.create(true).mode(0o600);
    options
}

/// Makes a file durable, or the names in a folder. If `deep`, all that lies below the folder is
/// synced too. A path that does not exist is no error.
pub fn sync_path(path: &Path, deep: bool) -> Result<()> {
    if deep && let Ok(entries) = std::fs::read_dir(path) {
        for entry in entries.flatten() {
            sync_path(&entry.path(), true)?;
        }
    }
    let sync = || {
        let file = File::open(path)?;
        file.sync_all()?;
        close(file)
    };
    match unless_gone(sync()) {
        // Some network and user-space file systems cannot sync a folder.
        Err(cause) if cause.kind() == io::ErrorKind::InvalidInput => Ok(()),
        other => other.cannot("write", path),
    }
}

/// Closes a file and checks the result, which dropping a `File` does not. NFS and Lustre may report
/// a lost write only here.
pub fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is ours, and nothing uses it after this.
    match unsafe { libc::close(file.into_raw_fd()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Treats a missing file as success. Another rank on the node may have removed it first.
pub fn unless_gone(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
        other => other,
    }
}
