//! A tokenizer within the budget. The library allocates for itself, so its memory is lent.

use std::ops::Deref;

use sufflux_em::{
    Buffer, RankContext, Result, allocator,
    comm::Comm,
    program,
    sizes::{KIB, MIB},
};

use super::{Tokenizer, TokenizerFile};
use crate::errors::too_little_memory;

/// What the library keeps for each thread: a cache of words, and for each byte of the longest text so
/// far, at the worst, so many.
const CACHE_BYTES: u64 = 4 * MIB;
const BYTES_FOR_A_BYTE: u64 = 128;
/// A thread can tokenize at least so many bytes at once.
const LEAST_STRETCH: u64 = 24 * KIB;
const LEAST_THREAD_BYTES: u64 = CACHE_BYTES + BYTES_FOR_A_BYTE * LEAST_STRETCH;
/// The library's code, which is no part of the heap.
const CODE_BYTES: u64 = 2 * MIB;

/// Of what the vocabulary leaves, threads take one part in so many. Or else they take up to so many
/// thirds, for the least that each needs. The rest is for reading the inputs.
const USUAL_DIVISOR: u64 = 2;
const MOST_THIRDS: u64 = 2;

pub struct LoadedTokenizer<'a> {
    tokenizer: Tokenizer,
    /// It is dropped after that.
    _loan: Loan<'a>,
}

struct Loan<'a> {
    ctx: &'a RankContext<'a>,
    words: Option<Buffer>,
}

impl<'a> Loan<'a> {
    fn take(ctx: &'a RankContext, bytes: u64) -> Result<Self> {
        Ok(Self { ctx, words: Some(ctx.budget.lend("the tokenizer", bytes as usize / 8)?) })
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        if let Some(words) = self.words.take() {
            self.ctx.trim_heap(&words);
            allocator::trim_small_blocks();
            program::release_code();
            self.ctx.budget.reclaim(words);
        }
    }
}

impl Deref for LoadedTokenizer<'_> {
    type Target = Tokenizer;

    fn deref(&self) -> &Tokenizer {
        &self.tokenizer
    }
}

impl TokenizerFile {
    /// Fails unless it can be loaded in so many bytes.
    pub fn check_fits(&self, memory: u64) -> Result<()> {
        self.check_need(self.loading_bytes, memory)
    }

    fn check_need(&self, needed: u64, memory: u64) -> Result<()> {
        if needed <= memory {
            return Ok(());
        }
        // Advice must do for both needs.
        let enough = needed.max(self.loading_bytes) + LEAST_THREAD_BYTES;
        Err(too_little_memory(&self.path, "tokenizing", enough, memory))
    }

    /// For as many of a rank's threads as there is room for. Collective among the ranks of `comm`.
    pub fn load_within<'a>(
        &self,
        ctx: &'a RankContext,
        comm: &Comm,
    ) -> Result<LoadedTokenizer<'a>> {
        let free = 8 * ctx.budget.free() as u64;
        let loan = Loan::take(ctx, free)?;
        // The main thread may have to do a job again.
        let (tokenizer, bytes) = self.load_for(comm, free, ctx.threads() + 1)?;
        drop(loan);
        Ok(LoadedTokenizer { tokenizer, _loan: Loan::take(ctx, bytes)? })
    }

    /// Bytes in which it can surely be loaded and used.
    pub fn enough_bytes(&self) -> u64 {
        self.loading_bytes + CODE_BYTES + LEAST_THREAD_BYTES * 3 / MOST_THIRDS
    }

    /// For up to so many threads, with what it takes of the bytes that are `free`. Collective.
    pub fn load_for(&self, comm: &Comm, free: u64, threads: usize) -> Result<(Tokenizer, u64)> {
        comm.agree(self.check_fits(free))?;
        let before = heap_bytes();
        let mut tokenizer = self.load(comm)?;
        let measured = heap_bytes().checked_sub(before).filter(|_| before > 0);
        let held = measured.map_or(self.loading_bytes, |bytes| bytes.min(self.loading_bytes));
        let held = held + CODE_BYTES;
        let cache_bytes = CACHE_BYTES * tokenizer.engine.word_caches();
        let least_thread_bytes = cache_bytes + BYTES_FOR_A_BYTE * LEAST_STRETCH;
        comm.agree(self.check_need(held + least_thread_bytes * 3 / MOST_THIRDS, free))?;

        let spare = free - held;
        let threads = (spare * MOST_THIRDS / 3 / least_thread_bytes).min(threads as u64);
        let each = (spare / USUAL_DIVISOR / threads).max(least_thread_bytes);
        tokenizer.threads = threads as usize;
        tokenizer.longest_stretch =
            tokenizer.longest_stretch.min(((each - cache_bytes) / BYTES_FOR_A_BYTE) as usize);
        Ok((tokenizer, held + threads * each))
    }
}

/// The resident bytes that belong to no file. 0 where the system does not tell.
fn heap_bytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kib =
        status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.split_whitespace().next());
    kib.and_then(|kib| kib.parse::<u64>().ok()).unwrap_or(0) * KIB
}
