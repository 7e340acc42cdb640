//! A scatter's indices and buckets.

use serde::{Deserialize, Serialize};

use super::ranges::{AllRanges, Owners, Ranges};
use crate::scratch::Spill;

/// The indices of a scatter. All ranks agree on `index_bits`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Space {
    /// The bits of an address that hold the index:
    ///
    /// ```text
    ///  63      index_bits       0
    /// |      rank       | index |
    /// ```
    pub index_bits: usize,
    /// The number of indices on this rank.
    pub len: u64,
    /// A window is a multiple of `1 << unit_bits` indices.
    pub unit_bits: usize,
}

/// One rank's buckets, each with the records of one range of indices.
pub struct Scatter {
    pub(super) spill: Spill,
    pub(super) space: Space,
    pub(super) ranges: Ranges,
    pub(super) owners: Owners,
    /// `None` if an earlier run left the ranks with buckets of different lengths.
    pub(super) all_ranges: Option<AllRanges>,
}

impl Scatter {
    pub fn buckets(&self) -> u64 {
        self.spill.buckets() as u64
    }

    /// The bytes of scratch that the records so far take.
    pub fn bytes(&self) -> u64 {
        self.spill.files.bytes()
    }
}
