//! A sorted bucket, as its consumer sees it.

use std::ops::Range;

use crate::{Result, record::in_memory::Permuted};

pub struct Sorted<'a> {
    pub(super) records: Permuted<'a>,
    /// The items of all tails, followed by `bits::SLACK` words.
    pub tails: &'a [u64],
    /// For each of the unsorted records, the index of its first item. One more entry ends the last.
    pub(super) tail_starts: &'a [u32],
    /// The rows of the records. The range is never empty.
    pub rows: Range<u64>,
    /// The first row of the first record's family.
    pub family_row: u64,
    /// The record of the row after this bucket. If the order does not break ties, it is some record
    /// with that row's key.
    pub next: Option<&'a [u64]>,
}

impl Sorted<'_> {
    /// Passes the records to `visit` in order, at most `BATCH` at a time.
    pub fn batches(&self, mut visit: impl FnMut(&[u64]) -> Result<()>) -> Result<()> {
        self.records.batches(&mut visit)
    }

    /// The number of records.
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.records.len()
    }

    /// The record that is number `index` in order. After the last, that is `next`.
    #[inline(always)]
    pub fn record(&self, index: usize) -> Option<&[u64]> {
        if index < self.count() { Some(self.records.get(index)) } else { self.next }
    }

    /// The indices in `tails` of the items of the record that is number `index` in order.
    #[inline(always)]
    pub fn tail(&self, index: usize) -> Range<u32> {
        let bounds = &self.tail_starts[self.records.index(index)..][..2];
        bounds[0]..bounds[1]
    }
}
