//! The options of `match`.

use std::path::PathBuf;

use sufflux_corpus::Reading;

use crate::sys::memory;

#[derive(Debug, Default)]
pub struct MatchOptions {
    pub array: PathBuf,
    pub queries: Vec<PathBuf>,
    pub min_length: u64,
    pub both_strands: bool,
    /// The most occurrences that a match lists.
    pub limit: usize,
    pub reading: Reading,
    pub tokenizer: Option<PathBuf>,
    /// Whether text is the ids of tokens, even where there is a tokenizer.
    pub ids: bool,
    pub memory: Option<u64>,
    pub threads: Option<usize>,
    pub scratch: Option<PathBuf>,
}

impl MatchOptions {
    pub fn memory_or_default(&self) -> u64 {
        self.memory.unwrap_or_else(|| memory::default_limit(memory::allowed()))
    }
}
