//! How the budget is divided among the threads that decode: pure arithmetic, in words.

use sufflux_corpus::LEAST_BUFFER_BYTES;
use sufflux_em::scratch::Spool;

/// The file descriptors that are left to the rest of the process. Each worker takes one more, for
/// its input.
const OTHER_FILES: u64 = 32;
/// The quarters of the budget that the main thread keeps while it fills a decompressed buffer, in
/// case a later frame has a larger window.
const WINDOW_QUARTERS: usize = 3;
/// A decompressed buffer holds this many pieces for each worker, and `MORE_PIECES` for the ends of
/// their last records.
const PIECES_FOR_A_WORKER: usize = 2;
const MORE_PIECES: usize = 2;
/// The spool's buffers on one thread: the writers of the reader that needs most, and the lists of
/// results that are read and written.
const SPOOL_BUFFERS: usize = 4;

/// What one thread needs.
#[derive(Clone, Copy)]
pub struct Needs {
    /// The words for the reader, in the budget and on the heap.
    pub reader: usize,
    /// The words for a decompressor.
    pub window: usize,
}

/// The number of workers, the words for each, and the words for a decompressed buffer. The main
/// thread has the rest.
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
    /// The shares for jobs that read from files, with at most `workers` workers. The main thread
    /// gets an equal share, since it may have to do any job again.
    pub fn for_files(free: usize, workers: usize, needs: Needs) -> Self {
        let open_files = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
        let by_files = open_files.map_or(u64::MAX, |most| most.saturating_sub(OTHER_FILES).max(1));
        let by_memory = (free / (needs.reader + needs.window)).saturating_sub(1);
        let workers = workers.min(by_memory).min(by_files as usize);
        Self { workers, each: free / (workers + 1), buffer: 0 }
    }

    /// The shares for an input that the main thread decompresses, with at most `workers` workers.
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
