//! The inputs of the build, found again.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Event, Result, Watch,
    comm::{Comm, ProcessRank},
    files::paths::{expand_rank, is_shard},
};
use sufflux_index::{Description, Origin};

use crate::ingest::{InputSearch, Inputs, Shards, built::reading_of};
use crate::state::match_up;

/// Which ranks read which inputs.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Readers {
    /// As in the build: each rank has its own `{rank}` shards, and all share the other files.
    AsBuilt,
    /// All ranks share all files, shards too.
    All,
    /// Rank 0 alone reads the files that are not `{rank}` shards.
    Root,
}

pub struct Originals {
    pub inputs: Inputs,
    pub readers: Readers,
}

/// The paths with `{rank}`, if there is a rank for each of their files.
fn own_shards(comm: &Comm, origin: &Origin, array: &Path) -> Vec<PathBuf> {
    let paths = origin.paths.iter().map(|path| path.resolve(array));
    paths.filter(|path| comm.size() == origin.ranks && is_shard(path)).collect()
}

/// Renumbers the ranks so that each sees the shards of its number, as far as possible. Collective.
pub fn number_by_shards(comm: &Comm, description: &Description, array: &Path) -> Result<()> {
    let shards = description.inputs.as_ref().map(|origin| own_shards(comm, origin, array));
    let Some(shards) = shards.filter(|shards| !shards.is_empty()) else { return Ok(()) };
    let sees = |rank: &ProcessRank| shards.iter().all(|path| expand_rank(path, *rank).exists());
    let flags = comm.all_gather_word(sees(&comm.rank()).into())?;
    let has_own: Vec<_> = flags.iter().map(|&flag| flag != 0).collect();
    if has_own.contains(&false) {
        let is_looking = !has_own[comm.rank().index()];
        let unclaimed =
            ProcessRank::all(comm.size()).filter(|rank| is_looking && !has_own[rank.index()]);
        let seen: Vec<_> = unclaimed.filter(sees).map(|rank| rank.index() as u64).collect();
        comm.renumber(&match_up(comm, &has_own, &seen)?);
    }
    Ok(())
}

impl Originals {
    /// Finds the inputs, and takes the first of the [`Readers`] that suits what the ranks see. Collective.
    pub fn find(
        comm: &Comm,
        origin: &Origin,
        array: &Path,
        memory: u64,
        watch: &Watch,
    ) -> Result<Self> {
        let reading = &reading_of(origin)?;
        let paths = &Vec::from_iter(origin.paths.iter().map(|path| path.resolve(array)));
        let find = |shards| InputSearch { reading, shards, memory, watch }.find(paths);
        let on_all_ranks = |shards| {
            comm.agree(
                find(shards).and_then(|mut inputs| inputs.agree(comm, reading).map(|()| inputs)),
            )
        };
        let all = Shards::All(origin.ranks);
        let has_shards = !own_shards(comm, origin, array).is_empty();
        if has_shards && let Ok(inputs) = on_all_ranks(Shards::own(comm)) {
            return Ok(Self { inputs, readers: Readers::AsBuilt });
        }
        if comm.size() > 1
            && let Ok(inputs) = on_all_ranks(all)
        {
            return Ok(Self { inputs, readers: Readers::All });
        }

        let lacks_ranks =
            !has_shards && origin.paths.iter().any(|path| is_shard(&path.resolve(array)));
        let advise = |cause: &str| match lacks_ranks {
            true => format!("{cause}; run on {} ranks that each see their shard", origin.ranks),
            false => cause.into(),
        };
        let on_root = comm.is_root().then(|| find(all)).transpose();
        let on_root = comm.agree(on_root.map_err(|error| error.reword(advise)))?;
        if comm.size() > 1 {
            watch.tell(Event::Notice("not all ranks see the inputs, so rank 0 reads them alone"));
        }
        Ok(Self { inputs: Inputs::of_root(comm, on_root)?, readers: Readers::Root })
    }
}
