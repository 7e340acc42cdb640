//! Dividing the memory: among the index, a tokenizer, a decompressor and the threads with their tasks.

use sufflux_corpus::tokenizer::Tokenizer;
use sufflux_dcx::Tuning;
use sufflux_em::{
    Result,
    comm::Comm,
    ordered::{TASKS_FOR_A_THREAD, Threads},
    sizes::{KIB, MIB},
};
use sufflux_index::Description;

use crate::queries::Index;

use super::{
    MatchOptions,
    queries::{Queries, Spelling},
};
use crate::sys::memory;

/// A longer query waits in a file.
const HELD_BYTES: u64 = MIB;
/// For code that is not yet paged in, small allocations, the index's minima, and a few such queries.
const FIXED_BYTES: u64 = 4 * MIB + 4 * HELD_BYTES;
/// The least for all else.
const LEAST_BYTES: u64 = 4 * MIB;
/// The index takes up to so many quarters.
const INDEX_QUARTERS: u64 = 3;
/// Of what the index and a tokenizer leave, the threads take one part in so many.
const THREADS_DIVISOR: u64 = 2;

/// A task searches about so many symbols. More are no faster.
const LEAST_SEGMENT: u64 = 1 << 10;
const MOST_SEGMENT: u64 = 1 << 14;
/// A task with its result takes so many bytes for each at the worst, where a match begins at every one.
const TASK_BYTES_FOR_A_SYMBOL: u64 = 192;
/// A thread's stack, and its block of rows.
const THREAD_BYTES: u64 = 384 * KIB;

/// With the tiny budgets of tests.
const TINY_SEGMENT: u64 = 16;
const TINY_HELD_BYTES: usize = 100;

pub struct Shares {
    pub index: Index,
    pub tokenizer: Option<Tokenizer>,
    pub threads: Threads,
    pub segment: u64,
    pub held_bytes: usize,
    pub decoder_bytes: u64,
}

impl Shares {
    pub fn divide(
        options: &MatchOptions,
        description: Description,
        queries: &Queries,
        tuning: &Tuning,
    ) -> Result<Self> {
        let memory = options.memory.unwrap_or_else(|| memory::default_limit(memory::allowed()));
        let fixed = memory::resident_bytes() + FIXED_BYTES;
        let Some(spare) = memory.checked_sub(fixed + LEAST_BYTES) else {
            return Err(memory::too_small(memory, fixed + LEAST_BYTES));
        };
        queries.inputs.check_windows(spare)?;
        let window = queries.inputs.window_bytes().min(spare);
        let spare = spare - window;
        let file = if let Spelling::Text(file) = &queries.spelling { Some(file) } else { None };
        let for_tokenizer = file.map_or(0, |file| file.enough_bytes());

        let for_index = spare.saturating_sub(for_tokenizer) / 4 * INDEX_QUARTERS;
        let index = sufflux_index::Index::open_within(
            &options.array,
            description,
            tuning.buffers.map_or(for_index, |bytes| bytes as u64),
        )
        .map(Index::from)?;
        let mut spare = spare.saturating_sub(index.most_resident_bytes());

        let mut threads = Threads::for_cores(options.threads);
        // The calling thread tokenizes too.
        let loaded =
            file.map(|file| file.load_for(&Comm::solo(), spare, threads.most + 1)).transpose()?;
        if let Some((tokenizer, bytes)) = &loaded {
            threads = threads.at_most(tokenizer.threads() - 1);
            spare = spare.saturating_sub(*bytes);
        }

        let for_threads = (LEAST_BYTES + spare) / THREADS_DIVISOR;
        let for_a_symbol = TASKS_FOR_A_THREAD as u64 * TASK_BYTES_FOR_A_SYMBOL;
        let segment =
            (for_threads / threads.most as u64).saturating_sub(THREAD_BYTES) / for_a_symbol;
        let segment = segment.clamp(LEAST_SEGMENT, MOST_SEGMENT);
        let each = THREAD_BYTES + segment * for_a_symbol;
        let threads = threads.at_most((for_threads / each) as usize);
        Ok(Self {
            index,
            tokenizer: loaded.map(|(tokenizer, _)| tokenizer),
            threads,
            segment: tuning.buffers.map_or(segment, |_| TINY_SEGMENT),
            held_bytes: tuning.buffers.map_or(HELD_BYTES as usize, |_| TINY_HELD_BYTES),
            decoder_bytes: window + LEAST_BYTES + spare - threads.most as u64 * each,
        })
    }
}
