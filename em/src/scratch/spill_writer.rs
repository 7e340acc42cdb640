//! One worker's buffers for a spill: a buffer for each bucket, whose extents are gathered into
//! large writes.

use std::time::Instant;

use super::{
    Spill,
    compress::Zstd,
    extent,
    spill::{LARGE, PAGE},
};
use crate::{
    Buffer, Result, Worker, cpu, lock,
    router::{BATCH, Partition},
};

pub(crate) struct SpillWriter<'a> {
    spill: &'a Spill,
    partition: &'a dyn Partition,
    buffers: Buffer,
    /// The words of each bucket's buffer.
    stride: usize,
    /// For each bucket, where in `buffers` its next record goes and where its buffer ends.
    cursors: Vec<(usize, usize)>,
    stage: Stage<'a>,
}

/// Extents on their way to one write.
struct Stage<'a> {
    spill: &'a Spill,
    words: Buffer,
    len: usize,
    /// The bucket and length of each.
    extents: Vec<(usize, usize)>,
    /// Picks the lane. It steps by the number of workers, so that each keeps to lanes of its own.
    turn: usize,
    workers: usize,
    zstd: Zstd,
}

impl<'a> SpillWriter<'a> {
    /// The words for staging, of a writer with so many in all.
    fn stage_words(words: usize) -> usize {
        (words / 16).min(1 << 16) / PAGE * PAGE
    }

    /// The most buckets that get buffers of `extent` words each.
    pub(crate) fn fan_out(words: usize, extent: usize) -> usize {
        // The chains and cursors are on the heap, which has little room: that bounds small buffers.
        ((words - Self::stage_words(words)) / extent).clamp(4, 1 << 15)
    }

    /// Takes at most `words` of the worker's budget.
    pub(crate) fn open(
        worker: &Worker,
        spill: &'a Spill,
        partition: &'a dyn Partition,
        words: usize,
    ) -> Result<Self> {
        let (budget, buckets, width) = (&worker.budget, spill.buckets(), spill.width());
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
        let stride = (((room.min(spill.extent_words) / width).max(1) - 1) | 1) * width;
        let buffers = budget.reserve("bucket buffers", buckets * stride)?;
        let cursors = (0..buckets).map(|bucket| (bucket * stride, (bucket + 1) * stride)).collect();
        Ok(Self { spill, partition, buffers, stride, cursors, stage })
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
        let (buffers, cursors) = (&mut self.buffers[..], &mut self.cursors[..]);
        cpu::for_width(
            self.spill.width(),
            #[inline(always)]
            |width| {
                for (index, (record, &bucket)) in
                    records.chunks_exact(width).zip(buckets).enumerate()
                {
                    let Some((next, end)) = cursors.get_mut(bucket as usize) else { continue };
                    let at = *next;
                    *next = at + width;
                    buffers[at..at + width].copy_from_slice(record);
                    cpu::prefetch(buffers, at + 16);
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
        let end = std::mem::replace(&mut self.cursors[bucket].0, start);
        let records = &mut self.buffers[start..end];
        if records.is_empty() {
            return Ok(());
        }
        let tally = self.partition.tally(bucket, records);
        let mut chain = lock(&self.spill.chains[bucket]);
        chain.count += (records.len() / self.spill.width()) as u64;
        chain.tally += tally;
        drop(chain);
        if self.spill.overflowed() { Ok(()) } else { self.stage.add(bucket, records) }
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        (0..self.cursors.len()).try_for_each(|bucket| self.flush(bucket))?;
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
        self.spill.seal(bucket, &mut out[..len]);
        self.extents.push((bucket, len));
        self.len += len;
        Ok(())
    }

    fn write(&mut self) -> Result<()> {
        let len = std::mem::take(&mut self.len);
        let len = if len < LARGE { len } else { len.next_multiple_of(PAGE).min(self.words.len()) };
        self.turn += self.workers;
        let start = Instant::now();
        if let Some(link) = self.spill.store(&self.words[..len], self.turn)? {
            self.zstd.wrote(len * 8, start.elapsed());
            let mut start = 0;
            for &(bucket, len) in &self.extents {
                self.spill.append(bucket, link.part(start, len))?;
                start += len;
            }
        }
        self.extents.clear();
        Ok(())
    }
}
