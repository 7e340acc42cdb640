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
    files::paths::{expand_rank, folder_of, is_shard, is_standard_input, metadata_of, real_path},
};
use walkdir::{DirEntry, WalkDir};

use super::staged::is_part;

/// The end of the message for an output that exists, and that `--force` would replace.
pub const EXISTS: &str = "exists; give --force to replace it";

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    /// Identifies the file that `path` leads to, through any links. It is `None` for a device or a
    /// pipe, since writing to those replaces nothing.
    fn at(path: &Path) -> Option<Self> {
        let metadata = metadata_of(path).ok().filter(Metadata::is_file)?;
        Some(Self { device: metadata.dev(), inode: metadata.ino() })
    }
}

/// `path`, and if it is a folder everything below it, except names that begin with a dot.
fn with_contents(path: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let is_folder = path.is_dir() && !is_standard_input(path);
    let walk = is_folder.then(|| WalkDir::new(path).min_depth(1).follow_links(true));
    let is_shown = |entry: &DirEntry| !entry.file_name().as_encoded_bytes().starts_with(b".");
    let below = walk.into_iter().flat_map(move |walk| walk.into_iter().filter_entry(is_shown));
    [path.to_owned()].into_iter().chain(below.flatten().map(DirEntry::into_path))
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

    /// Adds the inputs of a command, where `{rank}` in a path stands for `shards` files. Rank 0
    /// protects all shards, and any other rank its own. `read_beside` gives the files that are read
    /// with an input.
    pub fn add_inputs(
        &mut self,
        called: &'static str,
        paths: impl IntoIterator<Item = PathBuf>,
        shards: usize,
        read_beside: fn(&Path) -> Vec<PathBuf>,
        comm: &Comm,
    ) {
        for path in paths {
            let ranks = ProcessRank::all(if is_shard(&path) { shards } else { 1 });
            let seen =
                ranks.filter(|&rank| comm.is_root() || rank == comm.rank() || !is_shard(&path));
            for file in seen.map(|rank| expand_rank(&path, rank)) {
                self.add(called, read_beside(&file).into_iter().chain([file]));
            }
        }
    }

    /// All protected files and folders. It serves callers with too many outputs for `check`, which
    /// compare names instead.
    pub fn all(&self) -> impl Iterator<Item = PathBuf> {
        self.paths.iter().flat_map(|(path, _)| with_contents(path))
    }

    /// Fails if any of the outputs, each a file or a folder of parts, would replace a protected file.
    pub fn check<'a>(&self, outputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
        let files_at = |path: &Path| with_contents(path).filter_map(|file| FileId::at(&file));
        let replaced: HashMap<_, _> = outputs
            .into_iter()
            .flat_map(|output| files_at(output).map(move |file| (file, output)))
            .collect();
        for (path, called) in self.paths.iter().filter(|_| !replaced.is_empty()) {
            if let Some(output) = files_at(path).find_map(|file| replaced.get(&file)) {
                let cause =
                    format!("is also {called}, which is never overwritten; choose another name");
                return Err(refusal(output, &cause));
            }
        }
        Ok(())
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

/// Fails if one of a job's outputs would replace another output, or lie inside another.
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
