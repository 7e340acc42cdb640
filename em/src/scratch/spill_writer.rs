//! One worker's buffers for a spill: a buffer for each bucket, which becomes an extent when it is full.

use std::ops::Range;

use super::{Spill, direct::PAGE_WORDS, lanes::LANES, stage::Stage, write_behind::WriteBehind};
use crate::{
    Buffer, Result, Worker, cpu, lock,
    router::{BATCH, Partition},
};

/// Staging takes this fraction of a writer's words, and leaves the rest to the buckets.
const STAGE_DIVISOR: usize = 16;
/// However small the budget, distributing must cut the records into several parts.
const LEAST_FAN_OUT: usize = 4;
/// Each bucket's chain and range are on the heap, which has little room.
const MOST_FAN_OUT: usize = 1 << 15;
/// A buffer for fewer rows of lanes would lose too much of its room to rounding.
const LEAST_ROWS: usize = 16;
/// Two cache lines: there are too many buffers for the processor to foresee the writes to each.
const PREFETCH_WORDS: usize = 16;

pub(crate) struct SpillWriter<'a> {
    spill: &'a Spill,
    partition: &'a dyn Partition,
    buffers: Buffer,
    /// The words of each bucket's buffer.
    stride: usize,
    /// For each bucket, the part of its buffer that is still empty.
    unfilled: Vec<Range<usize>>,
    stage: Stage<'a>,
}

impl<'a> SpillWriter<'a> {
    /// The words for staging, of a writer with so many in all.
    fn stage_words(words: usize) -> usize {
        (words / STAGE_DIVISOR).min(WriteBehind::MOST_WORDS) / PAGE_WORDS * PAGE_WORDS
    }

    /// The most buckets that get buffers of `extent` words each.
    pub(crate) fn fan_out(words: usize, extent: usize) -> usize {
        ((words - Self::stage_words(words)) / extent).clamp(LEAST_FAN_OUT, MOST_FAN_OUT)
    }

    /// Takes at most `words` of the worker's budget.
    pub(crate) fn open(
        worker: &Worker,
        spill: &'a Spill,
        partition: &'a dyn Partition,
        words: usize,
    ) -> Result<Self> {
        let budget = &worker.budget;
        let buckets = spill.buckets();
        let width = spill.width();
        let words = words.min(budget.free());
        let staged = Self::stage_words(words);
        let room =
            words.saturating_sub(staged + PAGE_WORDS.min(staged)) / (buckets + Stage::EXTENTS);
        let records = (room.min(spill.extent_words) / width).max(1);
        // Whole rows of lanes pack with no padding. An odd number of them keeps the buffers from
        // sharing cache sets.
        let row = if records >= LEAST_ROWS * LANES { LANES } else { 1 };
        let records = (((records / row).max(1) - 1) | 1) * row;
        let stride = records * width;
        let stage = Stage::open(worker, spill, staged, stride)?;
        let buffers = budget.reserve("bucket buffers", buckets * stride)?;
        // Buckets fill at the same pace. So that the disk has even work, and not that of all at once,
        // their first extents differ in length.
        let first_records = |bucket: usize| match spill.files.is_direct() {
            true => (records * (bucket + 1)).div_ceil(buckets),
            false => records,
        };
        let first = |bucket| bucket * stride..bucket * stride + first_records(bucket) * width;
        let unfilled = (0..buckets).map(first).collect();
        Ok(Self { spill, partition, buffers, stride, unfilled, stage })
    }

    pub(crate) fn push(&mut self, records: &[u64]) -> Result<()> {
        let mut buckets = [0; BATCH];
        for batch in records.chunks(BATCH * self.spill.width()) {
            let buckets = &mut buckets[..batch.len() / self.spill.width()];
            self.partition.buckets(batch, buckets);
            self.push_to(batch, buckets)?;
        }
        Ok(())
    }

    /// For records whose buckets are known.
    pub(crate) fn push_to(&mut self, records: &[u64], buckets: &[u32]) -> Result<()> {
        let mut done = 0;
        while let Some(full) = self.append(&records[done * self.spill.width()..], &buckets[done..])
        {
            done += full + 1;
            self.flush(buckets[done - 1] as usize)?;
        }
        Ok(())
    }

    /// Stops after the first record that fills its buffer, and returns its index.
    fn append(&mut self, records: &[u64], buckets: &[u32]) -> Option<usize> {
        let buffers = &mut self.buffers[..];
        let unfilled = &mut self.unfilled[..];
        cpu::for_width(
            self.spill.width(),
            #[inline(always)]
            move |width| {
                assert!(records.len() >= buckets.len() * width);
                let (from, to) = (records.as_ptr(), buffers.as_mut_ptr());
                for (index, &bucket) in buckets.iter().enumerate() {
                    let Some(empty) = unfilled.get_mut(bucket as usize) else { continue };
                    let at = empty.start;
                    empty.start = at + width;
                    // SAFETY: there is a record for each bucket given. A buffer is flushed once it is
                    // full, so its empty part holds a record, and that lies within the buffers.
                    unsafe { from.add(index * width).copy_to_nonoverlapping(to.add(at), width) };
                    cpu::prefetch_at(to.wrapping_add(at + PREFETCH_WORDS));
                    if at + width == empty.end {
                        return Some(index);
                    }
                }
                None
            },
        )
    }

    fn flush(&mut self, bucket: usize) -> Result<()> {
        let start = bucket * self.stride;
        let end = std::mem::replace(&mut self.unfilled[bucket], start..start + self.stride).start;
        let records = &mut self.buffers[start..end];
        if records.is_empty() {
            return Ok(());
        }
        let tally = self.partition.tally(bucket, records);
        let mut chain = lock(&self.spill.chains[bucket]);
        chain.count += (records.len() / self.spill.width()) as u64;
        chain.tally += tally;
        drop(chain);
        if self.spill.files.overflowed() { Ok(()) } else { self.stage.add(bucket, records) }
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        for bucket in 0..self.unfilled.len() {
            self.flush(bucket)?;
        }
        self.stage.finish()
    }
}
