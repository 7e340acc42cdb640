//! Creating, saving and reopening a scatter, and sending records to it.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::{
    layout::{Scatter, Space},
    ranges::{AllRanges, Owners, Ranges},
    sizing::{SENDER_SHARE_DIVISOR, WIDE_SHARE_DIVISOR},
};
use crate::{
    RankContext, Record, Result, Worker,
    budget::Workers,
    router::{AllBuckets, BucketRouter, Destinations, Outbox},
    scratch::{Place, SavedSpill, Shape, Spill},
};

/// What a rank tells the others about its buckets.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct RankLayout {
    shift: u64,
    buckets: u64,
    extent_words: u64,
    units: u64,
}

impl Record for RankLayout {}

/// Where a scatter's records lie.
#[derive(Clone, Copy)]
pub enum Home<'a> {
    /// In the files of the journal's entry with this name.
    Entry(&'a str),
    /// In this many words of the budget. Records that do not fit go to files with no name.
    Memory { words: usize },
}

/// What the journal keeps in order to reopen a scatter.
#[derive(Clone, Serialize, Deserialize)]
pub struct SavedScatter {
    spill: SavedSpill,
    space: Space,
    ranges: Ranges,
}

impl Scatter {
    /// Creates a scatter in the files of the journal entry `name`, for records of `width` words and
    /// windows of up to `window` indices. Collective.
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

    /// Creates a **wide** scatter, whose senders take much of their workers' memory. A bucket has
    /// `window` indices, as far as a sender has buffers for so many buckets. Collective.
    pub fn create_wide(
        ctx: &RankContext,
        home: Home,
        shape: Shape,
        space: Space,
        window: u64,
    ) -> Result<Self> {
        let threads = ctx.threads();
        let taken = if let Home::Memory { words } = home { words } else { 0 };
        let share = ctx.comm.min(((ctx.budget.free() - taken) / threads) as u64)? as usize;
        let least_len = ctx.comm.max(space.len.div_ceil(Self::most_wide_fan_out(share)))?;
        let shift = window.max(least_len).next_power_of_two().ilog2() as usize;
        let buckets = space.len.div_ceil(1 << shift) as usize;
        let workers = Workers { threads, share };
        let spill = match home {
            Home::Entry(name) => Spill::create(&ctx.scratch, name, shape, workers, buckets)?,
            Home::Memory { words } => {
                let mut spill = Spill::at(
                    Place { words, bytes: ctx.scratch.room() },
                    &ctx.scratch,
                    shape,
                    workers,
                    &ctx.budget,
                )?;
                spill.reset(buckets);
                spill
            }
        };
        let ranges = Ranges { index_bits: space.index_bits, width: shape.width, start: 0, shift };
        Ok(Self { sender_divisor: WIDE_SHARE_DIVISOR, ..Self::new(ctx, spill, space, ranges)? })
    }

    /// Reopens the scatter of the journal entry `name`. Collective.
    pub fn reopen(ctx: &RankContext, name: &str, saved: &SavedScatter) -> Result<Self> {
        let spill = Spill::reopen(&ctx.scratch, name, ctx.workers(), &saved.spill)?;
        Self::new(ctx, spill, saved.space, saved.ranges)
    }

    fn new(ctx: &RankContext, spill: Spill, space: Space, ranges: Ranges) -> Result<Self> {
        let all = ctx.comm.all_gather_record(RankLayout {
            shift: ranges.shift as u64,
            buckets: spill.buckets() as u64,
            extent_words: spill.extent_words as u64,
            units: space.len >> space.unit_bits,
        })?;
        let least = |field: fn(&RankLayout) -> u64| all.iter().map(field).min().unwrap_or(0);
        let is_alike = all.iter().all(|other| other.shift == ranges.shift as u64);
        let all_ranges = is_alike.then(|| AllRanges {
            ranges,
            buckets: all.iter().map(|other| other.buckets as u32).collect(),
            per_rank: all.iter().map(|other| other.buckets as usize).max().unwrap_or(0),
            extent_words: least(|other| other.extent_words) as usize,
            units: least(|other| other.units),
        });
        Ok(Self {
            spill,
            space,
            ranges,
            owners: Owners(ranges),
            all_ranges,
            sender_divisor: SENDER_SHARE_DIVISOR,
        })
    }

    /// Returns what the journal must keep. More records can be added afterwards.
    pub fn save(&self) -> Result<SavedScatter> {
        Ok(SavedScatter { spill: self.spill.save()?, space: self.space, ranges: self.ranges })
    }

    fn destinations(&self, worker: &Worker) -> Destinations<'_> {
        let fits = |all: &&AllRanges| {
            let buckets = (worker.ranks * all.per_rank) as u64;
            // The estimate of `Scatter::bound` assumes that there are no more buckets than units.
            worker.queues.is_some_and(|queues| {
                Self::has_buffers_for(queues.sizes.share / self.sender_divisor, buckets)
            }) && (1..=all.units).contains(&buckets)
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

    /// Opens a worker's router to this scatter. Every worker of a `RankContext::route` opens one.
    pub fn sender<'a>(&'a self, worker: &'a Worker) -> Result<BucketRouter<'a>> {
        let words = worker.budget.total() / self.sender_divisor;
        BucketRouter::open(worker, self.destinations(worker), words)
    }

    /// Like `sender`, for one record at a time.
    pub fn outbox<'a>(&'a self, worker: &'a Worker) -> Result<Outbox<'a>> {
        Outbox::new(worker, self.sender(worker)?, self.spill.width())
    }

    /// Like `outbox`, for records whose addresses are all on this rank. A worker may have it open
    /// beside a sender.
    pub fn local_outbox<'a>(&'a self, worker: &'a Worker) -> Result<Outbox<'a>> {
        let words = worker.budget.total() / self.sender_divisor;
        let router = BucketRouter::local(worker, self.destinations(worker), words)?;
        Outbox::new(worker, router, self.spill.width())
    }
}
