//! Finding an earlier run's state, also when the ranks have come back in another order.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use sufflux_em::{
    Result,
    comm::{Comm, ProcessRank},
    journal::MANIFEST_FILES,
};

use crate::{
    options::BuildOptions,
    sys::paths::{expand_rank, folder_of, relative},
};

/// Where a job's folder lies.
pub struct Place {
    /// The flag that names it.
    pub flag: Option<String>,
    /// It may have `{rank}` in it.
    pub base: PathBuf,
}

impl Place {
    pub fn of(options: &BuildOptions) -> Self {
        match (&options.checkpoint, options.resources.scratch.first()) {
            (Some(base), _) => Self { flag: Some("--checkpoint".into()), base: base.clone() },
            (None, Some(base)) => Self::scratch(base),
            (None, None) => Self::beside(&options.output),
        }
    }

    pub fn scratch(base: &Path) -> Self {
        Self { flag: Some("--scratch".into()), base: base.into() }
    }

    pub fn beside(output: &Path) -> Self {
        Self { flag: None, base: folder_of(output).into() }
    }

    pub fn base_of(&self, rank: ProcessRank) -> PathBuf {
        if self.flag.is_some() { expand_rank(&self.base, rank) } else { self.base.clone() }
    }

    /// The ranks' folders that this process sees, with or without state.
    pub fn visible(&self, output: &Path, ranks: usize) -> Vec<(usize, PathBuf)> {
        let bases: BTreeSet<_> = ProcessRank::all(ranks).map(|rank| self.base_of(rank)).collect();
        let jobs = bases.iter().filter_map(|base| job_folder(base, output));
        let entries = jobs.flat_map(fs::read_dir).flatten().flatten();
        let numbered = |entry: fs::DirEntry| {
            Some((entry.file_name().to_str()?.strip_prefix("rank-")?.parse().ok()?, entry.path()))
        };
        entries.filter_map(numbered).collect()
    }
}

/// Named by the way from `base` to the output, so that unrelated jobs can share a base, and the
/// two can be moved together. `None` if there is no such base.
pub fn job_folder(base: &Path, output: &Path) -> Option<PathBuf> {
    let way = relative(&fs::canonicalize(base).ok()?, &fs::canonicalize(folder_of(output)).ok()?);
    let way = way.join(output.file_name()?);
    Some(base.join(format!(
        "sufflux-{:016x}.state",
        sufflux_em::checksum(0, way.as_os_str().as_encoded_bytes())
    )))
}

pub fn rank_folder(job: &Path, rank: ProcessRank) -> PathBuf {
    job.join(format!("rank-{rank}"))
}

pub fn has_state(folder: &Path) -> bool {
    MANIFEST_FILES[..2].iter().any(|name| folder.join(name).exists())
}

/// Renumbers the ranks so that each sees the state of its number, as far as that can be, and
/// returns this one's folder if it has state. Collective.
pub fn adopt(comm: &Comm, options: &BuildOptions) -> Result<Option<PathBuf>> {
    let (rank, ranks) = (comm.rank().index(), comm.size());
    let place = Place::of(options);
    let own = job_folder(&place.base_of(comm.rank()), &options.output)
        .map(|job| rank_folder(&job, comm.rank()));
    let own = own.filter(|folder| has_state(folder));
    let settled = comm.all_gather_word(own.is_some().into())?;
    if !settled.contains(&0) {
        return Ok(own);
    }
    let wanted = |number: usize| settled.get(number) == Some(&0);
    let seen = if own.is_some() { Vec::new() } else { place.visible(&options.output, ranks) };
    let mut seen: BTreeMap<_, _> =
        seen.into_iter().filter(|(number, folder)| wanted(*number) && has_state(folder)).collect();
    // Processes that see the same states wish for different ones, so that few rounds are needed.
    let numbers: Vec<_> = seen.keys().map(|&number| number as u64).collect();
    let view = sufflux_em::checksum(0, bytemuck::cast_slice(&numbers));
    let turn = comm.all_gather_word(view)?[..rank].iter().filter(|&&other| other == view).count();

    // For each number, the process that takes it. Those that see no state take what is left.
    let mut takers: Vec<_> = (0..ranks).map(|number| (!wanted(number)).then_some(number)).collect();
    let mut left: BTreeSet<_> = (0..ranks).filter(|&process| wanted(process)).collect();
    loop {
        let free: Vec<_> = numbers
            .iter()
            .filter(|&&number| left.contains(&rank) && takers[number as usize].is_none())
            .collect();
        let wishes = comm
            .all_gather_word(free.get(turn % free.len().max(1)).map_or(0, |&&number| number + 1))?;
        if wishes.iter().all(|&wish| wish == 0) {
            break;
        }
        for (process, wish) in wishes.into_iter().enumerate().filter(|&(_, wish)| wish > 0) {
            left.remove(takers[wish as usize - 1].get_or_insert(process));
        }
    }
    let mut left = left.into_iter();
    comm.renumber(takers.into_iter().filter_map(|taker| taker.or_else(|| left.next())).collect());
    Ok(own.or_else(|| seen.remove(&comm.rank().index())))
}
