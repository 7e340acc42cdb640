//! Routing a record to its bucket: to the rank that owns it, and then into that rank's spill.
//!
//! Records cross the network as extents, each behind a `frame`. A [`BucketRouter`] takes one of two
//! routes. If a worker has buffers for the buckets of all ranks, it makes the very extents that
//! their owners store (`direct`). Otherwise it packs the records by rank, and the owner regroups
//! them into buckets (`to_owners`). An [`Outbox`] feeds a router one record at a time, and
//! `deliver` brings records to a callback in place of a spill.

mod direct;
mod frame;
mod outbox;
#[cfg(test)]
mod tests;
mod to_owners;

use std::sync::Mutex;

use self::direct::DirectRouter;
pub use self::outbox::Outbox;
pub(crate) use self::{direct::AllBuckets, to_owners::ToOwners};
use crate::{
    RankContext, Result, Worker, lock,
    scratch::{Shape, Spill, SpillWriter},
};

/// Records are classified this many at a time, so that the arrays of results fit the stack.
pub const BATCH: usize = 256;
/// The owner or bucket of a record that is to be dropped.
pub(crate) const NOWHERE: u32 = u32::MAX;

/// A callback that takes a batch of whole records.
pub type Emit<'a> = &'a mut dyn FnMut(&[u64]) -> Result<()>;

/// Assigns records to parts, which are either ranks or buckets.
pub(crate) trait Partition: Sync {
    /// Writes each record's part into `parts`. A call gets at most `BATCH` records.
    fn classify(&self, records: &[u64], parts: &mut [u32]);
    /// Counts the `records` that have some property. A spill sums this over each bucket.
    fn tally(&self, _bucket: usize, _records: &[u64]) -> u64 {
        0
    }
}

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
        let Destinations { spill, owners, buckets, all_buckets } = to;
        if let Some(all_buckets) = all_buckets
            && let Some(direct) = DirectRouter::open(worker, spill, all_buckets, words)?
        {
            return Ok(Self(Route::Direct(direct)));
        }
        let to_owners = ToOwners::open(worker, spill.shape, owners)?;
        let writer = SpillWriter::open(worker, spill, words)?;
        Ok(Self(Route::ByOwner { to_owners, writer, buckets }))
    }

    /// Opens a router for records that all belong to this rank. It takes no part in an exchange.
    pub(crate) fn local(worker: &'a Worker, to: Destinations<'a>, words: usize) -> Result<Self> {
        let writer = SpillWriter::open(worker, to.spill, words)?;
        Ok(Self(Route::ByOwner { to_owners: None, writer, buckets: to.buckets }))
    }

    pub fn push(&mut self, records: &[u64]) -> Result<()> {
        match &mut self.0 {
            Route::Direct(direct) => direct.push(records),
            Route::ByOwner { to_owners: None, writer, buckets } => writer.push(records, *buckets),
            Route::ByOwner { to_owners: Some(to_owners), writer, buckets } => {
                to_owners.push(records, &mut |own| writer.push(own, *buckets))
            }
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
                writer.finish(Some(buckets))
            }
        }
    }
}

struct AllToRoot;

impl Partition for AllToRoot {
    fn classify(&self, _: &[u64], owners: &mut [u32]) {
        owners.fill(0);
    }
}

/// Runs `make` on all workers of all ranks, and passes the records that it emits to `receive` on
/// rank 0. Collective.
pub fn gather(
    ctx: &RankContext,
    width: usize,
    make: impl Fn(&Worker, Emit) -> Result<()> + Sync,
    receive: impl FnMut(&[u64]) + Send,
) -> Result<()> {
    deliver(ctx, width, &AllToRoot, make, receive)
}

/// Like `gather`, but each record goes to `receive` on the rank that `owners` assigns it to.
pub(crate) fn deliver(
    ctx: &RankContext,
    width: usize,
    owners: &dyn Partition,
    make: impl Fn(&Worker, Emit) -> Result<()> + Sync,
    receive: impl FnMut(&[u64]) + Send,
) -> Result<()> {
    let receive = Mutex::new(receive);
    ctx.route(|worker| {
        let receive = &mut |records: &[u64]| {
            lock(&receive)(records);
            Ok(())
        };
        let Some(mut to_owners) = ToOwners::open(worker, Shape::plain(width), owners)? else {
            return make(worker, receive);
        };
        make(worker, &mut |records| to_owners.push(records, receive))?;
        to_owners.finish(receive)
    })?;
    Ok(())
}
