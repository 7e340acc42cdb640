//! The default for `--memory`.

use sufflux_em::Result;

use super::{cgroup, world::World};

const MIB: u64 = 1 << 20;
/// Assumed of a node that tells nothing about its memory.
const UNKNOWN_NODE: u64 = 2048 * MIB;

/// Collective. Ranks get equal parts of the work, so all take the budget of the poorest.
pub fn default_budget(world: &World) -> Result<u64> {
    let slurm = slurm_limit(|name| std::env::var(name).ok()?.parse().ok());
    let limits = [available(), cgroup::memory_limit(), slurm];
    let allowed = limits.into_iter().flatten().min().unwrap_or(UNKNOWN_NODE);
    // The other half is for the page cache, which a cgroup counts too, and for other programs.
    let share = allowed / 2 / world.node().len() as u64;
    world.comm().min(share / MIB * MIB)
}

fn available() -> Option<u64> {
    let table = std::fs::read_to_string("/proc/meminfo").ok()?;
    let entry = table.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
    Some(entry.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

/// What the job has on this node. Slurm counts in MiB, and `--mem=0` asks for everything.
fn slurm_limit(number: impl Fn(&str) -> Option<u64>) -> Option<u64> {
    let by_cpu = || number("SLURM_MEM_PER_CPU")?.checked_mul(number("SLURM_CPUS_ON_NODE")?);
    number("SLURM_MEM_PER_NODE").or_else(by_cpu).filter(|&mib| mib > 0)?.checked_mul(MIB)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slurm_grants_memory_by_node_or_by_cpu() {
        let limit = |variables: &[(&str, u64)]| {
            slurm_limit(|name| variables.iter().find(|v| v.0 == name).map(|v| v.1))
        };
        assert_eq!(limit(&[]), None);
        assert_eq!(limit(&[("SLURM_MEM_PER_NODE", 0)]), None);
        assert_eq!(limit(&[("SLURM_MEM_PER_NODE", 500)]), Some(500 * MIB));
        let by_cpu = [("SLURM_MEM_PER_CPU", 100), ("SLURM_CPUS_ON_NODE", 4)];
        assert_eq!(limit(&by_cpu), Some(400 * MIB));
    }
}
