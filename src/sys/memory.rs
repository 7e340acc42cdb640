//! The memory that this process holds, and that its node allows.

use std::fs;

use rustix::process::{Resource, getrlimit};
use sufflux_em::sizes::{KIB, MIB, as_given};
use sufflux_em::{Error, ErrorKind};

use super::cgroup;

/// The node's memory and the process's resident memory, where the system does not give them.
const UNKNOWN_NODE: u64 = 2048 * MIB;
const UNKNOWN_PROCESS: u64 = 8 * MIB;
/// By default a job leaves `allowed / LEFT_DIVISOR` unused. That is for the page cache, which a cgroup counts too,
/// and for other programs.
const LEFT_DIVISOR: u64 = 4;

/// `ulimit -v` and `-d` count addresses, whether or not they are in use. A job divides the addresses into three
/// parts: for its buffers, for the libraries' heaps, and for its threads.
const ADDRESS_PARTS: u64 = 3;

/// What the node, the cgroup and a Slurm job all allow, for processes and page cache together.
pub fn allowed() -> u64 {
    // The kernel does not count as available what this process has already.
    let node = figure("/proc/meminfo", "MemAvailable:").map(|bytes| bytes + resident_bytes());
    let slurm = slurm_limit(|name| std::env::var(name).ok()?.parse().ok());
    [node, cgroup::memory_limit(), slurm].into_iter().flatten().min().unwrap_or(UNKNOWN_NODE)
}

/// The default for `--memory`, given the bytes that are `allowed`.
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
    /// The allocator's arenas may reserve the addresses that are left, divided by this. The rest of the threads'
    /// third is for stacks.
    const RESERVED_DIVISOR: u64 = 8;
    if let Some(bytes) = addresses_left(Resource::As, "VmSize:") {
        sufflux_em::allocator::limit_reservations(bytes / RESERVED_DIVISOR);
    }
}

/// The addresses that are left under `limit`, if it is set. `key` names the figure of the process that counts
/// against it.
fn addresses_left(limit: Resource, key: &str) -> Option<u64> {
    Some(getrlimit(limit).current?.saturating_sub(process_figure(key).unwrap_or(0)))
}

/// The error for a `--memory` of `limit`, where `needed` bytes are needed.
pub fn too_small(limit: u64, needed: u64) -> Error {
    /// Added to the advice, since the next process may have more of its code mapped than this process.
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

/// The peak of the resident bytes, or 0 where the system does not give it.
pub fn peak_resident_bytes() -> u64 {
    process_figure("VmHWM:").unwrap_or(0)
}

/// The resident bytes that belong to no file, or 0 where the system does not give them.
pub fn heap_bytes() -> u64 {
    process_figure("RssAnon:").unwrap_or(0)
}

fn process_figure(key: &str) -> Option<u64> {
    figure("/proc/self/status", key)
}

/// Reads a figure in bytes from one of the kernel's tables, which count in KiB.
fn figure(table: &str, key: &str) -> Option<u64> {
    let table = fs::read_to_string(table).ok()?;
    let entry = table.lines().find_map(|line| line.strip_prefix(key))?;
    Some(entry.split_whitespace().next()?.parse::<u64>().ok()? * KIB)
}

/// The memory that Slurm has granted the job on this node. Slurm counts in MiB, and `--mem=0` asks for everything.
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
