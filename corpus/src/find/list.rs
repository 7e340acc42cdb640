//! From the paths of a command to the files that they stand for. Nothing is read yet.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Error, ErrorKind, Result,
    comm::ProcessRank,
    files::paths::{expand_rank, is_shard, is_standard_input},
};

use super::{
    companions::Role,
    globs::{Choice, Globs},
    names,
    search::{InputSearch, Shards},
};
use crate::{
    errors::{EXCLUDE_ADVICE, bad_input, unreadable},
    file::{Input, Reach},
    identify::FileName,
    megatron,
    spill_list::SpillList,
};

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub input: Input,
    pub role: Role,
    /// The index of the command's path that it comes from.
    pub path_index: usize,
    /// Whether that path stands for the next entry too, as another rank's.
    pub has_more_shards: bool,
}

impl Entry {
    /// A file that the command names is data, whatever its name.
    fn given(path_index: usize, input: Input) -> Self {
        Self { input, role: Role::Data, path_index, has_more_shards: false }
    }
}

pub struct Listing<'a> {
    search: &'a InputSearch<'a>,
    pub entries: SpillList<Entry>,
    pub globs: Globs,
    /// The likeliest role of any input that holds something, or has the name of a format.
    pub likeliest_role: Role,
    /// Whether no shard had to be taken to be like the first.
    pub all_seen: bool,
}

impl<'a> Listing<'a> {
    pub fn of(search: &'a InputSearch, paths: &[PathBuf]) -> Result<Self> {
        let mut listing = Self {
            search,
            entries: SpillList::new(search.scratch),
            globs: Globs::new(search.reading)?,
            likeliest_role: Role::Companion,
            all_seen: true,
        };
        for (path_index, path) in paths.iter().enumerate() {
            if path.is_dir() && !is_standard_input(path) {
                let has_files = listing.walk(path_index, path, Path::new(""))?;
                if !has_files {
                    return Err(bad_input(format!(
                        "{} is a directory with no files",
                        path.display()
                    )));
                }
            } else if is_shard(path) {
                listing.add_shards(path_index, path)?;
            } else if let Some(tokens) = megatron::tokens_of_index(path, search.reading) {
                if !paths.contains(&tokens) {
                    listing.add(Entry::given(path_index, Input::at(tokens)?))?;
                }
            } else {
                listing.add(Entry::given(path_index, Input::at(path.clone())?))?;
            }
        }
        Ok(listing)
    }

    fn add(&mut self, entry: Entry) -> Result<()> {
        let Input { path, len, reach, .. } = &entry.input;
        if *len > 0 || *reach == Reach::Stream || FileName::of(path).sure().is_some() {
            self.likeliest_role = self.likeliest_role.min(entry.role);
        }
        self.entries.push(&entry)
    }

    fn add_shards(&mut self, path_index: usize, path: &Path) -> Result<()> {
        let entry = |input, rank: ProcessRank, ranks| Entry {
            has_more_shards: rank.index() + 1 < ranks,
            ..Entry::given(path_index, input)
        };
        match self.search.shards {
            Shards::Own { rank, ranks } => {
                let mut input = shard(path, rank)?;
                input.reach = Reach::Shard;
                input.is_followed = rank.index() + 1 < ranks;
                self.add(Entry::given(path_index, input))?;
            }
            Shards::All(ranks) => {
                for rank in ProcessRank::all(ranks) {
                    self.add(entry(shard(path, rank)?, rank, ranks))?;
                }
            }
            Shards::Visible(ranks) => {
                let first = shard(path, ProcessRank::ROOT)?;
                for rank in ProcessRank::all(ranks) {
                    let input = shard(path, rank);
                    self.all_seen &= input.is_ok();
                    self.add(entry(input.unwrap_or_else(|_| first.clone()), rank, ranks))?;
                }
            }
        }
        Ok(())
    }

    /// Adds the chosen files of a folder at or under `root`, and says whether it has any files at all.
    fn walk(&mut self, path_index: usize, root: &Path, subfolder: &Path) -> Result<bool> {
        let folder = root.join(subfolder);
        let mut has_files = false;
        for name in names::sorted(&folder, self.search.scratch)?.iter() {
            self.search.watch.check()?;
            let relative_path = subfolder.join(name?);
            let path = root.join(&relative_path);
            if path.is_dir() {
                has_files |= self.walk(path_index, root, &relative_path)?;
                continue;
            }
            has_files = true;
            // It comes with its tokens, if those are chosen.
            if megatron::tokens_of_index(&path, self.search.reading).is_some() {
                continue;
            }
            let role = match self.globs.choose(&relative_path) {
                Choice::Excluded => continue,
                Choice::Included => Role::of(&path),
                Choice::Named => Role::Data,
            };
            let mut input = Input::at(path).map_err(suggest_exclude)?;
            input.depth = relative_path.components().count();
            input.is_in_folder = true;
            self.add(Entry { role, ..Entry::given(path_index, input) })?;
        }
        Ok(has_files)
    }
}

/// The file that a path with `{rank}` stands for on a rank.
fn shard(pattern: &Path, rank: ProcessRank) -> Result<Input> {
    let input = Input::at(expand_rank(pattern, rank))?;
    if input.reach == Reach::Stream {
        return Err(unreadable(&input.path, "a shard must be a regular file"));
    }
    Ok(input)
}

/// For an error about one file of a folder.
pub fn suggest_exclude(error: Error) -> Error {
    match error.kind() {
        ErrorKind::Input => error.reword(|cause| format!("{cause}{EXCLUDE_ADVICE}")),
        _ => error,
    }
}
