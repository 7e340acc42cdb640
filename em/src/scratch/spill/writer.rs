//! One worker's writer to a spill. It has a buffer for each bucket, and a full buffer becomes an
//! extent.

use super::{
    bucket_buffers::BucketBuffers, buckets::Spill, stage::Stage, write_behind::WriteBehind,
};
use crate::{
    Result, Worker,
    record::{
        batch::{BATCH, Batch, Partition},
        shape::Amount,
    },
    scratch::coding::extent::Encoder,
    slot::PAGE_WORDS,
};

/// Staging takes this fraction of a writer's words, and leaves the rest to the buckets.
const STAGE_DIVISOR: usize = 16;
/// A writer also needs the room of this many extents, for the encoder and for a slot that holds an
/// extent.
const CODING_EXTENTS: usize = 5;
/// The least number of buckets. However small the budget, distributing must cut the records into
/// several parts.
const LEAST_FAN_OUT: usize = 4;
/// The most buckets. Each has a chain and a range on the heap, where there is little room.
const MOST_FAN_OUT: usize = 1 << 15;

pub(crate) struct SpillWriter<'a> {
    buffers: BucketBuffers,
    appender: Appender<'a>,
}

/// Turns full buffers into extents of a spill, and counts their records.
pub(crate) struct Appender<'a> {
    pub spill: &'a Spill,
    pub encoder: Encoder,
    pub stage: Stage<'a>,
}

impl<'a> SpillWriter<'a> {
    /// The words for staging, out of a writer's `words` in all.
    fn stage_words(words: usize) -> usize {
        (words / STAGE_DIVISOR).min(WriteBehind::MOST_WORDS) / PAGE_WORDS * PAGE_WORDS
    }

    /// The most buckets for which a writer with `words` words has buffers of `extent` words each.
    pub(crate) fn fan_out(words: usize, extent: usize) -> usize {
        ((words - Self::stage_words(words)) / extent).clamp(LEAST_FAN_OUT, MOST_FAN_OUT)
    }

    /// Opens a writer that reserves at most `words` of the worker's budget.
    pub(crate) fn open(worker: &Worker, spill: &'a Spill, words: usize) -> Result<Self> {
        let (mut buffers, appender) =
            Self::parts(worker, spill, words, spill.buckets(), spill.extent_words, None)?;
        if spill.files.is_direct() {
            buffers.stagger();
        }
        Ok(Self { buffers, appender })
    }

    /// Opens the two halves of a writer separately. `buckets` may differ from the spill's number of
    /// buckets, and an extent has at most `extent_words` words of records. See `Stage::open` for
    /// `packet_words`.
    pub(crate) fn parts(
        worker: &Worker,
        spill: &'a Spill,
        words: usize,
        buckets: usize,
        extent_words: usize,
        packet_words: Option<usize>,
    ) -> Result<(BucketBuffers, Appender<'a>)> {
        let budget = &worker.budget;
        let words = words.min(budget.free());
        let staged = Self::stage_words(words);
        let room =
            words.saturating_sub(staged + PAGE_WORDS.min(staged)) / (buckets + CODING_EXTENTS);
        let stride =
            BucketBuffers::stride(room.min(extent_words).max(spill.shape.longest()), spill.shape);
        // Another rank may have had room for longer extents.
        let longest = if packet_words.is_some() { extent_words } else { stride };
        let encoder = Encoder::open(budget, spill.shape, stride)?;
        let stage = Stage::open(worker, spill, staged, longest, packet_words)?;
        let buffers = BucketBuffers::open(budget, buckets, spill.shape, stride)?;
        Ok((buffers, Appender { spill, encoder, stage }))
    }

    pub(crate) fn push(&mut self, batch: Batch, partition: &dyn Partition) -> Result<()> {
        let Self { buffers, appender } = self;
        let shape = appender.spill.shape;
        let mut buckets = [0; BATCH];
        for batch in batch.chunks(shape) {
            let buckets = &mut buckets[..batch.records.len() / shape.width];
            partition.classify(batch.records, buckets);
            buffers.push(batch, buckets, &mut |bucket, records, tails| {
                appender.add(bucket, partition.tally(bucket, records), records, tails)
            })?;
        }
        Ok(())
    }

    /// Writes out all buffers. `partition` is the partition that `push` was given.
    pub(crate) fn finish(self, partition: &dyn Partition) -> Result<()> {
        let Self { mut buffers, mut appender } = self;
        for bucket in 0..buffers.len() {
            buffers.flush(bucket, &mut |bucket, records, tails| {
                appender.add(bucket, partition.tally(bucket, records), records, tails)
            })?;
        }
        appender.stage.finish()
    }
}

impl Appender<'_> {
    /// Stores `records` and their `tails` as one extent of `bucket`, and may overwrite the records.
    pub(crate) fn add(
        &mut self,
        bucket: usize,
        tally: u64,
        records: &mut [u64],
        tails: &[u64],
    ) -> Result<()> {
        let spill = self.spill;
        spill.add_counts(bucket, Amount::of(&spill.shape, records), tally);
        if spill.files.overflowed() {
            return Ok(());
        }
        self.stage.add(bucket, records, tails, &mut self.encoder)
    }
}
