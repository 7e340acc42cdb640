//! Bringing records to a callback on the rank that owns them, with no spill.

use std::sync::Mutex;

use super::to_owners::ToOwners;
use crate::{
    RankContext, Result, Worker, lock,
    record::batch::{Batch, Emit, Partition},
    scratch::Shape,
};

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
        let receive = &mut |batch: Batch| {
            lock(&receive)(batch.records);
            Ok(())
        };
        let Some(mut to_owners) = ToOwners::open(worker, Shape::plain(width), owners)? else {
            return make(worker, &mut |records| receive(Batch::new(records, &[])));
        };
        make(worker, &mut |records| to_owners.push(Batch::new(records, &[]), receive))?;
        to_owners.finish(receive)
    })?;
    Ok(())
}
