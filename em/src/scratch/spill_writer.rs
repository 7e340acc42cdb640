//! One worker's way into a spill: a buffer for each bucket, which becomes an extent when it is full.

use super::{
    BucketBuffers, Spill, direct::PAGE_WORDS, extent::Encoder, stage::Stage,
    write_behind::WriteBehind,
};
use crate::{
    Result, Worker,
    router::{BATCH, Partition},
};

/// Staging takes this fraction of a writer's words, and leaves the rest to the buckets.
const STAGE_DIVISOR: usize = 16;
/// Besides, it takes the room of so many extents for coding them, and for a slot that holds one.
const CODING_EXTENTS: usize = 4;
/// However small the budget, distributing must cut the records into several parts.
const LEAST_FAN_OUT: usize = 4;
/// Each bucket's chain and range are on the heap, which has little room.
const MOST_FAN_OUT: usize = 1 << 15;

pub(crate) struct SpillWriter<'a> {
    buffers: BucketBuffers,
    appender: Appender<'a>,
}

/// Makes extents of the records of a spill's buckets, and counts them.
pub(crate) struct Appender<'a> {
    pub spill: &'a Spill,
    pub encoder: Encoder,
    pub stage: Stage<'a>,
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
    pub(crate) fn open(worker: &Worker, spill: &'a Spill, words: usize) -> Result<Self> {
        let (mut buffers, appender) =
            Self::parts(worker, spill, words, spill.buckets(), spill.extent_words, None)?;
        if spill.files.is_direct() {
            buffers.stagger();
        }
        Ok(Self { buffers, appender })
    }

    /// What a writer is made of, for any number of buckets, with extents of at most so many words.
    /// See `Stage::open` for `packet_words`.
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
        let stride = BucketBuffers::stride(room.min(extent_words), spill.width());
        // Another rank may have had room for longer extents.
        let longest = if packet_words.is_some() { extent_words } else { stride };
        let encoder = Encoder::open(budget, spill.shape, stride)?;
        let stage = Stage::open(worker, spill, staged, longest, packet_words)?;
        let buffers = BucketBuffers::open(budget, buckets, spill.width(), stride)?;
        Ok((buffers, Appender { spill, encoder, stage }))
    }

    pub(crate) fn push(&mut self, records: &[u64], partition: &dyn Partition) -> Result<()> {
        let Self { buffers, appender } = self;
        let width = appender.spill.width();
        let mut buckets = [0; BATCH];
        for batch in records.chunks(BATCH * width) {
            let buckets = &mut buckets[..batch.len() / width];
            partition.classify(batch, buckets);
            buffers.push(batch, buckets, &mut |bucket, records| {
                appender.add(bucket, partition.tally(bucket, records), records)
            })?;
        }
        Ok(())
    }

    /// For records whose buckets are known, and which have no tally.
    pub(crate) fn push_to(&mut self, records: &[u64], buckets: &[u32]) -> Result<()> {
        let Self { buffers, appender } = self;
        buffers.push(records, buckets, &mut |bucket, records| appender.add(bucket, 0, records))
    }

    /// `partition` is that of `push`, if that was used.
    pub(crate) fn finish(self, partition: Option<&dyn Partition>) -> Result<()> {
        let Self { mut buffers, mut appender } = self;
        for bucket in 0..buffers.len() {
            buffers.flush(bucket, &mut |bucket, records| {
                let tally = partition.map_or(0, |partition| partition.tally(bucket, records));
                appender.add(bucket, tally, records)
            })?;
        }
        appender.stage.finish()
    }
}

impl Appender<'_> {
    /// It leaves the records changed.
    pub(crate) fn add(&mut self, bucket: usize, tally: u64, records: &mut [u64]) -> Result<()> {
        let spill = self.spill;
        spill.add_counts(bucket, records.len() / spill.width(), tally);
        if spill.files.overflowed() {
            return Ok(());
        }
        self.stage.add(bucket, records, &mut self.encoder)
    }
}
