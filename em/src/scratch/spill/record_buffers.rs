//! A buffer for each bucket, for records with no tails.

use std::ops::Range;

use super::flush::{Flush, staggered};
use crate::{Budget, Buffer, Result, cpu, scratch::coding::LANES};

/// A buffer is rounded to whole rows of lanes only if it has this many. A smaller buffer would lose
/// too much of its room.
const LEAST_ROWS: usize = 16;
/// Writes are prefetched two cache lines ahead, since there are too many buffers for the hardware
/// prefetcher to follow.
const PREFETCH_WORDS: usize = 16;

pub(super) struct RecordBuffers {
    words: Buffer,
    width: usize,
    /// The words of each bucket's buffer.
    stride: usize,
    /// For each bucket, the part of its buffer that is still empty.
    unfilled: Vec<Range<usize>>,
}

impl RecordBuffers {
    /// The words of one bucket's buffer, for records of `width` words. It is at most `most`, except
    /// that a buffer always holds one record.
    pub(super) fn stride(most: usize, width: usize) -> usize {
        let records = (most / width).max(1);
        // Whole rows of lanes pack with no padding. An odd number of them keeps the buffers from
        // sharing cache sets.
        let row = if records >= LEAST_ROWS * LANES { LANES } else { 1 };
        (((records / row) - 1) | 1) * row * width
    }

    pub(super) fn open(
        budget: &Budget,
        buckets: usize,
        width: usize,
        stride: usize,
    ) -> Result<Self> {
        let words = budget.reserve("bucket buffers", buckets * stride)?;
        let unfilled = (0..buckets).map(|bucket| bucket * stride..(bucket + 1) * stride).collect();
        Ok(Self { words, width, stride, unfilled })
    }

    pub(super) fn stagger(&mut self) {
        for (bucket, empty) in self.unfilled.iter_mut().enumerate() {
            empty.end -= staggered(bucket, self.stride / self.width) * self.width;
        }
    }

    pub(super) fn len(&self) -> usize {
        self.unfilled.len()
    }

    pub(super) fn push(&mut self, records: &[u64], buckets: &[u32], flush: Flush) -> Result<()> {
        let mut done = 0;
        while let Some(full) = self.append(&records[done * self.width..], &buckets[done..]) {
            done += full + 1;
            self.flush(buckets[done - 1] as usize, flush)?;
        }
        Ok(())
    }

    /// Appends records until one fills its buffer, and returns that record's index.
    fn append(&mut self, records: &[u64], buckets: &[u32]) -> Option<usize> {
        let buffers = &mut self.words[..];
        let unfilled = &mut self.unfilled[..];
        cpu::for_width(
            self.width,
            #[inline(always)]
            move |width| {
                assert!(records.len() >= buckets.len() * width);
                let (from, to) = (records.as_ptr(), buffers.as_mut_ptr());
                for (index, &bucket) in buckets.iter().enumerate() {
                    let Some(empty) = unfilled.get_mut(bucket as usize) else { continue };
                    let at = empty.start;
                    empty.start = at + width;
                    // SAFETY: `records` has a record for each entry of `buckets`, as asserted. A
                    // buffer is flushed once it is full, so its empty part has room for a record,
                    // and lies within `buffers`.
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

    pub(super) fn flush(&mut self, bucket: usize, flush: Flush) -> Result<()> {
        let start = bucket * self.stride;
        let end = std::mem::replace(&mut self.unfilled[bucket], start..start + self.stride).start;
        if start == end { Ok(()) } else { flush(bucket, &mut self.words[start..end], &[]) }
    }
}
