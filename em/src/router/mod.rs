//! Routing a record to its bucket: to the rank that owns it, and then into that rank's spill.
//!
//! Records cross the network as extents, each behind a `frame`. A [`BucketRouter`] takes one of two
//! routes. If a worker has buffers for the buckets of all ranks, it makes the very extents that
//! their owners store (`direct`). Otherwise it packs the records by rank, and the owner regroups
//! them into buckets (`to_owners`). An [`Outbox`] feeds a router one record at a time, and
//! `deliver` brings records to a callback in place of a spill.

mod bucket_router;
mod deliver;
mod direct;
mod frame;
mod outbox;
#[cfg(test)]
mod tests;
mod to_owners;

pub use self::{bucket_router::BucketRouter, deliver::gather, outbox::Outbox};
pub(crate) use self::{bucket_router::Destinations, deliver::deliver, direct::AllBuckets};
pub use crate::record::batch::{BATCH, Batch, Emit};
pub(crate) use crate::record::batch::{NOWHERE, Partition};
