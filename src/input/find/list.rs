//! From the paths of a command to the files that they stand for. Nothing is read yet.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Result, comm::ProcessRank};

use super::{
    InputSearch, Shards,
    companions::Role,
    globs::{Choice, Globs},
    names,
    tape::Tape,
};
use crate::{
    input::{Input, Name, Reach, file::unreadable},
    sys::paths::{expand_rank, is_shard},
};

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub input: Input,
    pub role: Role,
    /// The index of the command's path that it comes from.
    pub given: usize,
    pub is_in_folder: bool,
}

pub struct Listing<'a> {
    search: &'a InputSearch<'a>,
    pub entries: Tape<Entry>,
    pub globs: Globs,
    /// The likeliest role of any input that holds something, or has the name of a format.
    pub lead: Role,
    /// Whether no shard had to be taken to be like the first.
    pub all_seen: bool,
}

impl<'a> Listing<'a> {
    pub fn of(search: &'a InputSearch, paths: &[PathBuf]) -> Result<Self> {
        let mut listing = Self {
            search,
            entries: Tape::new(search.scratch),
            globs: Globs::new(search.reading)?,
            lead: Role::Companion,
            all_seen: true,
        };
        for (given, path) in paths.iter().enumerate() {
            if path.is_dir() && path != Path::new("-") {
                if !listing.walk(given, path, Path::new(""))? {
                    let message = format!("{} is a directory with no files", path.display());
                    return Err(Error::new(ErrorKind::Input, message));
                }
            } else if is_shard(path) {
                listing.add_shards(given, path)?;
            } else {
                listing.add_given(given, Input::at(path.clone())?)?;
            }
        }
        Ok(listing)
    }

    fn add(&mut self, entry: Entry) -> Result<()> {
        let Input { path, len, reach, .. } = &entry.input;
        if *len > 0
            || *reach == Reach::Stream
            || Name::of(path, self.search.reading.rules).sure().is_some()
        {
            self.lead = self.lead.min(entry.role);
        }
        self.entries.push(&entry)
    }

    fn add_given(&mut self, given: usize, input: Input) -> Result<()> {
        self.add(Entry { input, role: Role::Data, given, is_in_folder: false })
    }

    fn add_shards(&mut self, given: usize, path: &Path) -> Result<()> {
        let shard = |rank| match Input::at(expand_rank(path, rank))? {
            Input { reach: Reach::Stream, path, .. } => {
                Err(unreadable(&path, "a shard must be a regular file"))
            }
            input => Ok(input),
        };
        match self.search.shards {
            Shards::Own(rank) => {
                let mut input = shard(rank)?;
                input.reach = Reach::Shard;
                self.add_given(given, input)
            }
            Shards::All(ranks) => {
                ProcessRank::all(ranks).try_for_each(|rank| self.add_given(given, shard(rank)?))
            }
            Shards::Visible(ranks) => {
                let first = shard(ProcessRank::ROOT)?;
                ProcessRank::all(ranks).map(shard).try_for_each(|input| {
                    self.all_seen &= input.is_ok();
                    self.add_given(given, input.unwrap_or_else(|_| first.clone()))
                })
            }
        }
    }

    /// Adds the chosen files of a folder `below` the root, and says whether it has any files at all.
    fn walk(&mut self, given: usize, root: &Path, below: &Path) -> Result<bool> {
        let folder = root.join(below);
        let mut has_files = false;
        for name in names::sorted(&folder, self.search.scratch)?.play_all() {
            self.search.watch.check()?;
            let below = below.join(name?);
            let path = root.join(&below);
            if path.is_dir() {
                has_files |= self.walk(given, root, &below)?;
                continue;
            }
            has_files = true;
            let role = match self.globs.choose(&below) {
                Choice::Left => continue,
                Choice::Taken => Role::of(&path, self.search.reading.rules),
                Choice::Named => Role::Data,
            };
            let input = Input::at(path).map_err(point_to_exclude)?;
            self.add(Entry { input, role, given, is_in_folder: true })?;
        }
        Ok(has_files)
    }
}

/// For an error about one file of a folder.
pub fn point_to_exclude(error: Error) -> Error {
    match error.kind() {
        ErrorKind::Input => error.reword(|cause| format!("{cause} (--exclude leaves a file out)")),
        _ => error,
    }
}
