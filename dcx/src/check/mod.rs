//! The proof that an array A is the suffix array of a text T. It reads the rows once, each with its
//! preceding symbol `B[i] = T[A[i] − 1]`. A is the suffix array exactly when two conditions hold:
//!
//! 1. The pairs `(A[i] − 1, B[i])` for `A[i] > 0`, together with `(n − 1, T[n − 1])`, are the pairs
//!    `(j, T[j])` of all positions `j`.
//! 2. Listing those pairs' positions by symbol gives A again. Within a symbol they are listed by
//!    row, and `n − 1` comes before all rows.
//!
//! Condition 1 is an equality of multisets, and makes A a permutation. Two permutations are equal
//! when they have the same pairs of neighbours, so condition 2 is an equality of multisets too. A
//! sum of hashes under a random [`HashKey`] decides each condition. `docs/architecture.md` gives
//! the chance that a wrong array passes.
//!
//! Sums can be taken in parts. Each worker adds consecutive [`Row`]s to a [`PartialProof`], and
//! [`PartialProofs`] joins the parts of all workers and ranks. The verdict compares the result with
//! the [`TextDigest`], and gives a [`Passed`].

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
