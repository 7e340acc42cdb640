//! What is done with paths alone.

use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Component, Path, PathBuf},
};

use sufflux_em::comm::ProcessRank;

const RANK: &str = "{rank}";

/// The folder that a path's file is in.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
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

/// Whether a path stands for another file on each rank.
pub fn is_shard(path: &Path) -> bool {
    expand_rank(path, ProcessRank::ROOT) != path
}
