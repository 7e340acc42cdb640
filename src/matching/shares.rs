//! Dividing the memory among the index, a tokenizer, the reading of the files, and the threads.

use sufflux_corpus::tokenizer::Tokenizer;
use sufflux_dcx::Tuning;
use sufflux_em::{
    Result,
    comm::Comm,
    ordered::{TASKS_FOR_A_THREAD, Threads},
    sizes::{KIB, MIB},
};
use sufflux_index::Description;

use super::options::MatchOptions;
use crate::{
    queries::{Index, QueryFiles},
    sys::memory,
};

/// A query of more bytes than this goes to a temporary file.
const HELD_BYTES: u64 = MIB;
/// A flat allowance for code that is not yet paged in, small allocations, the index's minima, and a few
/// queries of `HELD_BYTES`.
const FIXED_BYTES: u64 = 4 * MIB + 4 * HELD_BYTES;
/// The least memory for the threads and the reading of the files together.
const LEAST_BYTES: u64 = 4 * MIB;
/// The index takes up to this many quarters of the spare memory.
const INDEX_QUARTERS: u64 = 3;
/// The threads take at most what the index and the tokenizer leave, divided by this.
const THREADS_DIVISOR: u64 = 2;

/// The bounds on the symbols that a task searches. Longer tasks are no faster.
const LEAST_SEGMENT: u64 = 1 << 10;
const MOST_SEGMENT: u64 = 1 << 14;
/// The bytes that a task and its result take for each symbol, if a match begins at every symbol.
const TASK_BYTES_FOR_A_SYMBOL: u64 = 192;
/// A thread's stack, and its block of rows.
const THREAD_BYTES: u64 = 384 * KIB;

/// The sizes under the tiny budgets of tests.
const TINY_SEGMENT: u64 = 16;
const TINY_HELD_BYTES: usize = 100;

pub struct Shares {
    pub index: Index,
    pub tokenizer: Option<Tokenizer>,
    pub threads: Threads,
    /// The symbols that a task searches.
    pub segment: u64,
    /// The most bytes of a query that stay in memory.
    pub held_bytes: usize,
    /// The memory for a decompressor, and for the record that a parser holds.
    pub decoder_bytes: u64,
    /// The memory that was divided, beyond the fixed allowances.
    spare: u64,
}

impl Shares {
    pub fn divide(
        options: &MatchOptions,
        description: Description,
        queries: &QueryFiles,
        tuning: &Tuning,
    ) -> Result<Self> {
        let memory = options.memory;
        let fixed = memory::resident_bytes() + FIXED_BYTES;
        let Some(spare) = memory.checked_sub(fixed + LEAST_BYTES) else {
            return Err(memory::too_small(memory, fixed + LEAST_BYTES));
        };
        queries.inputs.check_readers(spare)?;
        let window = queries.inputs.reader_bytes().min(spare);
        let spare = spare - window;
        let file = queries.tokenizer.as_ref();
        let for_tokenizer = file.map_or(0, |file| file.enough_bytes());

        let for_index = spare.saturating_sub(for_tokenizer) / 4 * INDEX_QUARTERS;
        let for_index = tuning.buffers.map_or(for_index, |bytes| bytes as u64);
        let index = Index::open_within(&options.array, description, for_index)?;
        let mut left = spare.saturating_sub(index.inner.most_resident_bytes());

        let mut threads = Threads::for_cores(options.threads);
        // The calling thread tokenizes too.
        let loaded =
            file.map(|file| file.load_for(&Comm::solo(), left, threads.most + 1)).transpose()?;
        if let Some((tokenizer, bytes)) = &loaded {
            threads = threads.at_most(tokenizer.threads() - 1);
            left = left.saturating_sub(*bytes);
        }

        let for_threads = (LEAST_BYTES + left) / THREADS_DIVISOR;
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
            decoder_bytes: window + LEAST_BYTES + left - threads.most as u64 * each,
            spare,
        })
    }

    /// Corrects the advice in the `message` of a reader that lacks memory. A reader assumes that it would
    /// get all of any more memory, but here the threads, the tokenizer and the index take their shares.
    pub fn correct_advice(&self, message: &str) -> String {
        const ADVICE: &str = "raise --memory by ";
        let correct = || {
            let (cause, advice) = message.rsplit_once(ADVICE)?;
            let (mib, rest) = advice.split_once("MiB")?;
            let missing = mib.parse::<u64>().ok()? * MIB;
            let mut needed = THREADS_DIVISOR * (self.decoder_bytes + missing);
            if let Some(tokenizer) = &self.tokenizer {
                // A tokenizer takes up to half of what the index leaves.
                needed = 2 * needed + tokenizer.memory_bytes();
            }
            needed += self.index.inner.unlimited_bytes().min(INDEX_QUARTERS * needed);
            let mib = needed.saturating_sub(self.spare).max(missing).div_ceil(MIB);
            Some(format!("{cause}{ADVICE}{mib}MiB{rest}"))
        };
        correct().unwrap_or_else(|| message.into())
    }
}
