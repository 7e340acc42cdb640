//! A tokenizer on all ranks. Rank 0 finds the file and sends it to the others. Each rank loads it
//! in memory that its budget lends, since the library allocates for itself.

use std::{
    ops::Deref,
    path::{Path, PathBuf},
};

use sufflux_corpus::{
    Rules,
    tokenizer::{Tokenizer, TokenizerId, TokenizerJson},
};
use sufflux_em::{Buffer, RankContext, Result, Watch, comm::Comm, program};

/// The budget counts words.
const WORD_BYTES: usize = size_of::<u64>();

/// A tokenizer's file, which only rank 0 has to be able to open.
#[derive(Clone, Debug)]
pub struct TokenizerFile(TokenizerJson);

impl TokenizerFile {
    /// The tokenizer that a user has named: a file, a model's folder, or a model on the hub.
    /// Collective.
    pub fn find(comm: &Comm, given: &Path, watch: &Watch) -> Result<Self> {
        comm.on_root(|| TokenizerJson::find(given, watch)).map(Self)
    }

    /// The copy that an index keeps at `path`, which must have the index's `id`. Collective.
    pub fn of_index(comm: &Comm, path: PathBuf, id: &TokenizerId) -> Result<Self> {
        comm.on_root(|| TokenizerJson::of_index(path, id)).map(Self)
    }

    /// Makes the tokens `symbol_bytes` wide, which must be at least their own width.
    pub fn with_symbol_bytes(mut self, symbol_bytes: usize) -> Self {
        self.0.id.symbol_bytes = symbol_bytes;
        self
    }

    /// Makes the tokenizer give the tokens of an index or a stopped run that has these `rules`.
    pub fn under(mut self, rules: Rules) -> Self {
        self.0.rules = rules;
        self
    }

    /// The file's bytes, on all ranks. Fails if they have changed. Collective.
    pub fn read(&self, comm: &Comm) -> Result<Vec<u8>> {
        let mut bytes = comm.agree(if comm.is_root() { self.0.read() } else { Ok(Vec::new()) })?;
        comm.broadcast_bytes(&mut bytes)?;
        Ok(bytes)
    }

    /// Loads the tokenizer with no limit on memory. Collective.
    pub fn load(&self, comm: &Comm) -> Result<Tokenizer> {
        Ok(self.load_for(comm, u64::MAX, 1)?.0)
    }

    /// Loads the tokenizer in `free` bytes, for up to `threads` threads. Also returns the bytes
    /// that it goes on taking. Collective.
    pub fn load_for(&self, comm: &Comm, free: u64, threads: usize) -> Result<(Tokenizer, u64)> {
        comm.agree(self.check_fits(free))?;
        let tokenizer = comm.agree(self.0.load(self.read(comm)?, free, threads))?;
        let bytes = tokenizer.memory_bytes();
        Ok((tokenizer, bytes))
    }

    /// Loads the tokenizer within the rank's budget, for as many of the rank's threads as there is
    /// room for. Collective among the ranks of `comm`.
    pub fn load_within<'a>(
        &self,
        ctx: &'a RankContext,
        comm: &Comm,
    ) -> Result<LoadedTokenizer<'a>> {
        let free = (WORD_BYTES * ctx.budget.free()) as u64;
        let for_loading = Loan::take(ctx, free)?;
        // The main thread tokenizes too, when it has to do a worker's job again.
        let (tokenizer, bytes) = self.load_for(comm, free, ctx.threads() + 1)?;
        drop(for_loading);
        Ok(LoadedTokenizer { tokenizer, _loan: Loan::take(ctx, bytes)? })
    }
}

impl Deref for TokenizerFile {
    type Target = TokenizerJson;

    fn deref(&self) -> &TokenizerJson {
        &self.0
    }
}

/// A tokenizer with the memory that the budget has lent it.
pub struct LoadedTokenizer<'a> {
    tokenizer: Tokenizer,
    /// Declared last, so that the loan ends after the tokenizer is freed.
    _loan: Loan<'a>,
}

impl Deref for LoadedTokenizer<'_> {
    type Target = Tokenizer;

    fn deref(&self) -> &Tokenizer {
        &self.tokenizer
    }
}

/// Memory that the budget leaves to the heap. At the loan's end, the heap's free pages and the
/// library's code go back to the system, so that the budget can use the memory again.
struct Loan<'a> {
    ctx: &'a RankContext<'a>,
    words: Option<Buffer>,
}

impl<'a> Loan<'a> {
    fn take(ctx: &'a RankContext, bytes: u64) -> Result<Self> {
        let words = ctx.budget.lend("the tokenizer", bytes as usize / WORD_BYTES)?;
        Ok(Self { ctx, words: Some(words) })
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        if let Some(words) = self.words.take() {
            self.ctx.trim_heap(&words);
            program::release_code();
            self.ctx.budget.reclaim(words);
        }
    }
}
