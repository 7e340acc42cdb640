//! Where a job runs, and so what it may use unless it is told.

use std::path::PathBuf;

use sufflux_em::{
    Error, ErrorKind, Result, Watch,
    comm::{Comm, ProcessRank},
    files::paths::{expand_rank, is_shard},
    ordered::Threads,
    sizes::MIB,
};

use crate::sys::memory;

/// What a program's job may take besides what the program holds.
pub fn program_memory() -> u64 {
    memory::most_to_add().min(512 * MIB)
}

/// The limits that were asked for. Each has a default that depends on the machine.
#[derive(Clone, Copy, Debug, Default)]
pub struct Asked {
    pub memory: Option<u64>,
    pub threads: Option<usize>,
}

/// Those limits, resolved for one rank.
pub struct Granted {
    pub memory: u64,
    pub threads: usize,
    /// What the rank's process and page cache may take together.
    pub allowed: u64,
}

pub trait Host {
    fn comm(&self) -> &Comm;

    /// Collective.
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
}

impl Program {
    pub fn new() -> Self {
        Self { comm: Comm::solo() }
    }
}

impl Host for Program {
    fn comm(&self) -> &Comm {
        &self.comm
    }

    fn grant(&self, asked: Asked, _: &Watch) -> Result<Granted> {
        Ok(Granted {
            memory: asked.memory.unwrap_or_else(|| memory::resident_bytes() + program_memory()),
            threads: Threads::for_cores(asked.threads).cores,
            allowed: memory::allowed(),
        })
    }
}
