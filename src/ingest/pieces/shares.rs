//! How the budget is divided among the threads that decode: pure arithmetic, in words.

use sufflux_corpus::LEAST_BUFFER_BYTES;
use sufflux_em::scratch::Spool;

/// Each worker holds an input open, and the rest of the job needs so many descriptors.
const OTHER_FILES: u64 = 32;
/// Beside a decompressed buffer, a decompressor keeps so many quarters of the budget for a later, larger window.
const WINDOW_QUARTERS: usize = 3;
/// A decompressed buffer holds so many pieces for each worker, and so many more to end their last records.
const PIECES_FOR_A_WORKER: usize = 2;
const MORE_PIECES: usize = 2;
/// The spool's writers of the widest reader, and the lists of results that are read and written.
const SPOOL_BUFFERS: usize = 4;

/// What one thread needs.
#[derive(Clone, Copy)]
pub struct Needs {
    /// For the reader, in the budget and on the heap.
    pub reader: usize,
    /// For a decompressor.
    pub window: usize,
}

/// The main thread has what this leaves.
#[derive(Clone, Copy)]
pub struct Shares {
    pub workers: usize,
    pub each: usize,
    pub buffer: usize,
}

/// The most bytes that a decompressor can have of a budget of `free` words.
pub fn reader_memory(free: usize, threads: usize) -> u64 {
    let buffers = SPOOL_BUFFERS * Spool::buffer_words(free / threads);
    (8 * free.saturating_sub(buffers)).saturating_sub(LEAST_BUFFER_BYTES) as u64
}

impl Shares {
    /// For files, with at most so many workers. The main thread may have to do any job again.
    pub fn for_files(free: usize, workers: usize, needs: Needs) -> Self {
        let open_files = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
        let by_files = open_files.map_or(u64::MAX, |most| most.saturating_sub(OTHER_FILES).max(1));
        let by_memory = (free / (needs.reader + needs.window)).saturating_sub(1);
        let workers = workers.min(by_memory).min(by_files as usize);
        Self { workers, each: free / (workers + 1), buffer: 0 }
    }

    /// For an input that the main thread decompresses.
    pub fn for_buffer(free: usize, workers: usize, needs: Needs, piece_bytes: u64) -> Self {
        let piece = piece_bytes as usize / 8;
        let least_buffer = LEAST_BUFFER_BYTES / 8;
        let kept = (needs.reader + needs.window).max(free / 4 * WINDOW_QUARTERS);
        let spare = free.saturating_sub(kept + (MORE_PIECES * piece).max(least_buffer));
        let workers = workers.min(spare / (needs.reader + PIECES_FOR_A_WORKER * piece));
        let pieces = if workers > 0 { PIECES_FOR_A_WORKER * workers + MORE_PIECES } else { 0 };
        Self { workers, each: needs.reader, buffer: (pieces * piece).max(least_buffer) }
    }
}
