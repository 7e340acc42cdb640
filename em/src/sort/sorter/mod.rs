//! Going from wave to wave: distributing each wave's records, and finding its rows.
//!
//! `state` defines the sorter, `choose` picks the next wave, and `summary` tells the ranks where
//! their parts of a wave begin.

mod choose;
mod state;
mod summary;

pub use self::state::Sorter;
use self::{choose::ChosenWave, summary::RankSummary};
use super::{
    bucket_part::{BucketStart, bucket_starts},
    classify::{Bounds, WaveSplitters},
    scan::{Distributor, PartRanges, between},
    sizing::{RankMeans, SortResources},
    task::{SortProgress, SortTask},
    wave::Wave,
};
use crate::{
    Error, ErrorKind, RankContext, Result,
    budget::Workers,
    failpoint,
    router::{AllBuckets, Destinations},
    scratch::Spill,
};

/// A wave may have this many times as many records for each row as the wave before.
const RECORDS_DRIFT: f64 = 1.2;

impl<'a> Sorter<'a> {
    pub fn new(
        ctx: &'a RankContext<'a>,
        task: SortTask<'a>,
        progress: SortProgress,
    ) -> Result<Self> {
        let comm = ctx.comm;
        let demand = task.demand;
        let threads = ctx.threads();
        let mine = (demand.count - progress.row).div_ceil(comm.size() as u64);
        let means = RankMeans {
            ranks: comm.size(),
            threads,
            free: ctx.budget.free(),
            room: ctx.scratch.room(),
        };
        let (storage, spare) = demand.storage(mine, means);
        let own = demand.resources(means, storage);
        let least = SortResources {
            threads: comm.max(threads as u64)? as usize,
            share: comm.min(own.share as u64)? as usize,
            capacity: comm.min(own.capacity)?,
            drawn: comm.min(own.drawn)?,
            is_in_memory: comm.any(own.is_in_memory)?,
            ..own
        };
        Ok(Self {
            ctx,
            task,
            progress,
            least,
            storage,
            spill: None,
            split_room: spare,
            fill: 1.0,
            draws: 0,
            sampled: None,
        })
    }

    /// Takes the last wave's spill, or opens a new spill, with `buckets` empty buckets.
    fn take_spill(&mut self, buckets: usize) -> Result<Spill> {
        let ctx = self.ctx;
        let shape = self.task.order.shape;
        let workers = Workers { threads: ctx.threads(), share: self.least.share };
        let open = || Spill::at(self.storage, &ctx.scratch, shape, workers, &ctx.budget);
        let mut spill = self.spill.take().map_or_else(open, Ok)?;
        spill.reset(buckets);
        Ok(spill)
    }

    /// Distributes the next wave, if rows are left. Collective.
    pub fn next_wave(&mut self) -> Result<Option<Wave<'_>>> {
        let comm = self.ctx.comm;
        while self.progress.row < self.task.demand.count {
            let ChosenWave { bounds, splitters, records } = self.choose_wave()?;
            let spill = self.take_spill(splitters.buckets.len())?;
            let distribute = || self.distribute(&bounds, &splitters, &spill);
            let made =
                comm.all_gather_word(self.ctx.watch.advance_during(records, 1, distribute)?)?;
            failpoint("wave-distributed");

            let splitters = splitters.buckets;
            let summaries = comm.all_gather_record(RankSummary::of(&splitters, &spill))?;
            self.learn_tails(&summaries)?;
            if summaries.iter().any(|rank| rank.overflowed != 0) {
                drop(spill);
                self.aim_lower(bounds, summaries.iter().map(|rank| rank.count).sum())?;
                continue;
            }
            let first = self.start_after(comm.before_mine(&summaries));
            self.advance(bounds, splitters.len(), &summaries, &made)?;
            let spill = self.spill.insert(spill);
            return Ok(Some(Wave {
                order: self.task.order,
                spill,
                starts: bucket_starts(&splitters, spill, first),
                splitters,
                split_room: self.split_room / self.ctx.threads() as u64,
                next: self.progress.clone(),
                splits: 0.into(),
            }));
        }
        Ok(None)
    }

    /// Takes the number of records for each row from the wave that has just been distributed.
    /// Collective.
    fn learn_tails(&mut self, summaries: &[RankSummary]) -> Result<()> {
        let Some(tails) = &mut self.task.demand.tails else { return Ok(()) };
        let sum =
            |field: fn(&RankSummary) -> u64| summaries.iter().map(field).sum::<u64>().max(1) as f64;
        tails.records_per_row = sum(|rank| rank.records) / sum(|rank| rank.count);
        self.least.demand = self.task.demand.with_more_records(RECORDS_DRIFT);
        self.least.capacity = self.ctx.comm.min(self.least.demand.capacity(self.storage))?;
        Ok(())
    }

    /// The position in the whole order after the current wave's first few ranks, whose `summaries`
    /// are given.
    fn start_after(&self, summaries: &[RankSummary]) -> BucketStart {
        let start = BucketStart { row: self.progress.row, family_row: self.progress.family_row };
        summaries.iter().fold(start, |start, rank| rank.end(start))
    }

    /// Moves the progress past a wave with `buckets` buckets on each rank. `made` has the number of
    /// rows that each rank made for the wave.
    fn advance(
        &mut self,
        bounds: Bounds,
        buckets: usize,
        summaries: &[RankSummary],
        made: &[u64],
    ) -> Result<()> {
        let end = self.start_after(summaries);
        if bounds.upper.is_none() != (end.row == self.task.demand.count) {
            let message = format!("sorted {} rows of {}", end.row, self.task.demand.count);
            return Err(Error::new(ErrorKind::Internal, message));
        }
        let mean = made.iter().sum::<u64>().max(1) as f64 / made.len() as f64;
        let most = made.iter().copied().max().unwrap_or(0);
        let progress = &mut self.progress;
        progress.row = end.row;
        progress.family_row = end.family_row;
        progress.record = bounds.upper;
        progress.waves += 1;
        progress.records += summaries.iter().map(|rank| rank.records).sum::<u64>();
        progress.buckets += (buckets * summaries.len()) as u64;
        progress.spilled_bytes += summaries.iter().map(|rank| rank.spilled_bytes).sum::<u64>();
        progress.imbalance = progress.imbalance.max(most as f64 / mean);
        Ok(())
    }

    /// Brings a wave's records to the buckets of all ranks, and returns how many rows this rank
    /// made.
    fn distribute(&self, bounds: &Bounds, splitters: &WaveSplitters, spill: &Spill) -> Result<u64> {
        let source = self.task.source;
        let pick = between(bounds, &self.task.order);
        let parts = &PartRanges::new(source.parts(), self.ctx.threads());
        let all_buckets = splitters.all_buckets.as_ref().map(|partition| AllBuckets {
            partition,
            per_rank: splitters.buckets.len(),
            extent_words: Spill::extent_words_in(
                self.least.share,
                spill.shape,
                self.least.is_in_memory,
            ),
        });
        let to = Destinations {
            spill,
            owners: &splitters.ranks,
            buckets: &splitters.buckets,
            all_buckets,
        };
        let made =
            self.ctx.route(|worker| source.distribute(Distributor { worker, pick, to, parts }))?;
        Ok(made.iter().sum())
    }
}
