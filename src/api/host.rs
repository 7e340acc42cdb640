//! Where a job runs, and so what it may use unless it is told.

use std::path::PathBuf;

use sufflux_em::{Result, Watch, comm::Comm};

use crate::sys::{memory, ordered::Threads, sizes::MIB};

/// What a program's job may take besides what the program holds.
pub const PROGRAM_MEMORY: u64 = 512 * MIB;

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

    /// Refuses or remarks on a build's inputs that do not suit the ranks.
    fn check_inputs(&self, _inputs: &[PathBuf], _watch: &Watch) -> Result<()> {
        Ok(())
    }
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
            memory: asked.memory.unwrap_or_else(|| memory::resident_bytes() + PROGRAM_MEMORY),
            threads: Threads::for_cores(asked.threads).cores,
            allowed: memory::allowed(),
        })
    }
}
