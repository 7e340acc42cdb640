//! A wave whose records have reached their buckets: sorting the buckets, and handing them out.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{
    classify::{Bounds, Splitters},
    sizing::{BUCKET_FILL_PERCENT, LEAST_EXTENT_WORDS, MOST_REREADS, OVERSAMPLING},
    task::SortProgress,
};
use crate::{
    Result, Worker,
    record::{
        in_memory::{self, Permuted},
        order::Order,
    },
    scratch::{Spill, SpillReader, SpillWriter},
};

/// However small the budget, a bucket of up to this many records is not split, so that splitting
/// ends.
const LEAST_CAPACITY: usize = 8;
/// `Ties::sort` takes indices of at most 32 bits.
const MOST_CAPACITY: usize = u32::MAX as usize;
/// The least sample records for each part of a split, so that each part is smaller than the whole.
const LEAST_SAMPLE_PER_PART: usize = 2;

/// Where a bucket stands in the whole order.
#[derive(Clone, Copy, Default)]
pub(super) struct BucketStart {
    pub row: u64,
    /// The first row of the group that the bucket's lower bound is in.
    pub group_row: u64,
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
        let row = before.row + spill.count(bucket);
        let group_row = if splitters.within_group(bucket) {
            before.group_row
        } else {
            row - spill.tally(bucket)
        };
        starts.push(BucketStart { row, group_row });
    }
    starts
}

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

/// A sorted bucket.
pub struct Sorted<'a> {
    records: Permuted<'a>,
    /// The row of the first record.
    pub row: u64,
    /// The first row of that record's group.
    pub group_row: u64,
    /// The record of the row after this bucket. If the order does not break ties, it is some record
    /// with that row's key.
    pub next: Option<&'a [u64]>,
}

impl Sorted<'_> {
    /// Passes the records to `visit` in order, at most `BATCH` at a time.
    pub fn batches(&self, mut visit: impl FnMut(&[u64]) -> Result<()>) -> Result<()> {
        self.records.batches(&mut visit)
    }

    /// The rows of the records. The range is never empty.
    pub fn rows(&self) -> std::ops::Range<u64> {
        self.row..self.row + self.records.len() as u64
    }

    /// The record of `row`, which must be in `rows`.
    pub fn get(&self, row: u64) -> &[u64] {
        self.records.get((row - self.row) as usize)
    }
}

type Visit<'a> = &'a mut dyn FnMut(&Sorted) -> Result<()>;

/// Records to sort: the records of a bucket that lie within `bounds`, which may be all of them.
struct BucketPart<'a> {
    spill: &'a Spill,
    bucket: usize,
    bounds: Bounds,
    start: BucketStart,
    count: usize,
}

impl BucketPart<'_> {
    /// Calls `visit` with each record of the part.
    fn for_each(
        &self,
        order: &Order,
        reader: &mut SpillReader,
        mut visit: impl FnMut(&[u64]),
    ) -> Result<()> {
        reader.stream(self.bucket, |extent| {
            for record in extent.chunks_exact(order.shape.width) {
                if self.bounds.holds(order, record) {
                    visit(record);
                }
            }
            Ok(())
        })
    }

    /// Fills `records`, which has exactly the part's size.
    fn load(&self, order: &Order, reader: &mut SpillReader, records: &mut [u64]) -> Result<()> {
        if self.count as u64 == self.spill.count(self.bucket) {
            return reader.load(self.bucket, records);
        }
        let mut slots = records.chunks_exact_mut(order.shape.width);
        self.for_each(order, reader, |record| {
            if let Some(slot) = slots.next() {
                slot.copy_from_slice(record);
            }
        })
    }

    /// Fills `sample` with random records, by reservoir sampling.
    fn sample(&self, order: &Order, reader: &mut SpillReader, sample: &mut [u64]) -> Result<()> {
        let width = order.shape.width;
        let len = sample.len() / width;
        let mut rng = fastrand::Rng::with_seed(self.start.row);
        let mut seen = 0;
        self.for_each(order, reader, |record| {
            let slot = if seen < len { seen } else { rng.usize(..=seen) };
            if slot < len {
                sample[slot * width..][..width].copy_from_slice(record);
            }
            seen += 1;
        })
    }
}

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
            |bucket: usize| (1..=self.capacity(worker) as u64).contains(&self.spill.count(bucket));
        reader.each_claimed(worker, fits, |reader, bucket| {
            let whole = BucketPart {
                spill: self.spill,
                bucket,
                bounds: self.splitters.bounds(bucket),
                start: self.starts[bucket],
                count: self.spill.count(bucket) as usize,
            };
            self.sort_part(worker, reader, &whole, self.split_room, &mut visit)
        })
    }

    /// The most records that `worker` can sort in its free memory.
    fn capacity(&self, worker: &Worker) -> usize {
        (worker.budget.free() / (self.order.shape.width + 1)).clamp(LEAST_CAPACITY, MOST_CAPACITY)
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
        if part.count == 0 {
            return Ok(());
        }
        let width = self.order.shape.width;
        let capacity = self.capacity(worker);
        if part.count > capacity {
            self.splits.fetch_add(1, Relaxed);
            let (splitters, finer) = self.split(worker, part, reader, capacity, split_room)?;
            let starts = bucket_starts(&splitters, &finer, part.start);
            let split_room = split_room.saturating_sub(finer.files.bytes());
            let smaller = |index: usize, spill, bucket| BucketPart {
                spill,
                bucket,
                bounds: splitters.bounds(index),
                start: starts[index],
                count: finer.count(index) as usize,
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
        let mut buffer = worker.budget.reserve("a bucket", part.count * (width + 1))?;
        let (records, indices) = buffer.split_at_mut(part.count * width);
        part.load(&self.order, reader, records)?;
        let records =
            in_memory::sort_within(&self.order, part.bounds.common_bits(), records, indices);
        crate::failpoint("bucket-sorted");
        let BucketStart { row, group_row } = part.start;
        visit(&Sorted { records, row, group_row, next: part.bounds.upper.as_deref() })?;
        worker.watch.advance(part.count as u64);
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
        capacity: usize,
        split_room: u64,
    ) -> Result<(Splitters<'_>, Spill)> {
        let order = self.order;
        let width = order.shape.width;
        let wanted = (part.count * 100).div_ceil(capacity * BUCKET_FILL_PERCENT);
        let fan_out = SpillWriter::fan_out(worker.budget.free(), LEAST_EXTENT_WORDS);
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
        reader.stream(part.bucket, |records| {
            worker.check()?;
            writer.push(records, &splitters)
        })?;
        writer.finish(Some(&splitters))?;
        Ok((splitters, finer))
    }
}
