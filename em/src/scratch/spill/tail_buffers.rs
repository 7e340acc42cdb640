//! A buffer for each bucket, for records with tails. A buffer fills from both ends:
//!
//! ```text
//! │ tails ──►                ◄── records │
//! ```

use super::flush::{Flush, staggered};
use crate::{
    Budget, Buffer, Result, bits, cpu,
    record::{batch::Batch, shape::Shape},
};

/// Writes are prefetched this far ahead, since there are too many buffers for the hardware prefetcher
/// to follow.
const PREFETCH_WORDS: usize = 12;

pub(super) struct TailBuffers {
    words: Buffer,
    shape: Shape,
    /// The words of each bucket's buffer.
    stride: usize,
    fills: Vec<Fill>,
}

/// How full a buffer is.
#[derive(Clone, Copy, Default)]
struct Fill {
    tail_bits: u32,
    record_words: u32,
    /// The words that must stay empty, besides the tails' slack.
    withheld: u32,
}

impl TailBuffers {
    /// Each record that is pushed must fit `stride` words, with its tail and the tail's slack.
    pub(super) fn open(
        budget: &Budget,
        buckets: usize,
        shape: Shape,
        stride: usize,
    ) -> Result<Self> {
        let words = budget.reserve("bucket buffers", buckets * stride)?;
        Ok(Self { words, shape, stride, fills: vec![Fill::default(); buckets] })
    }

    pub(super) fn stagger(&mut self) {
        let range = self.stride.saturating_sub(self.shape.longest());
        for (bucket, fill) in self.fills.iter_mut().enumerate() {
            fill.withheld = staggered(bucket, range) as u32;
        }
    }

    pub(super) fn len(&self) -> usize {
        self.fills.len()
    }

    pub(super) fn push(
        &mut self,
        mut batch: Batch,
        mut buckets: &[u32],
        flush: Flush,
    ) -> Result<()> {
        while let Some(full) = self.append(&mut batch, &mut buckets) {
            assert!(self.fills[full].record_words > 0, "a record fits an empty buffer");
            self.flush(full, flush)?;
        }
        Ok(())
    }

    /// Moves records from the front of `batch` to their `buckets`, until a record finds no room.
    /// Returns that record's bucket.
    fn append(&mut self, batch: &mut Batch, buckets: &mut &[u32]) -> Option<usize> {
        let Self { shape, stride, .. } = *self;
        let (words, fills) = (&mut self.words[..], &mut self.fills[..]);
        let Batch { records, tails, start } = *batch;
        let numbers = *buckets;
        let (done, start) = cpu::for_width(
            shape.width,
            #[inline(always)]
            move |width| {
                let mut start = start;
                let mut done = 0;
                while let Some(&bucket) = numbers.get(done) {
                    // Neighbours that go to the same bucket are copied together.
                    let rest =
                        numbers[done..].iter().zip(records[done * width..].chunks_exact(width));
                    let alike =
                        rest.take_while(|(number, _)| **number == bucket).map(|(_, record)| record);
                    let Some(fill) = fills.get_mut(bucket as usize) else {
                        start += Shape::items(&records[done * width..][..width]) * shape.item_bits;
                        done += 1;
                        continue;
                    };
                    let buffer = &mut words[bucket as usize * stride..][..stride];
                    let tail_bits = fill.tail_bits as usize;
                    let mut record_words = fill.record_words as usize;
                    let room = 64 * (stride - bits::SLACK - fill.withheld as usize);
                    let mut len = 0;
                    let mut is_full = false;
                    for record in alike {
                        let more = Shape::items(record) * shape.item_bits;
                        is_full = tail_bits + len + more + 64 * (record_words + width) > room;
                        if is_full {
                            break;
                        }
                        len += more;
                        record_words += width;
                        buffer[stride - record_words..][..width].copy_from_slice(record);
                        done += 1;
                    }
                    bits::append(buffer, tail_bits, tails, start, len);
                    start += len;
                    fill.tail_bits += len as u32;
                    fill.record_words = record_words as u32;
                    cpu::prefetch(buffer, (tail_bits + len) / 64 + PREFETCH_WORDS);
                    cpu::prefetch(buffer, stride.wrapping_sub(record_words + PREFETCH_WORDS));
                    if is_full {
                        break;
                    }
                }
                (done, start)
            },
        );
        *batch = Batch { records: &records[done * shape.width..], tails, start };
        *buckets = &numbers[done..];
        buckets.first().map(|&full| full as usize)
    }

    pub(super) fn flush(&mut self, bucket: usize, flush: Flush) -> Result<()> {
        let Fill { tail_bits, record_words, .. } = std::mem::take(&mut self.fills[bucket]);
        if record_words == 0 {
            return Ok(());
        }
        let buffer = &mut self.words[bucket * self.stride..][..self.stride];
        let (tails, records) = buffer.split_at_mut(self.stride - record_words as usize);
        cpu::for_width(
            self.shape.width,
            #[inline(always)]
            |width| {
                let (front, back) = records.split_at_mut(records.len() / width / 2 * width);
                let pairs = front.chunks_exact_mut(width).zip(back.rchunks_exact_mut(width));
                pairs.for_each(|(early, late)| early.swap_with_slice(late));
            },
        );
        flush(bucket, records, &tails[..(tail_bits as usize).div_ceil(64) + bits::SLACK])
    }
}
