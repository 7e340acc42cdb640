//! A wave whose records have reached their buckets: sorting those, and handing them out.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{
    Order, SortProgress,
    classify::{Bounds, Router, Splitters},
    in_memory::{self, Permuted},
};
use crate::{
    Result, Worker,
    scratch::{Spill, SpillReader, SpillWriter},
};

/// Where a bucket stands in the whole order.
#[derive(Clone, Copy, Default)]
pub(super) struct Place {
    pub row: u64,
    /// The first row of the group of the bucket's lower bound.
    pub group_row: u64,
}

/// The place of each bucket, and the place after the last.
pub(super) fn places(splitters: &Splitters, spill: &Spill, first: Place) -> Vec<Place> {
    let mut places = vec![first];
    for bucket in 0..splitters.len() {
        let (before, (count, in_next_group)) = (places[bucket], spill.counts(bucket));
        let row = before.row + count;
        let inherits = splitters.within_group(bucket);
        places.push(Place {
            row,
            group_row: if inherits { before.group_row } else { row - in_next_group },
        });
    }
    places
}

/// This rank's part of a range of rows.
pub struct Wave<'a> {
    pub(super) order: Order<'a>,
    pub(super) spill: &'a Spill,
    pub(super) splitters: Splitters<'a>,
    pub(super) places: Vec<Place>,
    /// The scratch that each worker may take to split a bucket.
    pub(super) spare: u64,
    /// Where the sort goes on after this wave.
    pub next: SortProgress,
    /// The buckets that did not fit memory, and took a second pass.
    pub splits: AtomicU64,
}

/// A bucket in order.
pub struct Sorted<'a> {
    records: Permuted<'a>,
    /// The row of the first record.
    pub row: u64,
    /// The first row of that record's group.
    pub group_row: u64,
    /// The record of the next row. Where the order leaves equal keys open, it is one with its key.
    pub next: Option<&'a [u64]>,
}

impl Sorted<'_> {
    /// Shows the records to `visit` in order, at most `BATCH` at a time.
    pub fn batches(&self, mut visit: impl FnMut(&[u64]) -> Result<()>) -> Result<()> {
        self.records.batches(&mut visit)
    }

    /// Never empty.
    pub fn rows(&self) -> std::ops::Range<u64> {
        self.row..self.row + self.records.len() as u64
    }

    /// The record of one of `rows`.
    pub fn get(&self, row: u64) -> &[u64] {
        self.records.get((row - self.row) as usize)
    }
}

type Visit<'a> = &'a mut dyn FnMut(&Sorted) -> Result<()>;

/// Records to sort: a bucket, or the part of one within bounds.
struct Task<'a> {
    spill: &'a Spill,
    bucket: usize,
    bounds: Bounds,
    place: Place,
    count: usize,
}

impl Wave<'_> {
    /// The rows that this rank sorts.
    pub fn rows(&self) -> std::ops::Range<u64> {
        self.places[0].row..self.places[self.splitters.len()].row
    }

    /// For each worker of a step: sorts buckets in what is left of its budget. Workers take the
    /// buckets in ascending order.
    pub fn drain(
        &self,
        worker: &Worker,
        mut visit: impl FnMut(&Sorted) -> Result<()>,
    ) -> Result<()> {
        while let Some(bucket) = worker.claim(self.splitters.len() as u64)? {
            let bucket = bucket as usize;
            let (bounds, place) = (self.splitters.bounds(bucket), self.places[bucket]);
            let count = self.spill.counts(bucket).0 as usize;
            let task = Task { spill: self.spill, bucket, bounds, place, count };
            self.settle(worker, &task, self.spare, &mut visit)?;
        }
        Ok(())
    }

    fn settle(&self, worker: &Worker, task: &Task, spare: u64, visit: Visit) -> Result<()> {
        worker.check()?;
        if task.count == 0 {
            return Ok(());
        }
        let (order, width) = (&self.order, self.order.shape.width);
        let mut reader = SpillReader::open(&worker.budget, task.spill)?;
        let capacity = (worker.budget.free() / (width + 1)).clamp(8, u32::MAX as usize);
        if task.count > capacity {
            self.splits.fetch_add(1, Relaxed);
            let (splitters, finer) = self.split(worker, task, reader, capacity, spare)?;
            let places = places(&splitters, &finer, task.place);
            let spare = spare.saturating_sub(finer.bytes());
            return (0..splitters.len()).try_for_each(|part| {
                let (spill, bucket) =
                    if finer.overflowed() { (task.spill, task.bucket) } else { (&finer, part) };
                let (bounds, count) = (splitters.bounds(part), finer.counts(part).0 as usize);
                self.settle(
                    worker,
                    &Task { spill, bucket, bounds, place: places[part], count },
                    spare,
                    visit,
                )
            });
        }
        let mut buffer = worker.budget.reserve("a bucket", task.count * (width + 1))?;
        let (records, indices) = buffer.split_at_mut(task.count * width);
        if task.count as u64 == task.spill.counts(task.bucket).0 {
            reader.load(task.bucket, records)?;
        } else {
            let mut slots = records.chunks_exact_mut(width);
            reader.stream(task.bucket, |extent| {
                let inside = extent.chunks_exact(width).filter(|r| task.bounds.holds(order, r));
                inside.zip(&mut slots).for_each(|(record, slot)| slot.copy_from_slice(record));
                Ok(())
            })?;
        }
        let records = in_memory::sort(order, records, indices);
        crate::failpoint("bucket-sorted");
        let Place { row, group_row } = task.place;
        visit(&Sorted { records, row, group_row, next: task.bounds.upper.as_deref() })?;
        worker.watch.advance(task.count as u64);
        Ok(())
    }

    /// Cuts a task that is too large by a sample of its own. The parts are spilled again if that
    /// pays and fits. Otherwise they are only counted, and each is picked from the bucket anew.
    fn split(
        &self,
        worker: &Worker,
        task: &Task,
        mut reader: SpillReader,
        capacity: usize,
        spare: u64,
    ) -> Result<(Splitters<'_>, Spill)> {
        let (order, width) = (self.order, self.order.shape.width);
        let fan_out = SpillWriter::fan_out(worker.budget.free(), 1024);
        let parts = (task.count * 4).div_ceil(capacity * 3).min(fan_out).min(capacity / 2);
        let inner = {
            let len = (parts * 128).min(capacity);
            let mut buffer = worker.budget.reserve("a bucket's sample", len * (width + 1))?;
            let (sample, indices) = buffer.split_at_mut(len * width);
            let (mut rng, mut seen) = (fastrand::Rng::with_seed(task.place.row), 0);
            reader.stream(task.bucket, |extent| {
                for record in extent.chunks_exact(width).filter(|r| task.bounds.holds(&order, r)) {
                    let slot = if seen < len { seen } else { rng.usize(..=seen) };
                    if slot < len {
                        sample[slot * width..][..width].copy_from_slice(record);
                    }
                    seen += 1;
                }
                Ok(())
            })?;
            let sorted = in_memory::sort(&order.total(), sample, indices);
            (1..parts).flat_map(|part| sorted.get(part * len / parts)).copied().collect::<Vec<_>>()
        };
        let buckets = Splitters::new(order, &task.bounds, &inner);
        let router = Router { ranks: Splitters::new(order, &task.bounds, &[]), buckets };
        let limit = if parts > 3 { spare } else { 0 };
        let mut finer =
            Spill::unnamed(worker.scratch, order.shape, worker.budget.total(), 1, limit)?;
        finer.reset(parts);
        let mut writer = SpillWriter::open(worker, &finer, &router, usize::MAX)?;
        reader.stream(task.bucket, |records| worker.check().and_then(|()| writer.push(records)))?;
        writer.finish()?;
        Ok((router.buckets, finer))
    }
}
