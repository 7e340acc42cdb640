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

mod inputs;
mod key;
mod partial;
mod passed;
mod pending;

pub use self::{
    inputs::{Row, TextDigest},
    key::HashKey,
    partial::PartialProof,
    passed::Passed,
    pending::PartialProofs,
};
