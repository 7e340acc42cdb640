//! Sorting records in memory.

use super::{batch::BATCH, order::Order, refine};
use crate::{Result, cpu};

/// A batch of this many words stays in the first-level cache.
const BATCH_WORDS: usize = 1536;

/// Unsorted records, with the permutation that sorts them.
pub(crate) struct Permuted<'a> {
    records: &'a [u64],
    width: usize,
    indices: &'a [u64],
    index_mask: u64,
}

/// Sorts `records` by filling `indices`, which has a word for each record.
pub(crate) fn sort<'a>(order: &Order, records: &'a [u64], indices: &'a mut [u64]) -> Permuted<'a> {
    sort_within(order, None, records, indices)
}

/// Like `sort`. `common_bits` is the number of leading bits that all records share, if it is known.
pub(crate) fn sort_within<'a>(
    order: &Order,
    common_bits: Option<usize>,
    records: &'a [u64],
    indices: &'a mut [u64],
) -> Permuted<'a> {
    let index_bits = refine::sort(order, records, common_bits, indices);
    Permuted { records, width: order.shape.width, indices, index_mask: (1 << index_bits) - 1 }
}

impl Permuted<'_> {
    pub(crate) fn len(&self) -> usize {
        self.indices.len()
    }

    /// The index among the unsorted records of the record that is number `row` in order.
    #[inline(always)]
    pub(crate) fn index(&self, row: usize) -> usize {
        (self.indices[row] & self.index_mask) as usize
    }

    #[inline(always)]
    pub(crate) fn get(&self, row: usize) -> &[u64] {
        &self.records[self.index(row) * self.width..][..self.width]
    }

    /// The records in order. The caller passes their `width` again, so that it can be a constant.
    #[inline(always)]
    pub(crate) fn records(&self, width: usize) -> impl Iterator<Item = &[u64]> {
        let Self { records, indices, index_mask, .. } = *self;
        indices.iter().map(move |word| &records[(word & index_mask) as usize * width..][..width])
    }

    /// The splitters that cut the records into `parts` even parts. The result is empty if there is
    /// no record.
    pub(crate) fn splitters(&self, parts: usize) -> Vec<u64> {
        if self.len() == 0 {
            return Vec::new();
        }
        (1..parts).flat_map(|part| self.get(part * self.len() / parts)).copied().collect()
    }

    /// Passes the records to `visit` in order, a batch at a time.
    pub(crate) fn batches(&self, visit: &mut dyn FnMut(&[u64]) -> Result<()>) -> Result<()> {
        let mut batch = [0; BATCH_WORDS];
        let count = (batch.len() / self.width).min(BATCH);
        for first in (0..self.len()).step_by(count) {
            let rows = first..self.len().min(first + count);
            let batch = &mut batch[..rows.len() * self.width];
            cpu::for_width(
                self.width,
                #[inline(always)]
                |width| {
                    let Self { records, indices, index_mask, .. } = *self;
                    let start = |word: &u64| (word & index_mask) as usize * width;
                    for word in indices[rows.end..].iter().take(count) {
                        cpu::prefetch(records, start(word));
                        if !width.is_power_of_two() {
                            cpu::prefetch(records, start(word) + width - 1);
                        }
                    }
                    for (word, to) in indices[rows].iter().zip(batch.chunks_exact_mut(width)) {
                        to.copy_from_slice(&records[start(word)..start(word) + width]);
                    }
                },
            );
            visit(batch)?;
        }
        Ok(())
    }
}
