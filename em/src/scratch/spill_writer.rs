//! One worker's buffers for a spill: a buffer for each bucket, whose extents are gathered into
//! large writes.

use std::{ops::Range, time::Instant};

use super::{
    Spill,
    compress::Zstd,
    extent,
    spill_files::{LARGE_WRITE_WORDS, PAGE_WORDS},
};
use crate::{
    Buffer, Result, Worker, cpu, lock,
    router::{BATCH, Partition},
};

/// Staging takes this fraction of a writer's words, and leaves the rest to the buckets.
const STAGE_DIVISOR: usize = 16;
/// That is room for a large write, and for the extent that comes to exceed it.
const MOST_STAGE_WORDS: usize = 1 << 16;
/// However small the budget, distributing must cut the records into several parts.
const LEAST_FAN_OUT: usize = 4;
/// Each bucket's chain and range are on the heap, which has little room.
const MOST_FAN_OUT: usize = 1 << 15;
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

/// Extents on their way to one write.
struct Stage<'a> {
    spill: &'a Spill,
    words: Buffer,
    len: usize,
    extents: Vec<StagedExtent>,
    /// Picks the file. It steps by the number of workers, so that each keeps to files of its own.
    turn: usize,
    workers: usize,
    zstd: Zstd,
}

struct StagedExtent {
    bucket: usize,
    len: usize,
}

impl<'a> SpillWriter<'a> {
    /// The words for staging, of a writer with so many in all.
    fn stage_words(words: usize) -> usize {
        (words / STAGE_DIVISOR).min(MOST_STAGE_WORDS) / PAGE_WORDS * PAGE_WORDS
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
        let staged = Self::stage_words(words).max(extent::bound(spill.extent_words));
        let stage = Stage {
            spill,
            words: budget.reserve("staged extents", staged)?,
            len: 0,
            extents: Vec::new(),
            turn: worker.index,
            workers: worker.threads,
            zstd: Zstd::new(worker.scratch.0.compress),
        };
        let room = words.saturating_sub(staged).min(budget.free()) / buckets.max(1);
        // An odd number of records keeps the buffers from sharing cache sets.
        let odd_records = ((room.min(spill.extent_words) / width).max(1) - 1) | 1;
        let stride = odd_records * width;
        let buffers = budget.reserve("bucket buffers", buckets * stride)?;
        let unfilled = (0..buckets).map(|bucket| bucket * stride..(bucket + 1) * stride).collect();
        Ok(Self { spill, partition, buffers, stride, unfilled, stage })
    }

    pub(crate) fn push(&mut self, records: &[u64]) -> Result<()> {
        let mut buckets = [0; BATCH];
        for batch in records.chunks(BATCH * self.spill.width()) {
            let buckets = &mut buckets[..batch.len() / self.spill.width()];
            self.partition.buckets(batch, buckets);
            let mut done = 0;
            while let Some(full) =
                self.append(&batch[done * self.spill.width()..], &buckets[done..])
            {
                done += full + 1;
                self.flush(buckets[done - 1] as usize)?;
            }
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
            |width| {
                for (index, (record, &bucket)) in
                    records.chunks_exact(width).zip(buckets).enumerate()
                {
                    let Some(Range { start: next, end }) = unfilled.get_mut(bucket as usize) else {
                        continue;
                    };
                    let at = *next;
                    *next = at + width;
                    buffers[at..at + width].copy_from_slice(record);
                    cpu::prefetch(buffers, at + PREFETCH_WORDS);
                    if at + width == *end {
                        return Some(index);
                    }
                }
                None
            },
        )
    }

    fn flush(&mut self, bucket: usize) -> Result<()> {
        let start = bucket * self.stride;
        let end = std::mem::replace(&mut self.unfilled[bucket].start, start);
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
        self.stage.write()
    }
}

impl Stage<'_> {
    fn add(&mut self, bucket: usize, records: &mut [u64]) -> Result<()> {
        if self.len + extent::bound(records.len()) > self.words.len() {
            self.write()?;
        }
        let out = &mut self.words[self.len..];
        let len = extent::encode(self.spill.shape, records, &mut self.zstd, out);
        self.spill.set_checksum(bucket, &mut out[..len]);
        self.extents.push(StagedExtent { bucket, len });
        self.len += len;
        Ok(())
    }

    fn write(&mut self) -> Result<()> {
        let len = std::mem::take(&mut self.len);
        let len = if len < LARGE_WRITE_WORDS {
            len
        } else {
            len.next_multiple_of(PAGE_WORDS).min(self.words.len())
        };
        self.turn += self.workers;
        let began = Instant::now();
        if let Some(link) = self.spill.files.append(&self.words[..len], self.turn)? {
            self.zstd.wrote(len * 8, began.elapsed());
            let mut start = 0;
            for &StagedExtent { bucket, len } in &self.extents {
                self.spill.add_link(bucket, link.part(start, len))?;
                start += len;
            }
        }
        self.extents.clear();
        Ok(())
    }
}
