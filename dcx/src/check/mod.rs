//! The proof that an array A is the suffix array of a text T, from the rows as they stream by,
//! each with its preceding symbol `B[i] = T[A[i] − 1]`. It is so exactly when:
//!
//! 1. the pairs `(A[i] − 1, B[i])` for `A[i] > 0`, with `(n − 1, T[n − 1])`, are the pairs
//!    `(j, T[j])`; and
//! 2. listing the first of each pair by symbol, and within a symbol by row, with n − 1 before all
//!    rows, gives A again.
//!
//! The first is an equality of multisets, and makes A a permutation. Two permutations are equal
//! when they have the same pairs of neighbours, so the second is one as well. A sum of randomly
//! keyed hashes decides each, and sums combine across buckets and ranks.
//! `docs/architecture.md` has the chance that a wrong array passes.

mod key;
mod partial;
mod pending;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use self::{key::HashKey, partial::PartialProof, pending::PartialProofs};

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

/// That an array has passed. Only the check makes one, and nothing is published without it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Passed {
    primary_row: Option<u64>,
}

impl Passed {
    /// For state of version 1, which says so by having an entry for checked outputs.
    pub fn in_an_earlier_run() -> Self {
        Self { primary_row: None }
    }

    /// The row with A = 0.
    pub fn primary_row(self) -> Option<u64> {
        self.primary_row
    }
}

impl fmt::Display for Passed {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("passed")
    }
}
