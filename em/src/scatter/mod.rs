//! Bringing records into index order: the routing of the sort, with no comparison.
//!
//! A record's first word is its address: the owning rank, then an index on that rank. A bucket is
//! a range of indices. The owner visits one window of indices at a time, small enough that it can
//! put each record in its place in memory.

mod drain;
mod sizing;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use self::drain::Window;
use crate::{
    RankContext, Result, Worker,
    router::{BucketRouter, NOWHERE, Partition},
    scratch::{SavedSpill, Shape, Spill},
};

/// The indices of a scatter. All ranks agree on `index_bits`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Space {
    /// An address is `rank << index_bits | index`.
    pub index_bits: usize,
    /// The number of indices on this rank.
    pub len: u64,
    /// A window is a multiple of `1 << unit_bits` indices.
    pub unit_bits: usize,
}

/// Buckets of `1 << shift` indices, from `start` on.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Ranges {
    index_bits: usize,
    width: usize,
    start: u64,
    shift: usize,
}

impl Ranges {
    fn index(&self, record: &[u64]) -> u64 {
        record[0] & ((1 << self.index_bits) - 1)
    }
}

impl Partition for Ranges {
    fn owners(&self, records: &[u64], owners: &mut [u32]) {
        for (owner, record) in owners.iter_mut().zip(records.chunks_exact(self.width)) {
            *owner = (record[0] >> self.index_bits) as u32;
        }
    }

    fn buckets(&self, records: &[u64], buckets: &mut [u32]) {
        for (bucket, record) in buckets.iter_mut().zip(records.chunks_exact(self.width)) {
            let number = self.index(record).wrapping_sub(self.start) >> self.shift;
            *bucket = number.min(NOWHERE.into()) as u32;
        }
    }
}

pub struct Scatter {
    spill: Spill,
    space: Space,
    ranges: Ranges,
}

/// What it takes to open a scatter again.
#[derive(Clone, Serialize, Deserialize)]
pub struct SavedScatter {
    spill: SavedSpill,
    space: Space,
    ranges: Ranges,
}

impl Scatter {
    /// A scatter in the files of the journal entry `name`, for windows of up to `window` indices.
    pub fn create(
        ctx: &RankContext,
        name: &str,
        width: usize,
        space: Space,
        window: u64,
    ) -> Result<Self> {
        let share = ctx.share();
        let shift = Self::bucket_bits(share, space, window);
        let buckets = space.len.div_ceil(1 << shift) as usize;
        let shape = Shape::plain(width);
        let spill = Spill::create(&ctx.scratch, name, shape, ctx.workers(), buckets)?;
        let ranges = Ranges { index_bits: space.index_bits, width, start: 0, shift };
        Ok(Self { spill, space, ranges })
    }

    pub fn reopen(ctx: &RankContext, name: &str, saved: &SavedScatter) -> Result<Self> {
        let spill = Spill::reopen(&ctx.scratch, name, ctx.workers(), &saved.spill)?;
        Ok(Self { spill, space: saved.space, ranges: saved.ranges })
    }

    /// For the journal. More records can be added afterwards.
    pub fn save(&self) -> Result<SavedScatter> {
        Ok(SavedScatter { spill: self.spill.save()?, space: self.space, ranges: self.ranges })
    }

    pub fn buckets(&self) -> u64 {
        self.spill.buckets() as u64
    }

    /// The bytes of scratch that the records so far take.
    pub fn bytes(&self) -> u64 {
        self.spill.files.bytes()
    }

    /// For each worker of a `RankContext::route`.
    pub fn sender<'a>(&'a self, worker: &'a Worker) -> Result<BucketRouter<'a>> {
        let words = Self::sender_words(worker.budget.total());
        BucketRouter::open(worker, &self.ranges, &self.spill, words)
    }

    /// For records with this rank's addresses. A worker may have it beside a sender.
    pub fn local_sender<'a>(&'a self, worker: &'a Worker) -> Result<BucketRouter<'a>> {
        let words = Self::sender_words(worker.budget.total());
        BucketRouter::local(worker, &self.ranges, &self.spill, words)
    }
}
