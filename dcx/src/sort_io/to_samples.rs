//! Bringing names and ranks back to their samples. A sort finds them in sorted order, and a scatter
//! takes each to the chunk that owns its sample.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sufflux_em::{
    RankContext, Record, Result, Worker,
    journal::Journal,
    router::BucketRouter,
    scatter::{SavedScatter, Scatter, Space},
    sort::{Sink, SortProgress},
};

use super::{
    keys::SinkRow,
    sink::{RowSink, RowWriter, SinkNeeds, SinkWants},
};
use crate::text::Addresses;

/// A record of the scatter.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct SampleValue {
    /// The sample's address.
    pub address: u64,
    /// The sample's name or rank.
    pub value: u64,
}

impl Record for SampleValue {}

impl SinkRow for SampleValue {
    type Keys<'a> = ();
}

/// A window of the scatter takes at most `EIGHTHS_OF_SHARE` eighths of a worker's share, and at
/// most `EIGHTHS_OF_FREE` eighths of what the worker has free. The rest is for a chunk's names, and
/// for reading the scatter.
const EIGHTHS_OF_SHARE: u64 = 5;
const EIGHTHS_OF_FREE: u64 = 6;

/// How many of the scatter's indices a worker with `share` words can hold at once.
pub fn window_len(share: usize) -> u64 {
    share as u64 * EIGHTHS_OF_SHARE / 8
}

/// The sink that scatters values to the samples.
pub(crate) struct ToSamples {
    entry: String,
    space: Space,
    /// The most scratch that all of this rank's values take.
    most_bytes: u64,
    progress: SortProgress,
    saved: Option<SavedScatter>,
    scatter: Option<Scatter>,
}

#[derive(Serialize, Deserialize)]
struct SavedSink {
    #[serde(rename = "cursor")]
    progress: SortProgress,
    scatter: SavedScatter,
}

impl ToSamples {
    /// Opens the sink. It continues from the journal's `entry`, if an earlier run has left that.
    pub fn open(journal: &Journal, entry: String, space: Space, most_bytes: u64) -> Result<Self> {
        let saved: Option<SavedSink> = journal.get(&entry)?;
        let progress = saved.as_ref().map(|saved| saved.progress.clone()).unwrap_or_default();
        let saved = saved.map(|saved| saved.scatter);
        Ok(Self { entry, space, most_bytes, progress, saved, scatter: None })
    }

    pub fn into_scatter(mut self, ctx: &RankContext) -> Result<Scatter> {
        self.scatter.take().map_or_else(|| self.open_scatter(ctx), Ok)
    }

    fn open_scatter(&self, ctx: &RankContext) -> Result<Scatter> {
        match &self.saved {
            Some(saved) => Scatter::reopen(ctx, &self.entry, saved),
            None => Scatter::create(
                ctx,
                &self.entry,
                SampleValue::WIDTH,
                self.space,
                window_len(ctx.share()),
            ),
        }
    }

    fn scatter(&self) -> &Scatter {
        self.scatter.as_ref().expect("a sink is prepared before it is used")
    }
}

impl RowSink<SampleValue> for ToSamples {
    fn progress(&self) -> SortProgress {
        self.progress.clone()
    }

    fn needs(&self, share: usize) -> SinkNeeds {
        let (buckets, bytes) = match &self.scatter {
            Some(scatter) => (scatter.buckets(), scatter.bytes()),
            None => (Scatter::buckets_for(share, self.space, window_len(share)), 0),
        };
        SinkNeeds {
            kind: Sink::Scatter { buckets },
            scratch_bytes: self.most_bytes.saturating_sub(bytes),
        }
    }

    fn wants(&self) -> SinkWants {
        SinkWants { hints: false, scratch_bytes: self.most_bytes }
    }

    fn routes(&self) -> bool {
        true
    }

    fn prepare(&mut self, ctx: &RankContext) -> Result<()> {
        self.scatter = Some(self.open_scatter(ctx)?);
        Ok(())
    }

    fn writer<'a>(&'a self, worker: &'a Worker) -> Result<Box<dyn RowWriter<SampleValue> + 'a>> {
        Ok(Box::new(self.scatter().sender(worker)?))
    }

    fn commit(
        &mut self,
        ctx: &RankContext,
        journal: &Journal,
        next: SortProgress,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        self.progress = next.clone();
        let saved = SavedSink { progress: next, scatter: self.scatter().save()? };
        journal.commit(ctx, &self.entry, &saved, consumed)
    }
}

impl RowWriter<SampleValue> for BucketRouter<'_> {
    fn seek(&mut self, _: u64) -> Result<()> {
        self.poll()
    }

    fn push(&mut self, rows: &[SampleValue], (): ()) -> Result<()> {
        BucketRouter::push(self, SampleValue::words_of(rows))
    }

    fn finish(self: Box<Self>) -> Result<()> {
        BucketRouter::finish(*self)
    }
}

/// Runs on each worker of a step. For each chunk that the worker claims, it calls `visit` with the
/// chunk's slot and the values that were scattered to the chunk.
pub(crate) fn drain(
    worker: &Worker,
    scatter: &Scatter,
    addresses: &Addresses,
    mut visit: impl FnMut(u64, &[u64]) -> Result<()>,
) -> Result<()> {
    let room =
        window_len(worker.budget.total()).min(worker.budget.free() as u64 * EIGHTHS_OF_FREE / 8);
    let len = scatter.window(room);
    let mut values = worker.budget.reserve("scattered values", len as usize)?;
    let unit = 1 << addresses.unit_bits;
    scatter.drain(worker, len, &mut |window| {
        // A chunk's indices have no gaps, so the greatest index gives their number.
        let mut counts = vec![0; len as usize / unit];
        let values = &mut values[..];
        window.each(|index, words| {
            values[index] = SampleValue::from_words(words).value;
            let count = &mut counts[index >> addresses.unit_bits];
            *count = (*count).max((index & (unit - 1)) + 1);
        })?;
        let chunks = addresses.slots(&window.indices).zip(values.chunks_exact(unit));
        for ((slot, values), count) in chunks.zip(counts) {
            visit(slot, &values[..count])?;
            worker.watch.advance(1);
        }
        Ok(())
    })
}
