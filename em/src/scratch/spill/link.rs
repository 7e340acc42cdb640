//! The address of an extent in a spill's files.

use serde::{Deserialize, Serialize};

use crate::scratch::coding::extent::UNIT;

pub(super) const UNIT_BYTES: u64 = UNIT as u64 * 8;

const OFFSET_BITS: u32 = 42;
const LENGTH_BITS: u32 = 18;
const FILE_SHIFT: u32 = OFFSET_BITS + LENGTH_BITS;

/// The address of an extent, or of a block of links. Lengths and offsets count units of `UNIT`
/// words.
///
/// ```text
///  63  60 59      42 41       0
/// | file |  length  |  offset  |
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Link(pub u64);

impl Link {
    pub(super) const NONE: Self = Self(0);
    /// The most files that links can address.
    pub(super) const FILES: usize = 1 << (u64::BITS - FILE_SHIFT);

    /// `offset` is in bytes.
    pub(super) fn new(file: usize, offset: u64, words: usize) -> Self {
        let units = (words / UNIT) as u64;
        Self((file as u64) << FILE_SHIFT | units << OFFSET_BITS | (offset / UNIT_BYTES))
    }

    /// The link to `len` words that begin `start` words after this link's offset.
    pub(super) fn part(self, start: usize, len: usize) -> Self {
        Self::new(self.file(), self.offset() + start as u64 * 8, len)
    }

    pub(super) fn file(self) -> usize {
        (self.0 >> FILE_SHIFT) as usize
    }

    pub(super) fn words(self) -> usize {
        (self.0 >> OFFSET_BITS & ((1 << LENGTH_BITS) - 1)) as usize * UNIT
    }

    /// The offset in bytes.
    pub(super) fn offset(self) -> u64 {
        (self.0 & ((1 << OFFSET_BITS) - 1)) * UNIT_BYTES
    }
}
