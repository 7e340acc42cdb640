//! What the proof reads: the array's rows, and a digest of the text.

use super::key::HashKey;

/// A row of the suffix array.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Row {
    pub position: u64,
    /// The code of the symbol before `position`. At position 0 it means nothing.
    pub preceding: u64,
}

/// What the proof needs to know about the text. One pass over the text finds it.
#[derive(Clone, Copy)]
pub struct TextDigest<'a> {
    pub n: u64,
    /// The alphabet, ascending. A symbol's code is its index.
    pub symbols: &'a [u32],
    /// The text's last symbol, or 0 if the text is empty.
    pub last: u32,
    pub key: HashKey,
    /// The sum of the hashes of all pairs of a position and its symbol.
    pub fingerprint: u64,
}
