//! Which rank and which bucket an address belongs to.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{
    Result,
    router::{Batch, NOWHERE, Partition},
    scratch::Shape,
};

/// Buckets of `1 << shift` indices, from `start` on.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Ranges {
    pub index_bits: usize,
    pub width: usize,
    pub start: u64,
    pub shift: usize,
}

impl Ranges {
    pub(super) fn index(&self, record: &[u64]) -> u64 {
        record[0] & ((1 << self.index_bits) - 1)
    }

    /// Moves the records whose index is in `indices` to the front, and returns them.
    #[inline]
    pub(super) fn keep_within<'a>(
        &self,
        indices: &Range<u64>,
        records: &'a mut [u64],
    ) -> &'a mut [u64] {
        let mut end = 0;
        for start in (0..records.len()).step_by(self.width) {
            let is_inside = indices.contains(&self.index(&records[start..]));
            records.copy_within(start..start + self.width, end);
            end += usize::from(is_inside) * self.width;
        }
        &mut records[..end]
    }

    /// Passes to `visit` the records whose index is in `indices`, with their tails. It may overwrite
    /// `records`.
    pub(super) fn each_within(
        &self,
        shape: &Shape,
        indices: &Range<u64>,
        records: &mut [u64],
        tails: &[u64],
        mut visit: impl FnMut(Batch) -> Result<()>,
    ) -> Result<()> {
        if !shape.has_tail() {
            return visit(Batch::new(self.keep_within(indices, records), tails));
        }
        let is_inside = |record: &[u64]| indices.contains(&self.index(record));
        Batch::new(records, tails).each_stretch(shape, is_inside, &mut visit)
    }

    fn owner(&self, record: &[u64]) -> u64 {
        record[0] >> self.index_bits
    }

    fn bucket(&self, record: &[u64]) -> u64 {
        self.index(record).wrapping_sub(self.start) >> self.shift
    }

    fn classify_by(&self, records: &[u64], parts: &mut [u32], part_of: impl Fn(&[u64]) -> u64) {
        for (part, record) in parts.iter_mut().zip(records.chunks_exact(self.width)) {
            *part = part_of(record).min(NOWHERE.into()) as u32;
        }
    }
}

impl Partition for Ranges {
    fn classify(&self, records: &[u64], buckets: &mut [u32]) {
        self.classify_by(records, buckets, |record| self.bucket(record));
    }
}

/// Assigns each record to the rank in its address.
pub(super) struct Owners(pub Ranges);

impl Partition for Owners {
    fn classify(&self, records: &[u64], owners: &mut [u32]) {
        self.0.classify_by(records, owners, |record| self.0.owner(record));
    }
}

/// The buckets of all ranks, when they all use the same `ranges`.
pub(super) struct AllRanges {
    pub ranges: Ranges,
    /// The number of buckets on each rank. The last chunks of a text leave some ranks with one
    /// bucket fewer.
    pub buckets: Vec<u32>,
    /// The greatest number in `buckets`.
    pub per_rank: usize,
    /// The least `Spill::extent_words` of any rank.
    pub extent_words: usize,
    /// The least number of units, of `1 << unit_bits` indices each, on any rank.
    pub units: u64,
}

impl Partition for AllRanges {
    fn classify(&self, records: &[u64], buckets: &mut [u32]) {
        let ranges = self.ranges;
        ranges.classify_by(records, buckets, |record| {
            let owner = ranges.owner(record);
            let bucket = ranges.bucket(record);
            let count = self.buckets.get(owner as usize).copied().unwrap_or(0);
            if bucket < count.into() { owner * self.per_rank as u64 + bucket } else { u64::MAX }
        });
    }
}
