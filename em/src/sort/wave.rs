//! A wave whose records have reached their buckets: sorting the buckets, and handing them out.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{
    bucket_part::{BucketPart, BucketStart, SortingWords, bucket_starts},
    classify::Splitters,
    sizing::{BUCKET_FILL_PERCENT, LEAST_EXTENT_WORDS, MOST_REREADS, OVERSAMPLING},
    sorted::Sorted,
    task::SortProgress,
};
use crate::{
    Result, Worker,
    record::{
        batch::Batch,
        in_memory,
        order::Order,
        shape::{Amount, Shape},
    },
    scratch::{Spill, SpillReader, SpillWriter},
};

/// However small the budget, a bucket of up to this many records is not split, so that splitting
/// ends.
const LEAST_CAPACITY: u64 = 8;
/// The most rows that are sorted at once. The indices of records and of items have 32 bits.
const MOST_ROWS: u64 = u32::MAX as u64;
/// The least sample records for each part of a split, so that each part is smaller than the whole.
const LEAST_SAMPLE_PER_PART: usize = 2;

/// This rank's part of a wave, whose records wait in their buckets.
pub struct Wave<'a> {
    pub(super) order: Order<'a>,
    pub(super) spill: &'a Spill,
    pub(super) splitters: Splitters<'a>,
    /// The start of each bucket, and of what follows the last bucket.
    pub(super) starts: Vec<BucketStart>,
    /// The bytes of scratch that each worker may take to split a bucket.
    pub(super) split_room: u64,
    /// Where the sort goes on after this wave.
    pub next: SortProgress,
    /// The number of buckets that did not fit memory, and took a second pass.
    pub splits: AtomicU64,
}

type Visit<'a> = &'a mut dyn FnMut(&Sorted) -> Result<()>;

impl Wave<'_> {
    /// The rows that this rank sorts.
    pub fn rows(&self) -> std::ops::Range<u64> {
        self.starts[0].row..self.starts[self.splitters.len()].row
    }

    /// Sorts buckets in what is left of the worker's budget, and passes each to `visit`. Every
    /// worker of a step calls this, and the workers claim the buckets in ascending order.
    pub fn drain(
        &self,
        worker: &Worker,
        mut visit: impl FnMut(&Sorted) -> Result<()>,
    ) -> Result<()> {
        let reader = &mut SpillReader::open(&worker.budget, self.spill)?;
        let fits =
            |bucket| self.spill.count(bucket) > 0 && self.fits(worker, self.spill.amount(bucket));
        reader.each_claimed(worker, fits, |reader, bucket| {
            let whole = BucketPart {
                spill: self.spill,
                bucket,
                bounds: self.splitters.bounds(bucket),
                start: self.starts[bucket],
                amount: self.spill.amount(bucket),
            };
            self.sort_part(worker, reader, &whole, self.split_room, &mut visit)
        })
    }

    /// Whether `worker` can sort `amount` in its free memory.
    fn fits(&self, worker: &Worker, amount: Amount) -> bool {
        let shape = &self.order.shape;
        let has_room = SortingWords::of(shape, amount).sum() <= worker.budget.free();
        amount.records <= LEAST_CAPACITY || has_room && amount.rows(shape) <= MOST_ROWS
    }

    /// Sorts `part`, and splits it first if it does not fit memory. `reader` must read
    /// `part.spill`.
    fn sort_part(
        &self,
        worker: &Worker,
        reader: &mut SpillReader,
        part: &BucketPart,
        split_room: u64,
        visit: Visit,
    ) -> Result<()> {
        worker.check()?;
        if part.amount.records == 0 {
            return Ok(());
        }
        if !self.fits(worker, part.amount) {
            self.splits.fetch_add(1, Relaxed);
            let (splitters, finer) = self.split(worker, part, reader, split_room)?;
            let starts = bucket_starts(&splitters, &finer, part.start);
            let split_room = split_room.saturating_sub(finer.files.bytes());
            let smaller = |index: usize, spill, bucket| BucketPart {
                spill,
                bucket,
                bounds: splitters.bounds(index),
                start: starts[index],
                amount: finer.amount(index),
            };
            let mut indices = 0..splitters.len();
            if finer.files.overflowed() {
                return indices.try_for_each(|index| {
                    self.sort_part(
                        worker,
                        reader,
                        &smaller(index, part.spill, part.bucket),
                        split_room,
                        visit,
                    )
                });
            }
            return reader.read_other(&finer, |reader| {
                indices.try_for_each(|index| {
                    self.sort_part(
                        worker,
                        reader,
                        &smaller(index, &finer, index),
                        split_room,
                        visit,
                    )
                })
            });
        }
        let shape = &self.order.shape;
        let words = SortingWords::of(shape, part.amount);
        let mut buffer = worker.budget.reserve("a bucket", words.sum())?;
        let (records, rest) = buffer.split_at_mut(words.records);
        let (indices, rest) = rest.split_at_mut(words.indices);
        let (tails, tail_starts) = rest.split_at_mut(words.tails);
        part.load(&self.order, reader, records, tails)?;
        let tail_starts: &mut [u32] = bytemuck::cast_slice_mut(tail_starts);
        if let Some((first, ends)) = tail_starts.split_first_mut() {
            *first = 0;
            let mut items = 0;
            for (record, end) in records.chunks_exact(shape.width).zip(ends) {
                items += Shape::items(record) as u32;
                *end = items;
            }
        }
        let records =
            in_memory::sort_within(&self.order, part.bounds.common_bits(), records, indices);
        crate::failpoint("bucket-sorted");
        let BucketStart { row, family_row } = part.start;
        let rows = row..row + part.amount.rows(shape);
        let next = part.bounds.upper.as_deref();
        visit(&Sorted { records, tails, tail_starts, rows, family_row, next })?;
        worker.watch.advance(part.amount.rows(shape));
        Ok(())
    }

    /// Cuts a part that is too large for memory, with splitters from a sample of that part. The
    /// smaller parts are spilled again if that pays and fits. Otherwise they are only counted, and
    /// the bucket is read once more for each.
    fn split(
        &self,
        worker: &Worker,
        part: &BucketPart,
        reader: &mut SpillReader,
        split_room: u64,
    ) -> Result<(Splitters<'_>, Spill)> {
        let order = self.order;
        let width = order.shape.width;
        let free = worker.budget.free();
        let words = SortingWords::of(&order.shape, part.amount).sum();
        let wanted = (words * 100).div_ceil(free.max(1) * BUCKET_FILL_PERCENT).max(2);
        // The most records in the sample.
        let capacity =
            (free / (width + 1)).max(LEAST_CAPACITY as usize).min(part.amount.records as usize);
        let fan_out = SpillWriter::fan_out(free, LEAST_EXTENT_WORDS);
        let parts = wanted.min(fan_out).min(capacity / LEAST_SAMPLE_PER_PART);
        let inner = {
            let len = (parts * OVERSAMPLING).min(capacity);
            let mut buffer = worker.budget.reserve("a bucket's sample", len * (width + 1))?;
            let (sample, indices) = buffer.split_at_mut(len * width);
            part.sample(&order, reader, sample)?;
            in_memory::sort(&order.total(), sample, indices).splitters(parts)
        };
        let splitters = Splitters::new(order, &part.bounds, &inner);
        let limit = if parts > MOST_REREADS { split_room } else { 0 };
        let mut finer = Spill::unnamed(worker.scratch, order.shape, worker.alone(), limit)?;
        finer.reset(parts);
        let mut writer = SpillWriter::open(worker, &finer, usize::MAX)?;
        reader.stream(part.bucket, |records, tails| {
            worker.check()?;
            writer.push(Batch::new(records, tails), &splitters)
        })?;
        writer.finish(&splitters)?;
        Ok((splitters, finer))
    }
}
