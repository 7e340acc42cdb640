//! A bucket, or the part of a bucket that is sorted at once: where it stands in the whole order, and
//! how it is read.

use super::classify::{Bounds, Splitters};
use crate::{
    Result, bits,
    record::{
        batch::{Batch, EmitBatch},
        order::Order,
        shape::{Amount, Shape},
    },
    scratch::{Spill, SpillReader},
};

/// Where a bucket stands in the whole order.
#[derive(Clone, Copy, Default)]
pub(super) struct BucketStart {
    pub row: u64,
    /// The first row of the family that the bucket's lower bound is in.
    pub family_row: u64,
}

/// The start of each bucket, and of what follows the last.
pub(super) fn bucket_starts(
    splitters: &Splitters,
    spill: &Spill,
    first: BucketStart,
) -> Vec<BucketStart> {
    let mut starts = vec![first];
    for bucket in 0..splitters.len() {
        let before = starts[bucket];
        let row = before.row + spill.amount(bucket).rows(&spill.shape);
        let family_row = if splitters.within_family(bucket) {
            before.family_row
        } else {
            row - spill.tally(bucket)
        };
        starts.push(BucketStart { row, family_row });
    }
    starts
}

/// Records to sort: the records of a bucket that lie within `bounds`, which may be all of them.
pub(super) struct BucketPart<'a> {
    pub spill: &'a Spill,
    pub bucket: usize,
    pub bounds: Bounds,
    pub start: BucketStart,
    pub amount: Amount,
}

/// The words of memory that sorting some records takes.
pub(super) struct SortingWords {
    pub records: usize,
    pub indices: usize,
    pub tails: usize,
    /// For the index of each tail's first item, in 32 bits.
    pub tail_starts: usize,
}

impl SortingWords {
    pub(super) fn of(shape: &Shape, amount: Amount) -> Self {
        let count = amount.records as usize;
        Self {
            records: count * shape.width,
            indices: count,
            tails: shape.tail_words(amount.items as usize),
            tail_starts: if shape.has_tail() { count / 2 + 1 } else { 0 },
        }
    }

    pub(super) fn sum(&self) -> usize {
        self.records + self.indices + self.tails + self.tail_starts
    }
}

impl BucketPart<'_> {
    /// Calls `visit` with the records of the part, a few at a time.
    fn for_each(&self, order: &Order, reader: &mut SpillReader, visit: EmitBatch) -> Result<()> {
        reader.stream(self.bucket, |records, tails| {
            let is_inside = |record: &[u64]| self.bounds.holds(order, record);
            Batch::new(records, tails).each_stretch(&order.shape, is_inside, visit)
        })
    }

    /// Fills `records` and `tails`, which have the sizes that `SortingWords` gives.
    pub(super) fn load(
        &self,
        order: &Order,
        reader: &mut SpillReader,
        mut records: &mut [u64],
        tails: &mut [u64],
    ) -> Result<()> {
        let shape = &order.shape;
        if self.amount == self.spill.amount(self.bucket) {
            return match shape.has_tail() {
                true => reader.load_with_tails(self.bucket, records, tails),
                false => reader.load(self.bucket, records),
            };
        }
        let mut end = 0;
        self.for_each(order, reader, &mut |batch| {
            let front = records.split_off_mut(..batch.records.len()).expect("the part was counted");
            front.copy_from_slice(batch.records);
            if shape.has_tail() {
                let len = shape.items_in(batch.records) * shape.item_bits;
                bits::append(tails, end, batch.tails, batch.start, len);
                end += len;
            }
            Ok(())
        })
    }

    /// Fills `sample` with random records, by reservoir sampling.
    pub(super) fn sample(
        &self,
        order: &Order,
        reader: &mut SpillReader,
        sample: &mut [u64],
    ) -> Result<()> {
        let width = order.shape.width;
        let len = sample.len() / width;
        let mut rng = fastrand::Rng::with_seed(self.start.row);
        let mut seen = 0;
        self.for_each(order, reader, &mut |batch| {
            for record in batch.records.chunks_exact(width) {
                let slot = if seen < len { seen } else { rng.usize(..=seen) };
                if slot < len {
                    sample[slot * width..][..width].copy_from_slice(record);
                }
                seen += 1;
            }
            Ok(())
        })
    }
}
