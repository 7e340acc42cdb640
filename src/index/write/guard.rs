//! Refusing outputs that would destroy something. All commands check their outputs here.

use std::{
    collections::HashMap,
    fs::{self, Metadata},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use sufflux_em::{
    Error, ErrorKind, Result,
    comm::{Comm, ProcessRank},
};
use walkdir::WalkDir;

use super::staged::is_part;
use crate::{
    input::{is_standard_input, megatron},
    sys::paths::{expand_rank, folder_of, is_shard, metadata_of, real_path},
};

/// How the refusal of a file that is only in the way ends.
pub const EXISTS: &str = "exists; give --force to replace it";

/// The protected files are gone through once for this many files that are to be replaced.
const REPLACED_AT_ONCE: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    /// A device or a pipe has none, since writing to it replaces nothing.
    fn of(metadata: &Metadata) -> Option<Self> {
        metadata.is_file().then(|| Self { device: metadata.dev(), inode: metadata.ino() })
    }

    /// Of the file that a path leads to, or of those that a folder stands for, through any links.
    fn all_at(path: &Path) -> impl Iterator<Item = Self> + use<> {
        let is_folder = path.is_dir() && !is_standard_input(path);
        let walk = is_folder.then(|| WalkDir::new(path).min_depth(1).follow_links(true));
        let is_shown =
            |entry: &walkdir::DirEntry| !entry.file_name().as_encoded_bytes().starts_with(b".");
        let below = walk.into_iter().flat_map(move |walk| walk.into_iter().filter_entry(is_shown));
        let below = below.flatten().flat_map(|entry| entry.metadata());
        metadata_of(path).into_iter().chain(below).filter_map(|metadata| Self::of(&metadata))
    }
}

/// What no output may replace, even with `--force`: all that a job reads, and the files of its index.
#[derive(Default)]
pub struct Protected {
    /// Files and folders, each with what a message calls it.
    paths: Vec<(PathBuf, &'static str)>,
}

impl Protected {
    pub fn add(&mut self, called: &'static str, paths: impl IntoIterator<Item = PathBuf>) {
        self.paths.extend(paths.into_iter().map(|path| (path, called)));
    }

    /// Adds the paths that a command takes as inputs, where `{rank}` stands for `shards` files. Rank 0 looks
    /// for all of those, and another rank for its own.
    pub fn add_inputs(
        &mut self,
        called: &'static str,
        paths: impl IntoIterator<Item = PathBuf>,
        shards: usize,
        comm: &Comm,
    ) {
        for path in paths {
            let ranks = ProcessRank::all(if is_shard(&path) { shards } else { 1 });
            let seen =
                ranks.filter(|&rank| comm.is_root() || rank == comm.rank() || !is_shard(&path));
            for file in seen.map(|rank| expand_rank(&path, rank)) {
                self.add(called, megatron::other_of_pair(&file).into_iter().chain([file]));
            }
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.paths.iter().map(|(path, _)| path.as_path())
    }

    /// Fails if any of the outputs, each a file or a folder of parts, would replace a protected file.
    pub fn check(&self, outputs: impl IntoIterator<Item = Result<PathBuf>>) -> Result<()> {
        let mut outputs = outputs.into_iter().peekable();
        while outputs.peek().is_some() {
            let mut replaced = HashMap::new();
            while replaced.len() < REPLACED_AT_ONCE
                && let Some(output) = outputs.next().transpose()?
            {
                replaced.extend(FileId::all_at(&output).map(|file| (file, output.clone())));
            }
            for (path, called) in self.paths.iter().filter(|_| !replaced.is_empty()) {
                if let Some(output) = FileId::all_at(path).find_map(|file| replaced.get(&file)) {
                    let cause = format!(
                        "is also {called}, which is never overwritten; choose another name"
                    );
                    return Err(refusal(output, &cause));
                }
            }
        }
        Ok(())
    }

    pub fn holds(&self, path: &Path) -> bool {
        self.check([Ok(path.into())]).is_err()
    }
}

fn refusal(path: &Path, cause: &str) -> Error {
    Error::new(ErrorKind::Output, format!("{} {cause}", path.display()))
}

/// Fails if nothing can be written at `path`, or something is there that may not be replaced.
pub fn check_place(path: &Path, may_replace: bool) -> Result<()> {
    if !folder_of(path).is_dir() {
        return Err(refusal(path, "cannot be written: its folder does not exist"));
    }
    let Ok(metadata) = fs::symlink_metadata(path) else { return Ok(()) };
    let mut entries = fs::read_dir(path).into_iter().flatten().flatten();
    let cause = if metadata.is_dir() && !entries.all(|entry| is_part(&entry.file_name())) {
        "is a directory that holds other files; choose another name with -o"
    } else if !(metadata.is_file() || metadata.is_dir() || metadata.is_symlink()) {
        "is not a regular file; choose another name"
    } else if may_replace {
        return Ok(());
    } else {
        EXISTS
    };
    Err(refusal(path, cause))
}

/// Fails if one of a job's outputs would replace another, or lie in it.
pub fn check_distinct<'a>(outputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let places: Vec<_> =
        outputs.into_iter().filter_map(|path| Some((path, real_path(path).ok()?))).collect();
    for (index, (path, place)) in places.iter().enumerate() {
        if places[..index]
            .iter()
            .any(|(_, other)| place.starts_with(other) || other.starts_with(place))
        {
            let message =
                format!("{} is named for two outputs; choose another name", path.display());
            return Err(Error::new(ErrorKind::Usage, message));
        }
    }
    Ok(())
}
