//! Helpers for paths: folders, symbolic links, standard input, and `{rank}`.

use crate::comm::ProcessRank;
use std::{
    ffi::OsStr,
    fs::{self, File, Metadata},
    io,
    os::{fd::AsFd, unix::ffi::OsStrExt},
    path::{Component, Path, PathBuf},
};

const RANK: &str = "{rank}";

/// The folder that a path's file is in.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

/// The metadata of the file that `path` leads to through any links, or of standard input for `-`.
pub fn metadata_of(path: &Path) -> io::Result<Metadata> {
    if is_standard_input(path) {
        return File::from(io::stdin().as_fd().try_clone_to_owned()?).metadata();
    }
    fs::metadata(path)
}

/// Follows symbolic links, also to the folder of a file that does not exist yet.
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(path).or_else(|cause| {
        let name = path.file_name().ok_or(cause)?;
        Ok(fs::canonicalize(folder_of(path))?.join(name))
    })
}

/// The relative path from one absolute folder to another.
pub fn relative(from: &Path, to: &Path) -> PathBuf {
    let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
    let up = from.components().skip(shared).map(|_| Component::ParentDir);
    up.chain(to.components().skip(shared)).collect()
}

/// `path` with the rank in place of every `{rank}`.
pub fn expand_rank(path: &Path, rank: ProcessRank) -> PathBuf {
    let mut rest = path.as_os_str().as_bytes();
    let mut expanded = Vec::new();
    while let Some(at) = memchr::memmem::find(rest, RANK.as_bytes()) {
        expanded.extend(&rest[..at]);
        expanded.extend(rank.to_string().as_bytes());
        rest = &rest[at + RANK.len()..];
    }
    expanded.extend(rest);
    OsStr::from_bytes(&expanded).into()
}

/// Whether `path` contains `{rank}`, and so names a different file on each rank.
pub fn is_shard(path: &Path) -> bool {
    expand_rank(path, ProcessRank::ROOT) != path
}
