//! The memory that this process holds, and that its node allows.

use std::fs;

use rustix::process::{Resource, getrlimit};
use sufflux_em::sizes::{KIB, MIB, as_given};
use sufflux_em::{Error, ErrorKind};

use super::cgroup;

/// Assumed where the system tells nothing.
const UNKNOWN_NODE: u64 = 2048 * MIB;
const UNKNOWN_PROCESS: u64 = 8 * MIB;
/// By default a job leaves one part in so many of what its node allows it. That is for the page
/// cache, which a cgroup counts too, and for other programs.
const LEFT_DIVISOR: u64 = 4;

/// `ulimit -v` and `-d` count addresses, whether or not they are in use. A job takes addresses for its
/// buffers, as many again when it lends those to a library's heap, and a third part for its threads.
const ADDRESS_PARTS: u64 = 3;

/// What the node, the cgroup and a Slurm job all allow, for processes and page cache together.
pub fn allowed() -> u64 {
    // The kernel does not count as available what this process has already.
    let node = figure("/proc/meminfo", "MemAvailable:").map(|bytes| bytes + resident_bytes());
    let slurm = slurm_limit(|name| std::env::var(name).ok()?.parse().ok());
    [node, cgroup::memory_limit(), slurm].into_iter().flatten().min().unwrap_or(UNKNOWN_NODE)
}

/// What a job takes of that unless it is told.
pub fn default_limit(allowed: u64) -> u64 {
    let within_ulimit = most_to_add().saturating_add(resident_bytes());
    (allowed - allowed / LEFT_DIVISOR).min(within_ulimit) / MIB * MIB
}

/// The most memory that a job can add to this process under `ulimit -v` and `-d`.
pub fn most_to_add() -> u64 {
    let limits =
        [addresses_left(Resource::As, "VmSize:"), addresses_left(Resource::Data, "VmData:")];
    limits.into_iter().flatten().min().map_or(u64::MAX, |bytes| bytes / ADDRESS_PARTS)
}

/// Keeps the allocator from using up what `ulimit -v` allows. It is for a process that runs only a command.
#[cfg(feature = "cli")]
pub fn heed_address_limit() {
    /// The heaps may reserve one part in so many of the addresses. The rest of the threads' third is for stacks.
    const RESERVED_DIVISOR: u64 = 8;
    if let Some(bytes) = addresses_left(Resource::As, "VmSize:") {
        sufflux_em::allocator::limit_reservations(bytes / RESERVED_DIVISOR);
    }
}

/// Under a limit, if there is one. The `key` names the figure that counts against it.
fn addresses_left(limit: Resource, key: &str) -> Option<u64> {
    Some(getrlimit(limit).current?.saturating_sub(process_figure(key).unwrap_or(0)))
}

/// The refusal of a limit that is below what is needed.
pub fn too_small(limit: u64, needed: u64) -> Error {
    /// The next process may have so many more of its file's pages mapped than this one.
    const MARGIN_MIB: u64 = 2;
    let least = needed.div_ceil(MIB) + MARGIN_MIB;
    let given = as_given(limit);
    let message =
        format!("--memory of {given} is too small; the least that would do is {least}MiB");
    Error::new(ErrorKind::Memory, message)
}

pub fn resident_bytes() -> u64 {
    process_figure("VmRSS:").unwrap_or(UNKNOWN_PROCESS)
}

/// 0 where the system does not tell.
pub fn peak_resident_bytes() -> u64 {
    process_figure("VmHWM:").unwrap_or(0)
}

/// The resident bytes that belong to no file. 0 where the system does not tell.
pub fn heap_bytes() -> u64 {
    process_figure("RssAnon:").unwrap_or(0)
}

fn process_figure(key: &str) -> Option<u64> {
    figure("/proc/self/status", key)
}

/// In bytes, from one of the kernel's tables, which count in KiB.
fn figure(table: &str, key: &str) -> Option<u64> {
    let table = fs::read_to_string(table).ok()?;
    let entry = table.lines().find_map(|line| line.strip_prefix(key))?;
    Some(entry.split_whitespace().next()?.parse::<u64>().ok()? * KIB)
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
