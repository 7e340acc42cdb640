//! The memory that a tokenizer is allowed. The library allocates for itself, so these are flat
//! multiples of the file's size and of a text's length. `docs/tokens.md` has the measurements.

use serde::{Deserialize, Serialize};
use sufflux_em::sizes::{KIB, MIB};

use super::scan::Scan;

/// The library's code and tables.
const FIXED_BYTES: u64 = 3 * MIB;
/// An indented file takes hardly more than a compact one, so its white space is divided by this.
const SPACE_DIVISOR: u64 = 8;
/// Multiples of the file's size. A unigram model builds a trie of its tokens, and keeps it.
const USUAL_MULTIPLES: Footprint = Footprint { loading: 26, loaded: 8 };
const UNIGRAM_MULTIPLES: Footprint = Footprint { loading: 39, loaded: 31 };

/// Each of the library's tokenizers keeps a cache of words for each thread.
const CACHE_BYTES: u64 = 4 * MIB;
/// The bytes that tokenizing takes for each byte of a text. The worst text is one long word.
const TEXT_MULTIPLE: u64 = 128;
/// While one thread tokenizes a long word, each of the others may hold this multiple of its own.
const WAITING_MULTIPLE: u64 = 2;
/// Every thread can tokenize at least this many bytes at once.
const LEAST_TEXT_BYTES: u64 = 24 * KIB;
/// The library's offsets have 32 bits.
const MOST_TEXT_BYTES: u64 = u32::MAX as u64;

/// The threads take half of what the loaded tokenizer leaves. The rest is for reading the inputs.
const SPARE_DIVISOR: u64 = 2;
/// They take up to two thirds if that lets more threads have the least that each needs.
const MOST_THIRDS: u64 = 2;

/// The bytes that a tokenizer takes, apart from the threads that use it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Footprint {
    /// At the peak of loading.
    loading: u64,
    /// From then on.
    loaded: u64,
}

/// How a loaded tokenizer may use the memory that it was given.
pub struct Allowance {
    /// All that it takes of `free`.
    pub bytes: u64,
    /// The most threads that may tokenize.
    pub threads: usize,
    /// The longest text that all those threads can tokenize at the same time.
    pub thread_text: usize,
    /// The longest text that one thread can tokenize while the others wait.
    pub longest_text: usize,
    /// The memory that there was to take from.
    pub free: u64,
    footprint: Footprint,
    cache_bytes: u64,
    wanted_threads: u64,
}

impl Footprint {
    pub fn of(scan: &Scan) -> Self {
        let size = scan.file_bytes - scan.space_bytes + scan.space_bytes / SPACE_DIVISOR;
        let multiples = if scan.is_unigram { UNIGRAM_MULTIPLES } else { USUAL_MULTIPLES };
        Self {
            loading: FIXED_BYTES + multiples.loading * size,
            loaded: FIXED_BYTES + multiples.loaded * size,
        }
    }

    /// The least memory in which it can be loaded, and used by one thread that has `caches` caches.
    pub fn least_bytes(self, caches: u64) -> u64 {
        self.loading.max(self.loaded + (least_thread_bytes(caches) * 3).div_ceil(MOST_THIRDS))
    }

    /// Takes memory for up to `wanted_threads` from `free`, which is at least `least_bytes`.
    pub fn allowance(self, free: u64, wanted_threads: usize, caches: u64) -> Allowance {
        let wanted_threads = wanted_threads as u64;
        let cache_bytes = caches * CACHE_BYTES;
        let spare = free - self.loaded;
        let threads = (spare / 3 * MOST_THIRDS / least_thread_bytes(caches)).min(wanted_threads);
        let threads = threads.max(1);
        let each = (spare / SPARE_DIVISOR / threads).max(least_thread_bytes(caches));
        let bytes = self.loaded + threads * each;
        let thread_text = (each - cache_bytes) / TEXT_MULTIPLE;

        // The tokenizer is loaded again for a long text, beside the texts of the threads that wait.
        let waiting = threads * WAITING_MULTIPLE;
        let while_loading = bytes.saturating_sub(self.loading) / waiting;
        let while_tokenizing = (threads * each - cache_bytes) / (TEXT_MULTIPLE + waiting);
        let longest_text = while_loading.min(while_tokenizing).max(thread_text);
        Allowance {
            bytes,
            threads: threads as usize,
            thread_text: thread_text.min(MOST_TEXT_BYTES) as usize,
            longest_text: longest_text.min(MOST_TEXT_BYTES) as usize,
            free,
            footprint: self,
            cache_bytes,
            wanted_threads,
        }
    }
}

impl Allowance {
    /// A value of `free` with which `longest_text` would be at least `len`.
    pub fn free_for(&self, len: usize) -> u64 {
        let Footprint { loading, loaded } = self.footprint;
        let for_text = len as u64 * (TEXT_MULTIPLE + self.wanted_threads * WAITING_MULTIPLE);
        loaded + SPARE_DIVISOR * (self.cache_bytes.max(loading - loaded) + for_text)
    }
}

fn least_thread_bytes(caches: u64) -> u64 {
    caches * CACHE_BYTES + TEXT_MULTIPLE * LEAST_TEXT_BYTES
}
