//! A scatter's indices and buckets.

use serde::{Deserialize, Serialize};

use super::ranges::{AllRanges, Owners, Ranges};
use crate::scratch::{Spill, SpillReader};

/// Splitting a bucket into windows takes this fraction of a worker's share.
const SPLITTING_SHARE_DIVISOR: usize = 6;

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
    /// A sender takes this fraction of a worker's share.
    pub(super) sender_divisor: usize,
}

impl Scatter {
    pub fn buckets(&self) -> u64 {
        self.spill.buckets() as u64
    }

    /// The bytes of scratch that the records so far take.
    pub fn bytes(&self) -> u64 {
        self.spill.files.bytes()
    }

    /// Whether records were dropped, because a scatter with no name had no room for them.
    pub fn overflowed(&self) -> bool {
        self.spill.files.overflowed()
    }

    /// The words that `drain` takes of a worker's `share`, if that share is the one for which the
    /// scatter was created and each bucket is one window.
    pub fn reader_words(share: usize) -> usize {
        SpillReader::words(share)
    }

    /// The words that `drain` needs of a worker's `share`, for windows of `window` indices.
    pub fn drain_words(&self, share: usize, window: u64) -> usize {
        let may_split = 1 << self.ranges.shift > window;
        let for_splitting = if may_split { share / SPLITTING_SHARE_DIVISOR } else { 0 };
        SpillReader::words_for(share, self.spill.extent_words) + for_splitting
    }
}
