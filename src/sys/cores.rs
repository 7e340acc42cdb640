//! The default for `--threads`, and whether a launcher's binding wastes the node.

use std::collections::BTreeMap;

use rustix::process::{Pid, getppid};
use sufflux_em::Result;
use sufflux_em::ordered::Threads;

use super::{cgroup, launcher::Launcher, world::World};

/// The cores that each rank of this node may run on.
pub struct Cores {
    mine: Vec<u64>,
    /// For each core, how many of the node's ranks may run on it.
    claims: BTreeMap<u64, usize>,
    ranks: usize,
    quota: usize,
}

impl Cores {
    /// Collective.
    pub fn survey(world: &World) -> Result<Self> {
        let unbound = || 0..Threads::for_cores(None).cores as u64;
        let mine = affinity(None).unwrap_or_else(|| unbound().collect());
        // Only the ranks of this node get the mask, so that no rank holds the cores of a whole cluster.
        let mut messages = vec![Vec::new(); world.comm().size()];
        for &rank in world.node() {
            messages[rank].clone_from(&mine);
        }
        let claimed = world.comm().all_to_all(&messages)?.concat();
        Ok(Self::new(mine, &claimed, world.node().len(), cgroup::cpu_quota()))
    }

    fn new(mine: Vec<u64>, claimed: &[u64], ranks: usize, quota: Option<usize>) -> Self {
        let mut claims = BTreeMap::new();
        for &core in claimed {
            *claims.entry(core).or_default() += 1;
        }
        Self { mine, claims, ranks, quota: quota.unwrap_or(usize::MAX) }
    }

    /// This rank's cores, divided among the ranks that share them.
    pub fn default_threads(&self) -> usize {
        let sharers = self.mine.iter().map(|core| self.claims[core]).max().unwrap_or(1);
        (self.mine.len() / sharers).min(self.quota / self.ranks).max(1)
    }

    /// A warning, if Open MPI's binding keeps this rank's threads from cores that they could use.
    pub fn starvation(&self, launcher: &Launcher, threads: Option<usize>) -> Option<String> {
        // A mask that mpirun only passed on, from `taskset` say, is the user's own choice.
        let bound = std::env::var_os("OMPI_MCA_orte_bound_at_launch").is_some()
            || affinity(getppid()).is_some_and(|parent| parent != self.mine);
        if !(launcher.is_open_mpi() && bound) {
            return None;
        }
        let online = || std::fs::read_to_string("/sys/devices/system/cpu/online").ok();
        let usable = count(&cgroup::cpu_list().or_else(online)?)?.min(self.quota);
        self.is_starved(usable, threads).then(|| {
            format!(
                "Open MPI bound this rank's threads to {} of the node's {usable} cores; \
                 give mpirun --bind-to none",
                self.mine.len()
            )
        })
    }

    fn is_starved(&self, usable: usize, threads: Option<usize>) -> bool {
        match threads {
            Some(threads) => self.mine.len() < threads.min(usable),
            None => self.claims.len() < usable,
        }
    }
}

#[cfg(target_os = "linux")]
fn affinity(process: Option<Pid>) -> Option<Vec<u64>> {
    use rustix::thread::{CpuSet, sched_getaffinity};
    let set = sched_getaffinity(process).ok()?;
    Some((0..CpuSet::MAX_CPU).filter(|&core| set.is_set(core)).map(|core| core as u64).collect())
}

#[cfg(not(target_os = "linux"))]
fn affinity(_: Option<Pid>) -> Option<Vec<u64>> {
    None
}

/// The number of cores in a list such as `0-3,8`.
fn count(list: &str) -> Option<usize> {
    let run = |run: &str| {
        let (first, last) = run.split_once('-').unwrap_or((run, run));
        (last.parse::<usize>().ok()? + 1).checked_sub(first.parse().ok()?)
    };
    list.trim().split(',').map(run).sum()
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    fn node(masks: &[Range<u64>], quota: Option<usize>) -> Cores {
        let claimed: Vec<_> = masks.iter().cloned().flatten().collect();
        Cores::new(masks[0].clone().collect(), &claimed, masks.len(), quota)
    }

    #[test]
    fn only_shared_cores_are_divided() {
        assert_eq!(node(&[0..8, 0..8], None).default_threads(), 4);
        assert_eq!(node(&[0..8, 8..16], None).default_threads(), 8);
        assert_eq!(node(&[0..8, 8..16, 0..8, 8..16], None).default_threads(), 4);
        assert_eq!(node(&[0..2, 0..2, 0..2], None).default_threads(), 1);
        assert_eq!(node(&[0..8, 8..16], Some(4)).default_threads(), 2);
    }

    #[test]
    fn binding_starves_where_cores_idle_or_threads_crowd() {
        let cores = node(&[0..1, 1..2], None);
        assert!(cores.is_starved(16, None));
        assert!(cores.is_starved(2, Some(2)));
        assert!(!cores.is_starved(2, None));
        assert!(!cores.is_starved(16, Some(1)));
    }

    #[test]
    fn lists_are_counted() {
        assert_eq!(count("0-3,8,10-11\n"), Some(7));
        assert_eq!(count(""), None);
    }
}
