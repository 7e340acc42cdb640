//! Turning what a rank may use into its buffers, threads and scratch space.

use std::path::{Path, PathBuf};

use sufflux_dcx::Tuning;
use sufflux_em::sizes::{KIB, MIB};
use sufflux_em::{
    Budget, Event, RankContext, Result, Watch,
    comm::Comm,
    scratch::{Compress, Scratch},
};

use super::{memory, resources::Resources};

/// The least memory for a thread. With less, it cannot hold a chunk's buffers.
pub const LEAST_SHARE: u64 = 9 * MIB / 4;
/// More threads are started only as long as each gets this many bytes.
const USEFUL_SHARE: u64 = 5 * MIB;

/// The memory set aside for code that is not yet paged in, and for small allocations.
const PROCESS_ALLOWANCE: u64 = 3 * MIB;
/// The memory set aside for MPI's shared memory.
const MPI_ALLOWANCE: u64 = 3 * MIB;
/// The most heap that each rank of the job adds to this process, in lists such as the splitters
/// between the ranks.
pub const HEAP_FOR_A_PEER: u64 = 768;
/// The memory divided by this number is set aside for the links of the buckets and the lists of
/// packets, which grow with the memory.
const LINKS_DIVISOR: u64 = 32;

/// What each thread takes outside its share: its stack, and the contexts of zstd.
const STACK: u64 = 256 * KIB;
const ZSTD_CONTEXTS: u64 = 768 * KIB;
/// Even without `--compress`, a resumed run may have to read what an earlier run compressed.
const ZSTD_READER: u64 = 192 * KIB;

/// What is left of a rank's memory once all else is set aside.
#[derive(Clone, Copy, Debug)]
pub struct Allotment {
    pub buffer_bytes: usize,
    pub threads: usize,
}

impl Allotment {
    /// The allotment of a process that already holds `resident` bytes.
    pub fn new(
        resources: &Resources,
        tuning: &Tuning,
        ranks: usize,
        resident: u64,
    ) -> Result<Self> {
        if let Some(buffer_bytes) = tuning.buffers {
            return Ok(Self { buffer_bytes, threads: resources.threads });
        }
        let for_peers = if ranks > 1 { MPI_ALLOWANCE + HEAP_FOR_A_PEER * ranks as u64 } else { 0 };
        let fixed = resident + PROCESS_ALLOWANCE + for_peers;
        let for_zstd =
            if resources.compress == Compress::Zstd { ZSTD_CONTEXTS } else { ZSTD_READER };
        let for_thread = STACK + for_zstd;

        let usable = (resources.memory - resources.memory / LINKS_DIVISOR).saturating_sub(fixed);
        let threads = (usable / (USEFUL_SHARE + for_thread)).min(resources.threads as u64).max(1);
        if usable < LEAST_SHARE + for_thread {
            let needed = (fixed + LEAST_SHARE + for_thread) * LINKS_DIVISOR / (LINKS_DIVISOR - 1);
            return Err(memory::too_small(resources.memory, needed));
        }
        let buffer_bytes = (usable - threads * for_thread) as usize;
        Ok(Self { buffer_bytes, threads: threads as usize })
    }

    /// The allotment that a build can expect, before its process has been measured.
    pub fn usual(resources: &Resources, tuning: &Tuning, ranks: usize) -> Result<Self> {
        const RESIDENT_ALONE: u64 = 6 * MIB;
        const RESIDENT_WITH_MPI: u64 = 17 * MIB;
        let resident = if ranks > 1 { RESIDENT_WITH_MPI } else { RESIDENT_ALONE };
        Self::new(resources, tuning, ranks, resident)
    }

    pub fn buffer_words(self) -> usize {
        self.buffer_bytes / size_of::<u64>()
    }
}

/// The context of a rank whose process already holds `resident` bytes. If the job can resume, its
/// named files go to the folder `state`.
pub fn context<'a>(
    comm: &'a Comm,
    watch: &'a Watch,
    resources: &Resources,
    tuning: &Tuning,
    resident: u64,
    state: Option<&Path>,
    folders: &[PathBuf],
) -> Result<RankContext<'a>> {
    let resident = resident.saturating_add_signed(resources.adjustment);
    let Allotment { buffer_bytes, threads } =
        Allotment::new(resources, tuning, comm.size(), resident)?;
    let mebibytes = buffer_bytes as u64 / MIB;
    watch.tell(Event::Detail(&format!("{threads} threads share {mebibytes} MiB of buffers")));
    let scratch =
        Scratch::new(state.map(Into::into), folders.into(), resources.compress, resources.cache);
    RankContext::new(comm, watch, Budget::new(buffer_bytes)?, scratch, threads, resources.seed)
}

/// The context of a job that cannot resume, beside the memory that the process holds now.
pub fn stateless_context<'a>(
    comm: &'a Comm,
    watch: &'a Watch,
    resources: &Resources,
    tuning: &Tuning,
    folders: &[PathBuf],
) -> Result<RankContext<'a>> {
    context(comm, watch, resources, tuning, memory::resident_bytes(), None, folders)
}
