//! Bringing records into index order: the routing of the sort, with no comparison.
//!
//! A record's first word is its address: the owning rank, then an index on that rank. A bucket is
//! a range of indices. The owner visits one window of indices at a time, small enough that it can
//! put each record in its place in memory.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{
    RankContext, Result, Worker,
    router::{BucketRouter, Emit, NOWHERE, Partition},
    scratch::{SavedSpill, Shape, Spill, SpillReader, SpillWriter},
};

/// Reading a bucket a few times over is cheaper than writing it again.
const MOST_REREADS: u64 = 4;

/// The indices of a scatter. All ranks agree on `index_bits`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Space {
    /// An address is `rank << index_bits | index`.
    pub index_bits: usize,
    /// The number of indices on this rank.
    pub len: u64,
    /// A window is a multiple of `1 << unit_bits` indices.
    pub unit_bits: usize,
}

/// Buckets of `1 << shift` indices, from `start` on.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Ranges {
    index_bits: usize,
    width: usize,
    start: u64,
    shift: usize,
}

impl Ranges {
    fn index(&self, record: &[u64]) -> u64 {
        record[0] & ((1 << self.index_bits) - 1)
    }
}

impl Partition for Ranges {
    fn owners(&self, records: &[u64], owners: &mut [u32]) {
        for (owner, record) in owners.iter_mut().zip(records.chunks_exact(self.width)) {
            *owner = (record[0] >> self.index_bits) as u32;
        }
    }

    fn buckets(&self, records: &[u64], buckets: &mut [u32]) {
        for (bucket, record) in buckets.iter_mut().zip(records.chunks_exact(self.width)) {
            let number = self.index(record).wrapping_sub(self.start) >> self.shift;
            *bucket = number.min(NOWHERE.into()) as u32;
        }
    }
}

pub struct Scatter {
    spill: Spill,
    space: Space,
    ranges: Ranges,
}

/// What it takes to open a scatter again.
#[derive(Clone, Serialize, Deserialize)]
pub struct SavedScatter {
    spill: SavedSpill,
    space: Space,
    ranges: Ranges,
}

/// The records of some indices.
pub struct Window<'a, 'b> {
    pub indices: Range<u64>,
    reader: &'a mut SpillReader<'b>,
    ranges: Ranges,
    bucket: usize,
    /// The bucket holds other windows' records too.
    partial: bool,
    /// Whether it is known to have no records.
    pub empty: bool,
}

impl Scatter {
    /// The words of a worker's share that a sender takes, besides its post.
    pub fn sender_words(share: usize) -> usize {
        share / 5
    }

    /// The buckets that a sender has buffers for, with extents of so many words.
    fn fan_out(share: usize, extent: usize) -> u64 {
        SpillWriter::fan_out(Self::sender_words(share), extent) as u64
    }

    /// The most scratch that so many records take, whose words after the address have so many bits.
    pub fn bound(share: usize, space: Space, width: usize, count: u64, value_bits: usize) -> u64 {
        let buckets = Self::fan_out(share, 2048).min(256);
        let index_bits = crate::bits_for(space.len / buckets * 2).max(space.unit_bits);
        let packed = count * (index_bits + value_bits) as u64 / 8;
        // Each extent has a header, padding and a link. They are small where memory is, and each
        // wave ends with extents that are not full.
        let extent = Spill::extent_words(share, Shape { width, countdown: 0 }).min(400) as u64;
        let open = Self::fan_out(share, 512).min(space.len >> space.unit_bits);
        packed + packed / 32 + (count * width as u64 / extent + 64 * open) * 128
    }

    /// A bucket has `1 << shift` indices: no more than `window`, as far as a sender has buffers.
    fn shift(share: usize, space: Space, window: u64) -> usize {
        let fan_out = |extent| Self::fan_out(share, extent);
        let shift_for = |buckets: u64| space.len.div_ceil(buckets).next_power_of_two().ilog2();
        // Small windows stay in the cache, but large extents matter more.
        let shift = shift_for(fan_out(2048).min(256)).min(window.max(1).ilog2());
        (shift.max(shift_for(fan_out(512))) as usize).max(space.unit_bits)
    }

    /// The bytes of I/O for a record whose words after the address have so many bits.
    pub fn io_bytes(share: usize, space: Space, window: u64, value_bits: usize) -> f64 {
        let shift = Self::shift(share, space, window);
        let windows = 1u64 << shift.saturating_sub(window.max(1).ilog2() as usize);
        (shift + value_bits) as f64 / 8.0
            * if windows > MOST_REREADS { 4.0 } else { 1.0 + windows as f64 }
    }

    /// A scatter in the files of the journal entry `name`, for windows of up to `window` indices.
    pub fn create(
        ctx: &RankContext,
        name: &str,
        width: usize,
        space: Space,
        window: u64,
    ) -> Result<Self> {
        let (share, threads) = (ctx.share(), ctx.threads());
        let shift = Self::shift(share, space, window);
        let buckets = space.len.div_ceil(1 << shift) as usize;
        let shape = Shape { width, countdown: 0 };
        let spill = Spill::create(&ctx.scratch, name, shape, share, threads, buckets)?;
        let ranges = Ranges { index_bits: space.index_bits, width, start: 0, shift };
        Ok(Self { spill, space, ranges })
    }

    pub fn reopen(ctx: &RankContext, name: &str, saved: &SavedScatter) -> Result<Self> {
        let spill = Spill::reopen(&ctx.scratch, name, &saved.spill)?;
        Ok(Self { spill, space: saved.space, ranges: saved.ranges })
    }

    /// For the journal. More records can be added afterwards.
    pub fn save(&self) -> Result<SavedScatter> {
        Ok(SavedScatter { spill: self.spill.save()?, space: self.space, ranges: self.ranges })
    }

    /// The bytes of scratch that the records so far take.
    pub fn bytes(&self) -> u64 {
        self.spill.bytes()
    }

    /// For each worker of an `RankContext::route`.
    pub fn sender<'a>(&'a self, worker: &'a Worker) -> Result<BucketRouter<'a>> {
        BucketRouter::open(
            worker,
            &self.ranges,
            &self.spill,
            Self::sender_words(worker.budget.total()),
        )
    }

    /// For records with this rank's addresses. A worker may have it beside a sender.
    pub fn keeper<'a>(&'a self, worker: &'a Worker) -> Result<BucketRouter<'a>> {
        let words = Self::sender_words(worker.budget.total());
        BucketRouter::local(worker, &self.ranges, &self.spill, words)
    }

    /// The most indices in a window, for a visitor that has room for `room` of them.
    pub fn window(&self, room: u64) -> u64 {
        1 << (room.max(1).ilog2() as usize).clamp(self.space.unit_bits, self.ranges.shift)
    }

    /// For each worker of a step: shows every window of this rank, empty or not, to one of them.
    /// `window` comes from the method of that name. A quarter of the budget should still be free.
    pub fn drain(
        &self,
        worker: &Worker,
        window: u64,
        visit: &mut dyn FnMut(&mut Window) -> Result<()>,
    ) -> Result<()> {
        while let Some(bucket) = worker.claim(self.spill.buckets() as u64)? {
            self.drain_bucket(worker, &self.spill, self.ranges, bucket as usize, window, visit)?;
        }
        Ok(())
    }

    fn drain_bucket(
        &self,
        worker: &Worker,
        spill: &Spill,
        ranges: Ranges,
        bucket: usize,
        window: u64,
        visit: &mut dyn FnMut(&mut Window) -> Result<()>,
    ) -> Result<()> {
        let start = ranges.start + ((bucket as u64) << ranges.shift);
        let end = self.space.len.min(start + (1 << ranges.shift));
        let windows = (end - start).div_ceil(window);

        let empty = spill.counts(bucket).0 == 0;
        if windows > MOST_REREADS
            && !empty
            && let Some((finer, ranges)) = self.split(worker, spill, bucket, start..end, window)?
        {
            let drain = |bucket| self.drain_bucket(worker, &finer, ranges, bucket, window, visit);
            return (0..finer.buckets()).try_for_each(drain);
        }
        let reader = &mut SpillReader::open(&worker.budget, spill)?;
        for start in (start..end).step_by(window as usize) {
            worker.check()?;
            let indices = start..end.min(start + window);
            visit(&mut Window { indices, reader, ranges, bucket, partial: windows > 1, empty })?;
        }
        Ok(())
    }

    /// Distributes a bucket once more, if scratch has room for that.
    fn split(
        &self,
        worker: &Worker,
        spill: &Spill,
        bucket: usize,
        indices: Range<u64>,
        window: u64,
    ) -> Result<Option<(Spill, Ranges)>> {
        let (width, len) = (self.ranges.width, indices.end - indices.start);
        // The visitor's own results need the other half.
        let room = worker.scratch.room() / 2 / worker.threads as u64;
        if room < spill.counts(bucket).0 * width as u64 * 8 {
            return Ok(None);
        }
        let mut reader = SpillReader::open(&worker.budget, spill)?;
        let fan_out = SpillWriter::fan_out(worker.budget.free(), 512) as u64;
        let shift = len.div_ceil(fan_out).next_power_of_two().max(window).ilog2() as usize;
        let ranges = Ranges { start: indices.start, shift, ..self.ranges };
        let shape = Shape { width, countdown: 0 };
        let mut finer = Spill::unnamed(worker.scratch, shape, worker.budget.total(), 1, room)?;
        finer.reset(len.div_ceil(1 << shift) as usize);
        let mut writer = SpillWriter::open(worker, &finer, &ranges, usize::MAX)?;
        reader.stream(bucket, |records| writer.push(records))?;
        writer.finish()?;
        Ok((!finer.overflowed()).then_some((finer, ranges)))
    }
}

impl Window<'_, '_> {
    /// Calls `place` with each record and its index less the window's first, in any order.
    #[inline]
    pub fn each(&mut self, mut place: impl FnMut(usize, &[u64])) -> Result<()> {
        self.rewrite(|index, record| place(index, record), &mut |_| Ok(()))
    }

    /// Shows `visit` the records, some at a time. Their first words are as `each` gives indices.
    #[inline]
    pub fn batches(&mut self, visit: Emit) -> Result<()> {
        self.rewrite(|index, record| record[0] = index as u64, visit)
    }

    /// Like `each`, and then emits the records as `change` left them.
    #[inline]
    pub fn rewrite(&mut self, mut change: impl FnMut(usize, &mut [u64]), emit: Emit) -> Result<()> {
        let (ranges, width, indices) = (self.ranges, self.ranges.width, &self.indices);
        self.reader.stream(self.bucket, |mut records| {
            if self.partial {
                let mut end = 0;
                for start in (0..records.len()).step_by(width) {
                    let inside = indices.contains(&ranges.index(&records[start..]));
                    records.copy_within(start..start + width, end);
                    end += usize::from(inside) * width;
                }
                records = &mut records[..end];
            }
            for record in records.chunks_exact_mut(width) {
                change((ranges.index(record) - indices.start) as usize, record);
            }
            emit(records)
        })
    }
}
