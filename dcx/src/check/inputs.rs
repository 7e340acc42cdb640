//! TODO

use super::key::HashKey;

/// A row of the suffix array.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Row {
    pub position: u64,
    /// The code of the symbol before that position. At position 0 it means nothing.
    pub preceding: u64,
}

/// The text's side of the proof, which one pass over it gives.
#[derive(Clone, Copy)]
pub struct TextDigest<'a> {
    pub n: u64,
    /// The alphabet, ascending. A symbol's code is its index.
    pub symbols: &'a [u32],
    /// The last symbol, or 0.
    pub last: u32,
    pub key: HashKey,
    /// The sum over all pairs of a position and its symbol.
    pub fingerprint: u64,
}
