//! Finding a command's inputs, where a path with `{rank}` stands for a shard on each rank.

use std::path::{Path, PathBuf};

use sufflux_corpus::{Given, Input, Reach, Reading, Search};
use sufflux_em::{
    Result, Watch,
    comm::{Comm, ProcessRank},
    files::paths::{expand_rank, is_shard},
    unreadable,
};

use super::list::Inputs;

/// What a path with `{rank}` stands for.
#[derive(Clone, Copy)]
pub enum Shards {
    /// The shard of `rank`, which is one of `ranks`.
    Own { rank: ProcessRank, ranks: usize },
    /// The shards of this number of ranks.
    All(usize),
    /// The shards of this number of ranks, where the first stands in for any that this process
    /// cannot see.
    Visible(usize),
}

impl Shards {
    pub fn own(comm: &Comm) -> Self {
        Self::Own { rank: comm.rank(), ranks: comm.size() }
    }
}

pub struct InputSearch<'a> {
    pub reading: &'a Reading,
    pub shards: Shards,
    /// The `--memory` of the process, which limits the number of files.
    pub memory: u64,
    pub watch: &'a Watch<'a>,
}

impl InputSearch<'_> {
    /// Finds the inputs on each rank, and makes sure that the ranks see the same shared files.
    /// Collective.
    pub fn find_together(&self, comm: &Comm, paths: &[PathBuf]) -> Result<Inputs> {
        let mut inputs = self.find(paths)?;
        inputs.agree(comm, self.reading)?;
        Ok(inputs)
    }

    /// Finds the inputs on this process alone. It fails unless they can be one text.
    pub fn find(&self, paths: &[PathBuf]) -> Result<Inputs> {
        let mut all_seen = true;
        let expand = |path: &PathBuf| match is_shard(path) && !path.is_dir() {
            true => self.shards_of(path, &mut all_seen).map(Given::Files),
            false => Ok(Given::Path(path.clone())),
        };
        let given = paths.iter().map(expand).collect::<Result<Vec<_>>>()?;
        let search =
            Search { reading: self.reading, memory: self.memory, check: &|| self.watch.check() };
        Ok(Inputs::new(search.find(&given)?, paths, all_seen))
    }

    /// The shards that `pattern` stands for. Clears `all_seen` if the first has to stand in for
    /// another.
    fn shards_of(&self, pattern: &Path, all_seen: &mut bool) -> Result<Vec<Input>> {
        match self.shards {
            Shards::Own { rank, ranks } => {
                let mut input = shard(pattern, rank)?;
                input.reach = Reach::Shard;
                input.is_followed = rank.index() + 1 < ranks;
                Ok(vec![input])
            }
            Shards::All(ranks) => {
                ProcessRank::all(ranks).map(|rank| shard(pattern, rank)).collect()
            }
            Shards::Visible(ranks) => {
                let first = shard(pattern, ProcessRank::ROOT)?;
                let or_first = |rank| {
                    shard(pattern, rank).unwrap_or_else(|_| {
                        *all_seen = false;
                        first.clone()
                    })
                };
                Ok(ProcessRank::all(ranks).map(or_first).collect())
            }
        }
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
