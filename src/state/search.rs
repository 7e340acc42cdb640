//! Finding an earlier run's state, also when the ranks have come back in another order.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use sufflux_em::{
    Result,
    comm::{Comm, ProcessRank},
    files::paths::{expand_rank, folder_of, relative},
    journal::MANIFEST_FILES,
};

use super::options::StateOptions;

/// Where a job's folder lies.
pub struct StatePlace {
    /// The flag that names `base`, unless it is the default.
    pub flag: Option<String>,
    /// The folder that holds the job's folder. It may have `{rank}` in it.
    pub base: PathBuf,
}

/// The folder that an earlier run made for a rank.
pub struct RankFolder {
    pub rank: ProcessRank,
    pub path: PathBuf,
}

const RANK_PREFIX: &str = "rank-";

impl StatePlace {
    pub fn of(options: &StateOptions) -> Self {
        match (options.checkpoint, options.scratch.first()) {
            (Some(base), _) => Self { flag: Some("--checkpoint".into()), base: base.into() },
            (None, Some(base)) => Self::scratch(base),
            (None, None) => Self::beside(options.beside),
        }
    }

    pub fn scratch(base: &Path) -> Self {
        Self { flag: Some("--scratch".into()), base: base.into() }
    }

    pub fn beside(file: &Path) -> Self {
        Self { flag: None, base: folder_of(file).into() }
    }

    pub fn base_of(&self, rank: ProcessRank) -> PathBuf {
        if self.flag.is_some() { expand_rank(&self.base, rank) } else { self.base.clone() }
    }

    /// The ranks' folders that this process sees, with or without state.
    pub fn visible(&self, name: &Path, ranks: usize) -> Vec<RankFolder> {
        let bases: BTreeSet<_> = ProcessRank::all(ranks).map(|rank| self.base_of(rank)).collect();
        let jobs = bases.iter().filter_map(|base| job_folder(base, name));
        let entries = jobs.flat_map(fs::read_dir).flatten().flatten();
        let numbered = |entry: fs::DirEntry| {
            let index = entry.file_name().to_str()?.strip_prefix(RANK_PREFIX)?.parse().ok()?;
            Some(RankFolder { rank: ProcessRank::new(index), path: entry.path() })
        };
        entries.filter_map(numbered).collect()
    }
}

/// The job's folder in `base`, or `None` if `base` does not exist. It is named after a hash of the relative path
/// from `base` to the job's `name`. So unrelated jobs can share a base, and the base and the output can be moved
/// together.
pub fn job_folder(base: &Path, name: &Path) -> Option<PathBuf> {
    let folder = relative(&fs::canonicalize(base).ok()?, &fs::canonicalize(folder_of(name)).ok()?);
    let path = folder.join(name.file_name()?);
    let hash = sufflux_em::checksum(0, path.as_os_str().as_encoded_bytes());
    Some(base.join(format!("sufflux-{hash:016x}.state")))
}

pub fn rank_folder(job: &Path, rank: ProcessRank) -> PathBuf {
    job.join(format!("{RANK_PREFIX}{rank}"))
}

pub fn has_state(folder: &Path) -> bool {
    MANIFEST_FILES[..2].iter().any(|name| folder.join(name).exists())
}

/// Renumbers the ranks so that as many as possible see the state that belongs to their number. Returns this rank's
/// folder, if it has state. Collective.
pub fn adopt(comm: &Comm, options: &StateOptions) -> Result<Option<PathBuf>> {
    let place = StatePlace::of(options);
    let job = job_folder(&place.base_of(comm.rank()), &options.name);
    let own = job.map(|job| rank_folder(&job, comm.rank())).filter(|folder| has_state(folder));
    let has_own: Vec<bool> =
        comm.all_gather_word(own.is_some().into())?.iter().map(|&flag| flag != 0).collect();
    if !has_own.contains(&false) {
        return Ok(own);
    }
    let is_unclaimed = |folder: &RankFolder| {
        has_own.get(folder.rank.index()) == Some(&false) && has_state(&folder.path)
    };
    let visible =
        if own.is_some() { Vec::new() } else { place.visible(&options.name, comm.size()) };
    let mut seen: BTreeMap<_, _> =
        visible.into_iter().filter(is_unclaimed).map(|folder| (folder.rank, folder.path)).collect();
    let numbers: Vec<_> = seen.keys().map(|rank| rank.index() as u64).collect();
    comm.renumber(&match_up(comm, &has_own, &numbers)?);
    Ok(own.or_else(|| seen.remove(&comm.rank())))
}

/// Assigns rank numbers to processes, where each number goes with files that only some processes can see. Returns
/// the process for each number. A process that `has_own` files keeps its number. `seen` lists the other numbers
/// whose files this process sees. Collective.
pub fn match_up(comm: &Comm, has_own: &[bool], seen: &[u64]) -> Result<Vec<usize>> {
    // Processes that see the same states wish for different numbers, so that few rounds are needed.
    let view = sufflux_em::checksum(0, bytemuck::cast_slice(seen));
    let turn = comm
        .before_mine(&comm.all_gather_word(view)?)
        .iter()
        .filter(|&&other| other == view)
        .count();
    let mut takers: Vec<_> =
        (0..comm.size()).map(|number| has_own[number].then_some(number)).collect();
    let mut unmatched: BTreeSet<_> =
        (0..comm.size()).filter(|&process| !has_own[process]).collect();
    loop {
        let is_looking = unmatched.contains(&comm.rank().index());
        let free: Vec<_> = seen
            .iter()
            .filter(|&&number| is_looking && takers[number as usize].is_none())
            .collect();
        // A wish is a number plus 1, or 0 for none.
        let wish = free.get(turn % free.len().max(1)).map_or(0, |&&number| number + 1);
        let wishes = comm.all_gather_word(wish)?;
        if wishes.iter().all(|&wish| wish == 0) {
            break;
        }
        for (process, wish) in wishes.into_iter().enumerate().filter(|&(_, wish)| wish > 0) {
            unmatched.remove(takers[wish as usize - 1].get_or_insert(process));
        }
    }
    // Processes that see no state take the numbers that are left.
    let mut unmatched = unmatched.into_iter();
    Ok(takers.into_iter().filter_map(|taker| taker.or_else(|| unmatched.next())).collect())
}
