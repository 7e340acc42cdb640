//! Reading a scatter back, a window of indices at a time.

use std::ops::Range;

use super::{
    layout::Scatter,
    ranges::Ranges,
    sizing::{LEAST_EXTENT_WORDS, MOST_REREADS},
};
use crate::{
    Result, Worker,
    router::{Batch, Emit},
    scratch::{Spill, SpillReader, SpillWriter},
};

/// Splitting buckets may take this fraction of the room in scratch. The visitor's results need the
/// rest.
const SPLIT_ROOM_DIVISOR: u64 = 2;
/// A split bucket takes up to this many times its former bytes, since its extents are smaller.
const SPLIT_SLACK: f64 = 1.25;

/// The records whose indices lie in one range.
pub struct Window<'a, 'b> {
    pub indices: Range<u64>,
    reader: &'a mut SpillReader<'b>,
    ranges: Ranges,
    bucket: usize,
    /// Whether the bucket also holds the records of other windows.
    partial: bool,
    /// Whether the window is known to have no records.
    pub empty: bool,
}

impl Scatter {
    /// The number of indices in a window, for a visitor that has memory for `room` indices.
    pub fn window(&self, room: u64) -> u64 {
        1 << (room.max(1).ilog2() as usize).clamp(self.space.unit_bits, self.ranges.shift)
    }

    /// Visits this rank's windows, including the empty windows. Every worker of a step calls this,
    /// and each window goes to one of them. `window` is a result of [`Scatter::window`]. A quarter
    /// of the worker's budget should still be free.
    pub fn drain(
        &self,
        worker: &Worker,
        window: u64,
        visit: &mut dyn FnMut(&mut Window) -> Result<()>,
    ) -> Result<()> {
        let reader = &mut SpillReader::open(&worker.budget, &self.spill)?;
        let is_one_window = window >= 1 << self.ranges.shift;
        let is_read_once = |bucket| is_one_window && self.spill.count(bucket) > 0;
        reader.each_claimed(worker, is_read_once, |reader, bucket| {
            self.drain_bucket(worker, reader, self.ranges, bucket, window, visit)
        })
    }

    fn drain_bucket(
        &self,
        worker: &Worker,
        reader: &mut SpillReader,
        ranges: Ranges,
        bucket: usize,
        window: u64,
        visit: &mut dyn FnMut(&mut Window) -> Result<()>,
    ) -> Result<()> {
        let start = ranges.start + ((bucket as u64) << ranges.shift);
        let end = self.space.len.min(start + (1 << ranges.shift));
        let empty = reader.spill().count(bucket) == 0;
        let partial = end - start > window;
        let room = worker.scratch.room() / SPLIT_ROOM_DIVISOR / worker.threads as u64;
        let is_large = !empty && (end - start).div_ceil(window) > MOST_REREADS;
        // Split only as much of the bucket at a time as `room` can hold.
        let mut stretch = 1 << ranges.shift;
        if is_large {
            let bytes = SPLIT_SLACK * reader.spill().mean_bytes(bucket);
            let stretches = (bytes / room.max(1) as f64).ceil() as u64;
            stretch = (stretch / stretches.next_power_of_two()).max(window);
        }
        for start in (start..end).step_by(stretch as usize) {
            let end = end.min(start + stretch);
            if is_large
                && (end - start).div_ceil(window) > MOST_REREADS
                && let Some((finer, ranges)) =
                    self.split(worker, reader, bucket, start..end, window, room)?
            {
                reader.read_other(&finer, |reader| {
                    (0..finer.buckets()).try_for_each(|bucket| {
                        self.drain_bucket(worker, reader, ranges, bucket, window, visit)
                    })
                })?;
                continue;
            }
            for start in (start..end).step_by(window as usize) {
                worker.check()?;
                let indices = start..end.min(start + window);
                visit(&mut Window { indices, reader, ranges, bucket, partial, empty })?;
            }
        }
        Ok(())
    }

    /// Distributes the records of `bucket` that lie in `indices` into a new spill with smaller
    /// buckets. Returns `None` if they take more than `room` bytes.
    fn split(
        &self,
        worker: &Worker,
        reader: &mut SpillReader,
        bucket: usize,
        indices: Range<u64>,
        window: u64,
        room: u64,
    ) -> Result<Option<(Spill, Ranges)>> {
        let len = indices.end - indices.start;
        let fan_out = SpillWriter::fan_out(worker.budget.free(), LEAST_EXTENT_WORDS) as u64;
        let shift = len.div_ceil(fan_out).next_power_of_two().max(window).ilog2() as usize;
        let ranges = Ranges { start: indices.start, shift, ..self.ranges };
        let shape = self.spill.shape;
        let mut finer = Spill::unnamed(worker.scratch, shape, worker.alone(), room)?;
        finer.reset(len.div_ceil(1 << shift) as usize);
        let mut writer = SpillWriter::open(worker, &finer, usize::MAX)?;
        reader.stream(bucket, |records, tails| {
            worker.check()?;
            ranges
                .each_within(&shape, &indices, records, tails, |batch| writer.push(batch, &ranges))
        })?;
        writer.finish(&ranges)?;
        Ok((!finer.files.overflowed()).then_some((finer, ranges)))
    }
}

impl Window<'_, '_> {
    /// The records of the window's bucket, which may have other windows too.
    pub fn records(&self) -> u64 {
        self.reader.spill().count(self.bucket)
    }

    /// The items in the tails of those records. A scatter that was reopened does not know them.
    pub fn items(&self) -> u64 {
        self.reader.spill().amount(self.bucket).items
    }

    /// Calls `place` with each record, in any order, and with its index relative to the window's
    /// start.
    #[inline]
    pub fn each(&mut self, mut place: impl FnMut(usize, &[u64])) -> Result<()> {
        self.rewrite(|index, record| place(index, record), &mut |_| Ok(()))
    }

    /// Passes the records to `visit` in batches. The first word of each is replaced by its index
    /// relative to the window's start.
    #[inline]
    pub fn batches(&mut self, visit: Emit) -> Result<()> {
        self.rewrite(|index, record| record[0] = index as u64, visit)
    }

    /// Passes to `visit` the records that lie in `indices`, which is some of the window, with their
    /// tails. Each call reads the window again.
    pub fn with_tails(
        &mut self,
        indices: &Range<u64>,
        mut visit: impl FnMut(Batch) -> Result<()>,
    ) -> Result<()> {
        let ranges = self.ranges;
        let shape = &self.reader.spill().shape;
        let is_whole = !self.partial && *indices == self.indices;
        self.reader.stream(self.bucket, |records, tails| match is_whole {
            true => visit(Batch::new(records, tails)),
            false => ranges.each_within(shape, indices, records, tails, &mut visit),
        })
    }

    /// Like `each`, and then emits the records as `change` left them.
    #[inline]
    pub fn rewrite(&mut self, mut change: impl FnMut(usize, &mut [u64]), emit: Emit) -> Result<()> {
        let ranges = self.ranges;
        let width = self.ranges.width;
        let indices = &self.indices;
        self.reader.stream(self.bucket, |mut records, _| {
            if self.partial {
                records = ranges.keep_within(indices, records);
            }
            for record in records.chunks_exact_mut(width) {
                change((ranges.index(record) - indices.start) as usize, record);
            }
            emit(records)
        })
    }
}
