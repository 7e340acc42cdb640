//! Where a job runs: in a program, or on the ranks of the command. That decides its default limits.

use std::{fmt, path::PathBuf};

use sufflux_em::{
    Error, ErrorKind, Result, Watch,
    comm::{Comm, ProcessRank},
    files::paths::{expand_rank, is_shard},
    ordered::Threads,
    sizes::MIB,
};

use crate::sys::memory;

/// Where the limit is on added memory, this part of it is set aside for the pages of our code that the job will
/// touch. The readers of Parquet, Arrow and tokenizers have allowances of their own.
const CODE_ALLOWANCE: u64 = 16 * MIB;
/// Where the limit is on the whole program, this much more than in the command is set aside for our code. Only the
/// command unmaps the code of a phase that is over.
const KEPT_CODE_ALLOWANCE: u64 = 4 * MIB;

/// How much a program's job may add to the process, if it is given no limit.
fn default_added_memory() -> u64 {
    memory::most_to_add().min(512 * MIB)
}

/// The limits that were asked for. Each has a default that depends on the machine.
#[derive(Clone, Copy, Debug, Default)]
pub struct Asked {
    pub memory: Option<u64>,
    pub threads: Option<usize>,
}

/// The limits of one rank, with the defaults filled in. [`Resources`](crate::sys::Resources) describes the fields.
#[derive(Debug)]
pub struct Granted {
    pub memory: u64,
    pub adjustment: i64,
    pub cache: u64,
    pub threads: usize,
}

/// The process or processes that run a job.
pub trait Host {
    fn comm(&self) -> &Comm;

    /// Fills in the limits that were not asked for. Collective.
    fn grant(&self, asked: Asked, watch: &Watch) -> Result<Granted>;

    /// Fails if the ranks would read only some of the shards that a path with `{rank}` stands for. Collective.
    fn check_inputs(&self, inputs: &[PathBuf], _: &Watch) -> Result<()> {
        refuse_unread_shards(self.comm(), inputs)
    }
}

/// Fails if there is a shard after the last rank's. Collective.
pub fn refuse_unread_shards(comm: &Comm, inputs: &[PathBuf]) -> Result<()> {
    let ranks = comm.size();
    let shards = inputs.iter().filter(|path| is_shard(path));
    let unread =
        shards.map(|path| expand_rank(path, ProcessRank::new(ranks))).find(|path| path.exists());
    comm.agree(unread.map_or(Ok(()), |path| {
        let message = format!(
            "no rank would read {}, since the ranks are {ranks}; run a rank for each shard, or name the files",
            path.display()
        );
        Err(Error::new(ErrorKind::Usage, message))
    }))
}

/// A program that calls the library, and has other uses for its memory.
pub struct Program {
    comm: Comm,
    /// Whether the limit on memory counts only what the job adds to the process.
    limits_added_memory: bool,
}

impl Program {
    /// A Rust program, in which the limit on memory is for the whole process.
    pub(crate) fn whole_process() -> Self {
        Self { comm: Comm::solo(), limits_added_memory: false }
    }

    /// A Python program, in which the limit on memory is for what the job adds to the process.
    #[cfg(feature = "cli")]
    pub fn interpreter() -> Self {
        Self { limits_added_memory: true, ..Self::whole_process() }
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Program").finish_non_exhaustive()
    }
}

impl Host for Program {
    fn comm(&self) -> &Comm {
        &self.comm
    }

    fn grant(&self, asked: Asked, _: &Watch) -> Result<Granted> {
        let resident = memory::resident_bytes();
        let (uncounted, code) = if self.limits_added_memory {
            (resident, CODE_ALLOWANCE)
        } else {
            (0, KEPT_CODE_ALLOWANCE)
        };
        let memory = asked.memory.unwrap_or_else(|| resident - uncounted + default_added_memory());
        Ok(Granted {
            memory,
            adjustment: code as i64 - uncounted as i64,
            cache: memory::allowed().saturating_sub(memory).saturating_sub(uncounted),
            threads: Threads::for_cores(asked.threads).cores,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_counts_only_on_the_page_cache_that_its_memory_leaves() {
        let cache_beside = |memory| {
            let asked = Asked { memory: Some(memory), threads: None };
            Program::whole_process().grant(asked, &Watch::default()).unwrap().cache
        };
        // What is available drifts, but not by half.
        let allowed = memory::allowed();
        assert!((allowed / 2..2 * allowed).contains(&cache_beside(0)));
        assert_eq!(cache_beside(2 * allowed), 0);
    }
}
