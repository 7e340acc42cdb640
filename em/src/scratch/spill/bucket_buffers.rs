//! A buffer of records for each bucket. A buffer is flushed to a callback whenever it is full.

use std::ops::Range;

use crate::{Budget, Buffer, Result, cpu, scratch::coding::LANES};

/// A buffer is rounded to whole rows of lanes only if it has this many. A smaller buffer would lose
/// too much of its room.
const LEAST_ROWS: usize = 16;
/// Writes are prefetched two cache lines ahead, since there are too many buffers for the hardware
/// prefetcher to follow.
const PREFETCH_WORDS: usize = 16;
/// The multiples of this number, modulo 1, are spread evenly however many are taken.
const GOLDEN_RATIO: f64 = 0.618_033_988_75;

/// Receives a bucket's number and at least one record. It may overwrite the records.
pub(crate) type Flush<'a> = &'a mut dyn FnMut(usize, &mut [u64]) -> Result<()>;

pub(crate) struct BucketBuffers {
    words: Buffer,
    width: usize,
    /// The words of each bucket's buffer.
    stride: usize,
    /// For each bucket, the part of its buffer that is still empty.
    unfilled: Vec<Range<usize>>,
}

impl BucketBuffers {
    /// The words of one bucket's buffer, for records of `width` words. It is at most `most`, except
    /// that a buffer always holds one record.
    pub(crate) fn stride(most: usize, width: usize) -> usize {
        let records = (most / width).max(1);
        // Whole rows of lanes pack with no padding. An odd number of them keeps the buffers from
        // sharing cache sets.
        let row = if records >= LEAST_ROWS * LANES { LANES } else { 1 };
        (((records / row) - 1) | 1) * row * width
    }

    pub(crate) fn open(
        budget: &Budget,
        buckets: usize,
        width: usize,
        stride: usize,
    ) -> Result<Self> {
        let words = budget.reserve("bucket buffers", buckets * stride)?;
        let unfilled = (0..buckets).map(|bucket| bucket * stride..(bucket + 1) * stride).collect();
        Ok(Self { words, width, stride, unfilled })
    }

    /// Makes each bucket's first buffer shorter by a different amount. Buckets fill at the same
    /// rate, so otherwise all would flush at once, and the disk or the network would get its work
    /// in bursts.
    pub(crate) fn stagger(&mut self) {
        let records = (self.stride / self.width) as f64;
        for (bucket, empty) in self.unfilled.iter_mut().enumerate() {
            let fewer = ((bucket as f64 * GOLDEN_RATIO).fract() * records) as usize;
            empty.end -= fewer * self.width;
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.unfilled.len()
    }

    /// Appends each record to the bucket that `buckets` gives for it. A record is dropped if its
    /// bucket does not exist.
    pub(crate) fn push(&mut self, records: &[u64], buckets: &[u32], flush: Flush) -> Result<()> {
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

    /// Passes a bucket's buffered records to `flush`, if it has any.
    pub(crate) fn flush(&mut self, bucket: usize, flush: Flush) -> Result<()> {
        let start = bucket * self.stride;
        let end = std::mem::replace(&mut self.unfilled[bucket], start..start + self.stride).start;
        if start == end { Ok(()) } else { flush(bucket, &mut self.words[start..end]) }
    }
}
