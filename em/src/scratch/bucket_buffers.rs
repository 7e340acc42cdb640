//! A buffer of records for each of some buckets, which is handed on whenever it is full.

use std::ops::Range;

use super::lanes::LANES;
use crate::{Budget, Buffer, Result, cpu};

/// A buffer for fewer rows of lanes would lose too much of its room to rounding.
const LEAST_ROWS: usize = 16;
/// Two cache lines: there are too many buffers for the processor to foresee the writes to each.
const PREFETCH_WORDS: usize = 16;
/// Multiples of this, modulo 1, are spread evenly however many are taken.
const GOLDEN_RATIO: f64 = 0.618_033_988_75;

/// Takes a bucket's records, which are not none, and may change them.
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
    /// The words of a buffer that may have so many, and holds at least one record.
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

    /// Buckets fill at the same pace. So that the disk or the network has even work, and not that of
    /// all at once, this makes their first extents differ in length.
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

    /// Records of a bucket that does not exist are dropped.
    pub(crate) fn push(&mut self, records: &[u64], buckets: &[u32], flush: Flush) -> Result<()> {
        let mut done = 0;
        while let Some(full) = self.append(&records[done * self.width..], &buckets[done..]) {
            done += full + 1;
            self.flush(buckets[done - 1] as usize, flush)?;
        }
        Ok(())
    }

    /// Stops after the first record that fills its buffer, and returns its index.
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

    /// Hands on what a bucket's buffer holds, if anything.
    pub(crate) fn flush(&mut self, bucket: usize, flush: Flush) -> Result<()> {
        let start = bucket * self.stride;
        let end = std::mem::replace(&mut self.unfilled[bucket], start..start + self.stride).start;
        if start == end { Ok(()) } else { flush(bucket, &mut self.words[start..end]) }
    }
}
