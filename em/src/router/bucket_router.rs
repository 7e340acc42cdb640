//! One worker's router, which takes records to their buckets by either route.

use super::{
    direct::{AllBuckets, DirectRouter},
    to_owners::ToOwners,
};
use crate::{
    Result, Worker,
    record::batch::{Batch, Partition},
    scratch::{Spill, SpillWriter},
};

/// Where the records of a step go.
#[derive(Clone, Copy)]
pub(crate) struct Destinations<'a> {
    pub spill: &'a Spill,
    pub owners: &'a dyn Partition,
    /// Assigns this rank's own records to its buckets.
    pub buckets: &'a dyn Partition,
    /// Present if every worker of every rank has buffers for the buckets of all ranks.
    pub all_buckets: Option<AllBuckets<'a>>,
}

/// Takes one worker's records to their buckets, on whichever rank those are.
pub struct BucketRouter<'a>(Route<'a>);

enum Route<'a> {
    Direct(DirectRouter<'a>),
    ByOwner {
        /// `None` if all records belong to this rank.
        to_owners: Option<ToOwners<'a>>,
        writer: SpillWriter<'a>,
        buckets: &'a dyn Partition,
    },
}

impl<'a> BucketRouter<'a> {
    /// Opens a router that reserves at most `words` of the worker's budget, besides what the
    /// exchange takes.
    pub(crate) fn open(worker: &'a Worker, to: Destinations<'a>, words: usize) -> Result<Self> {
        Self::open_with(worker, to, || words)
    }

    /// Opens a router that reserves all but `left` of the worker's free words.
    pub(crate) fn leaving(worker: &'a Worker, to: Destinations<'a>, left: usize) -> Result<Self> {
        Self::open_with(worker, to, || worker.budget.free().saturating_sub(left))
    }

    /// `words` is asked for the buckets' words once the exchange has its buffers.
    fn open_with(
        worker: &'a Worker,
        to: Destinations<'a>,
        words: impl Fn() -> usize,
    ) -> Result<Self> {
        let Destinations { spill, owners, buckets, all_buckets } = to;
        if let Some(all_buckets) = all_buckets
            && let Some(direct) = DirectRouter::open(worker, spill, all_buckets, words())?
        {
            return Ok(Self(Route::Direct(direct)));
        }
        let to_owners = ToOwners::open(worker, spill.shape, owners)?;
        let writer = SpillWriter::open(worker, spill, words())?;
        Ok(Self(Route::ByOwner { to_owners, writer, buckets }))
    }

    /// Opens a router for records that all belong to this rank. It takes no part in an exchange.
    pub(crate) fn local(worker: &'a Worker, to: Destinations<'a>, words: usize) -> Result<Self> {
        let writer = SpillWriter::open(worker, to.spill, words)?;
        Ok(Self(Route::ByOwner { to_owners: None, writer, buckets: to.buckets }))
    }

    /// Routes records that have no tails.
    pub fn push(&mut self, records: &[u64]) -> Result<()> {
        self.push_batch(Batch::new(records, &[]))
    }

    /// Routes records whose tails have at most `most_items` items each.
    pub fn push_batch(&mut self, batch: Batch) -> Result<()> {
        match &mut self.0 {
            Route::Direct(direct) => direct.push(batch),
            Route::ByOwner { to_owners: None, writer, buckets } => writer.push(batch, *buckets),
            Route::ByOwner { to_owners: Some(to_owners), writer, buckets } => {
                to_owners.push(batch, &mut |own| writer.push(own, *buckets))
            }
        }
    }

    /// The most items that a tail may have on this route, whatever its shape allows. Any route takes a
    /// record of 32 words, with its tail.
    pub fn most_items(&self) -> usize {
        match &self.0 {
            Route::ByOwner { to_owners: Some(to_owners), .. } => to_owners.most_items(),
            _ => usize::MAX,
        }
    }

    /// Stores the records that have arrived from other ranks, as `push` also does. Call it between
    /// tasks, so that other ranks need not wait while this rank makes no records.
    pub fn poll(&mut self) -> Result<()> {
        self.push(&[])
    }

    /// Waits for all ranks, and writes out this worker's buffers.
    pub fn finish(self) -> Result<()> {
        match self.0 {
            Route::Direct(direct) => direct.finish(),
            Route::ByOwner { to_owners, mut writer, buckets } => {
                if let Some(to_owners) = to_owners {
                    to_owners.finish(&mut |own| writer.push(own, buckets))?;
                }
                writer.finish(buckets)
            }
        }
    }
}
