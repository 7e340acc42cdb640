//! Where a sort's rows go. A row is a pair of words: a label, and a value that depends on the sort.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_em::{
    RankContext, Result, Worker,
    journal::Journal,
    router::BucketRouter,
    scatter::{SavedScatter, Scatter, Space},
    sort::SortProgress,
};

use super::names;

/// Takes rows wave by wave, and keeps in the journal how far it has come.
pub trait RowSink: Sync {
    fn cursor(&self) -> SortProgress;
    /// The words of a worker's share that a stream takes, besides a post.
    fn stream_words(&self, share: usize) -> usize;
    /// The scratch that it will yet take on this rank.
    fn bytes_to_come(&self) -> u64;
    /// Whether its streams post records to other ranks.
    fn posts(&self) -> bool;
    /// Whether its rows carry hints for the LCP array.
    fn takes_hints(&self) -> bool {
        false
    }
    /// Opens its files, which it does not hold while deeper levels are at work.
    fn prepare(&mut self, ctx: &RankContext) -> Result<()>;
    /// Begins a wave, in which this rank has these rows.
    fn begin(&mut self, rows: Range<u64>) -> Result<()>;
    fn open<'a>(&'a self, worker: &'a Worker) -> Result<Box<dyn RowWriter + 'a>>;
    /// Makes the wave durable, and deletes the steps that are `consumed`. Collective.
    fn commit(
        &mut self,
        ctx: &RankContext,
        journal: &Journal,
        next: SortProgress,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()>;
}

/// One worker's way into an outlet.
pub trait RowWriter {
    /// The rows that follow begin at `row`.
    fn seek(&mut self, row: u64) -> Result<()>;
    fn push(&mut self, pairs: &[u64]) -> Result<()>;
    fn finish(self: Box<Self>) -> Result<()>;
}

/// Runs `fill` on every worker, each with a stream for this rank's `rows`. Collective.
pub fn pour(
    ctx: &RankContext,
    outlet: &mut dyn RowSink,
    rows: Range<u64>,
    fill: impl Fn(&Worker, &mut dyn RowWriter) -> Result<()> + Sync,
) -> Result<()> {
    outlet.begin(rows)?;
    let body = |worker: &Worker| {
        let mut stream = outlet.open(worker)?;
        fill(worker, &mut *stream)?;
        stream.finish()
    };
    if outlet.posts() { ctx.route(body) } else { ctx.run(body) }.map(drop)
}

/// Scatters values to the samples that the labels address.
pub struct ToSamples {
    entry: String,
    space: Space,
    /// The most scratch that all of this rank's values take.
    bound: u64,
    cursor: SortProgress,
    saved: Option<SavedScatter>,
    scatter: Option<Scatter>,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    cursor: SortProgress,
    scatter: SavedScatter,
}

impl ToSamples {
    /// Goes on from the journal's `entry`, if there is one.
    pub fn open(journal: &Journal, entry: String, space: Space, bound: u64) -> Result<Self> {
        let (cursor, saved) =
            journal.get::<Saved>(&entry)?.map(|saved| (saved.cursor, saved.scatter)).unzip();
        Ok(Self { entry, space, bound, cursor: cursor.unwrap_or_default(), saved, scatter: None })
    }

    pub fn into_scatter(mut self, ctx: &RankContext) -> Result<Scatter> {
        self.scatter.take().map_or_else(|| self.open_scatter(ctx), Ok)
    }

    fn open_scatter(&self, ctx: &RankContext) -> Result<Scatter> {
        match &self.saved {
            Some(saved) => Scatter::reopen(ctx, &self.entry, saved),
            None => Scatter::create(ctx, &self.entry, 2, self.space, names::window(ctx.share())),
        }
    }

    fn scatter(&self) -> &Scatter {
        self.scatter.as_ref().expect("an outlet is prepared before it is used")
    }
}

impl RowSink for ToSamples {
    fn cursor(&self) -> SortProgress {
        self.cursor.clone()
    }

    fn stream_words(&self, share: usize) -> usize {
        Scatter::sender_words(share)
    }

    fn bytes_to_come(&self) -> u64 {
        self.bound.saturating_sub(self.scatter().bytes())
    }

    fn posts(&self) -> bool {
        true
    }

    fn prepare(&mut self, ctx: &RankContext) -> Result<()> {
        self.scatter = Some(self.open_scatter(ctx)?);
        Ok(())
    }

    fn begin(&mut self, _: Range<u64>) -> Result<()> {
        Ok(())
    }

    fn open<'a>(&'a self, worker: &'a Worker) -> Result<Box<dyn RowWriter + 'a>> {
        Ok(Box::new(self.scatter().sender(worker)?))
    }

    fn commit(
        &mut self,
        ctx: &RankContext,
        journal: &Journal,
        next: SortProgress,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        self.cursor = next.clone();
        journal.commit(
            ctx,
            &self.entry,
            &Saved { cursor: next, scatter: self.scatter().save()? },
            consumed,
        )
    }
}

impl RowWriter for BucketRouter<'_> {
    fn seek(&mut self, _: u64) -> Result<()> {
        self.poll()
    }

    fn push(&mut self, pairs: &[u64]) -> Result<()> {
        BucketRouter::push(self, pairs)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        BucketRouter::finish(*self)
    }
}
