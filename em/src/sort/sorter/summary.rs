//! Telling every rank where its part of a wave stands in the whole order.

use bytemuck::{Pod, Zeroable};

use crate::{
    Record,
    scratch::Spill,
    sort::{
        bucket_part::{BucketStart, bucket_starts},
        classify::Splitters,
    },
};

/// What a rank tells the others about its part of a wave.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct RankSummary {
    /// The part's rows and records.
    pub count: u64,
    pub records: u64,
    /// How many rows before the part's end its last family begins, or `u64::MAX` if the family begins
    /// on an earlier rank.
    last_family_len: u64,
    /// 1 if the rank's spill overflowed, and otherwise 0.
    pub overflowed: u64,
    pub spilled_bytes: u64,
}

impl Record for RankSummary {}

impl RankSummary {
    pub(super) fn of(splitters: &Splitters, spill: &Spill) -> Self {
        // Rows count from far above 0 here, so that a `family_row` of 0 means a family that began on
        // an earlier rank.
        let start = BucketStart { row: 1 << 62, family_row: 0 };
        let end = bucket_starts(splitters, spill, start)[splitters.len()];
        Self {
            count: end.row - start.row,
            records: (0..spill.buckets()).map(|bucket| spill.count(bucket)).sum(),
            last_family_len: if end.family_row == 0 { u64::MAX } else { end.row - end.family_row },
            overflowed: spill.files.overflowed().into(),
            spilled_bytes: spill.files.bytes(),
        }
    }

    /// Where the next rank's part begins, if this rank's part begins at `start`.
    pub(super) fn end(&self, start: BucketStart) -> BucketStart {
        let row = start.row + self.count;
        BucketStart {
            row,
            family_row: row.checked_sub(self.last_family_len).unwrap_or(start.family_row),
        }
    }
}
