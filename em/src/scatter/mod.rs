//! Bringing records into index order: the routing of the sort, with no comparison.
//!
//! A record's first word is its address: the owning rank, then an index on that rank. A bucket is
//! a range of indices. The owner visits one window of indices at a time, small enough that it can
//! put each record in its place in memory.

mod drain;
mod ranges;
mod sizing;
#[cfg(test)]
mod tests;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

pub use self::drain::Window;
use self::ranges::{AllRanges, Owners, Ranges};
use crate::{
    RankContext, Record, Result, Worker,
    router::{AllBuckets, BucketRouter, Destinations, Outbox},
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

pub struct Scatter {
    spill: Spill,
    space: Space,
    ranges: Ranges,
    owners: Owners,
    /// Unless an earlier run left the ranks with ranges of different lengths.
    all_ranges: Option<AllRanges>,
}

/// What a rank tells the others of its buckets.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Layout {
    shift: u64,
    buckets: u64,
    extent_words: u64,
    units: u64,
}

impl Record for Layout {}

/// What it takes to open a scatter again.
#[derive(Clone, Serialize, Deserialize)]
pub struct SavedScatter {
    spill: SavedSpill,
    space: Space,
    ranges: Ranges,
}

impl Scatter {
    /// A scatter in the files of the journal entry `name`, for windows of up to `window` indices.
    /// Collective.
    pub fn create(
        ctx: &RankContext,
        name: &str,
        width: usize,
        space: Space,
        window: u64,
    ) -> Result<Self> {
        let shift = ctx.comm.max(Self::bucket_bits(ctx.share(), space, window) as u64)? as usize;
        let buckets = space.len.div_ceil(1 << shift) as usize;
        let shape = Shape::plain(width);
        let spill = Spill::create(&ctx.scratch, name, shape, ctx.workers(), buckets)?;
        let ranges = Ranges { index_bits: space.index_bits, width, start: 0, shift };
        Self::new(ctx, spill, space, ranges)
    }

    /// Collective.
    pub fn reopen(ctx: &RankContext, name: &str, saved: &SavedScatter) -> Result<Self> {
        let spill = Spill::reopen(&ctx.scratch, name, ctx.workers(), &saved.spill)?;
        Self::new(ctx, spill, saved.space, saved.ranges)
    }

    fn new(ctx: &RankContext, spill: Spill, space: Space, ranges: Ranges) -> Result<Self> {
        let all = ctx.comm.all_gather_record(Layout {
            shift: ranges.shift as u64,
            buckets: spill.buckets() as u64,
            extent_words: spill.extent_words as u64,
            units: space.len >> space.unit_bits,
        })?;
        let least = |field: fn(&Layout) -> u64| all.iter().map(field).min().unwrap_or(0);
        let is_alike = all.iter().all(|other| other.shift == ranges.shift as u64);
        let all_ranges = is_alike.then(|| AllRanges {
            ranges,
            buckets: all.iter().map(|other| other.buckets as u32).collect(),
            per_rank: all.iter().map(|other| other.buckets as usize).max().unwrap_or(0),
            extent_words: least(|other| other.extent_words) as usize,
            units: least(|other| other.units),
        });
        Ok(Self { spill, space, ranges, owners: Owners(ranges), all_ranges })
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

    fn destinations(&self, worker: &Worker) -> Destinations<'_> {
        let fits = |all: &&AllRanges| {
            let buckets = (worker.ranks * all.per_rank) as u64;
            // `bound` allows for no more buckets than units.
            worker.queues.is_some_and(|queues| Self::has_buffers_for(queues.sizes.share, buckets))
                && (1..=all.units).contains(&buckets)
        };
        let all_buckets = self.all_ranges.as_ref().filter(fits).map(|all| AllBuckets {
            partition: all,
            per_rank: all.per_rank,
            extent_words: all.extent_words,
        });
        Destinations {
            spill: &self.spill,
            owners: &self.owners,
            buckets: &self.ranges,
            all_buckets,
        }
    }

    /// For each worker of a `RankContext::route`.
    pub fn sender<'a>(&'a self, worker: &'a Worker) -> Result<BucketRouter<'a>> {
        let words = Self::sender_words(worker.budget.total());
        BucketRouter::open(worker, self.destinations(worker), words)
    }

    /// The same, for one record at a time.
    pub fn outbox<'a>(&'a self, worker: &'a Worker) -> Result<Outbox<'a>> {
        Outbox::new(worker, self.sender(worker)?, self.spill.width())
    }

    /// For records with this rank's addresses. A worker may have it beside a sender.
    pub fn local_outbox<'a>(&'a self, worker: &'a Worker) -> Result<Outbox<'a>> {
        let words = Self::sender_words(worker.budget.total());
        let router = BucketRouter::local(worker, self.destinations(worker), words)?;
        Outbox::new(worker, router, self.spill.width())
    }
}
