//! The options of `match`.

use std::path::PathBuf;

use sufflux_corpus::Reading;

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
    pub memory: u64,
    pub threads: Option<usize>,
    pub scratch: Option<PathBuf>,
}
