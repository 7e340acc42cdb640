//! Sorting the records that a source can make again and again, in waves.
//!
//! A wave is a range of the order, as large as scratch allows. One scan of the source makes the
//! wave's records and sends each to the rank that owns its bucket. Then every rank sorts its
//! buckets one at a time. So a record crosses the network once, is written once and read once.
//! With no room on disk the buckets stay in memory, and there are as many scans as that takes.
//!
//! Chance decides only the speed: a wave that overflows is drawn again, narrower, and a bucket
//! that does not fit is split again.

mod classify;
mod in_memory;
mod order;
mod sample;
mod search;
mod sizing;
#[cfg(test)]
mod tests;
mod wave;

use std::sync::Mutex;

use serde::{Deserialize, Serialize};

use self::{
    classify::{Bounds, Router},
    sample::SplitterSample,
    sizing::{SortResources, Store},
    wave::Place,
};
pub use self::{
    order::{Order, Prefix, Ties, prefix_mask},
    sizing::{Demand, Outline},
    wave::{Sorted, Wave},
};
use crate::{
    Budget, Error, ErrorKind, RankContext, Result, lock,
    router::{BucketRouter, Emit},
    scratch::Spill,
};

/// The records drawn for each bucket. Its size then varies by about a tenth.
const OVERSAMPLING: f64 = 128.0;

/// Which records of a part to make.
#[derive(Clone, Copy)]
pub enum Pick<'a> {
    /// Each one with this probability.
    Random { rate: f64, seed: u64 },
    /// At least those from one record up to another, where there is a bound. Their first words are
    /// from `least` to `greatest`, inclusive.
    Between { least: u64, greatest: u64, lower: Option<&'a [u64]>, upper: Option<&'a [u64]> },
}

/// One rank's records, in parts that can be made independently.
pub trait RecordSource: Sync {
    fn parts(&self) -> u64;

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>>;
}

/// One worker's way through a source.
pub trait Scan {
    fn part(&mut self, part: u64, pick: Pick, emit: Emit) -> Result<()>;
}

/// How far a sort has come, and what it took. It does not depend on the rank or its means.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SortProgress {
    pub row: u64,
    group_row: u64,
    /// The record of that row.
    record: Option<Vec<u64>>,
    pub waves: u64,
    pub buckets: u64,
    pub spilled_bytes: u64,
    /// The largest share of a wave's records that a rank made, over the mean.
    pub imbalance: f64,
}

impl SortProgress {
    /// The cursor after rows that were sorted some other way.
    pub fn at_end(rows: u64) -> Self {
        Self { row: rows, ..Self::default() }
    }
}

/// What to sort.
pub struct SortTask<'a> {
    pub source: &'a dyn RecordSource,
    pub order: Order<'a>,
    pub demand: Demand,
}

pub struct Sorter<'a> {
    ctx: &'a RankContext<'a>,
    job: SortTask<'a>,
    cursor: SortProgress,
    spill: Spill,
    /// The scratch left for splitting buckets.
    spare: u64,
    /// The share of the spill that a wave aims to fill. It falls with each overflow.
    trust: f64,
    draws: u64,
    guide: Option<Guide>,
}

/// A sample of the order from the cursor up to `upper`, of which `used` lie behind the cursor.
struct Guide {
    sample: SplitterSample,
    used: u64,
    upper: Option<Vec<u64>>,
}

impl<'a> Sorter<'a> {
    pub fn new(ctx: &'a RankContext<'a>, job: SortTask<'a>, cursor: SortProgress) -> Result<Self> {
        let (shape, left) = (job.order.shape, job.demand.count - cursor.row);
        let (store, spare) = job.demand.store(
            left.div_ceil(ctx.comm.size() as u64),
            ctx.budget.free(),
            ctx.scratch.room(),
        );
        let spill = match store {
            Store::Memory(words) => {
                Spill::in_memory(ctx.budget.reserve("a wave", words)?, shape, ctx.share())
            }
            Store::Disk(limit) => {
                Spill::unnamed(&ctx.scratch, shape, ctx.share(), ctx.threads(), limit)?
            }
        };
        Ok(Self { ctx, job, cursor, spill, spare, trust: 1.0, draws: 0, guide: None })
    }

    /// Distributes the next wave, if rows are left. Collective.
    pub fn next_wave(&mut self) -> Result<Option<Wave<'_>>> {
        let (comm, order) = (self.ctx.comm, self.job.order);
        while self.cursor.row < self.job.demand.count {
            let (bounds, router) = self.choose()?;
            self.spill.reset(router.buckets.len());
            let made = comm.all_gather_word(self.distribute(&bounds, &router)?)?;
            crate::failpoint("wave-distributed");

            // Each rank's count, and how far before its end its last group begins, if it begins there.
            let own = Place { row: 1 << 62, group_row: 0 };
            let end = wave::places(&router.buckets, &self.spill, own)[router.buckets.len()];
            let back = if end.group_row == 0 { u64::MAX } else { end.row - end.group_row };
            let overflowed = self.spill.overflowed();
            let on_disk = if self.spill.on_disk() { self.spill.bytes() } else { 0 };
            let all = comm.all_gather(&[end.row - own.row, back, overflowed.into(), on_disk])?;
            let sum = |field: usize| all.iter().map(|rank| rank[field]).sum::<u64>();
            if sum(2) > 0 {
                self.retreat(bounds, sum(0))?;
                continue;
            }
            let mut place = Place { row: self.cursor.row, group_row: self.cursor.group_row };
            let mut first = place;
            for (rank, figures) in all.iter().enumerate() {
                first = if rank == comm.rank().index() { place } else { first };
                place.row += figures[0];
                place.group_row = place.row.checked_sub(figures[1]).unwrap_or(place.group_row);
            }
            if bounds.upper.is_none() != (place.row == self.job.demand.count) {
                let message = format!("sorted {} records of {}", place.row, self.job.demand.count);
                return Err(Error::new(ErrorKind::Internal, message));
            }
            let mean = made.iter().sum::<u64>().max(1) as f64 / made.len() as f64;
            let most = made.iter().fold(0, |most, &count| count.max(most));
            self.cursor = SortProgress {
                row: place.row,
                group_row: place.group_row,
                record: bounds.upper,
                waves: self.cursor.waves + 1,
                buckets: self.cursor.buckets + (router.buckets.len() * comm.size()) as u64,
                spilled_bytes: self.cursor.spilled_bytes + sum(3),
                imbalance: self.cursor.imbalance.max(most as f64 / mean),
            };
            let places = wave::places(&router.buckets, &self.spill, first);
            let (spare, next) = (self.spare / self.ctx.threads() as u64, self.cursor.clone());
            return Ok(Some(Wave {
                order,
                spill: &self.spill,
                splitters: router.buckets,
                places,
                spare,
                next,
                splits: 0.into(),
            }));
        }
        Ok(None)
    }

    /// The least means of any rank, so that all of them decide alike.
    fn means(&self) -> Result<SortResources> {
        let (comm, free) = (self.ctx.comm, self.ctx.budget.free());
        let free = if self.guide.is_some() { free } else { free - SplitterSample::words(free) };
        let share = comm.min((free / self.ctx.threads()) as u64)? as usize;
        let room = (comm.min(self.spill.limit())? as f64 * self.trust) as u64;
        Ok(SortResources { demand: self.job.demand, ranks: comm.size(), share, room })
    }

    /// Samples the range from the cursor up to `upper`, which holds about `count` records.
    fn draw(&mut self, upper: Option<Vec<u64>>, count: f64) -> Result<Guide> {
        self.guide = None;
        self.draws += 1;
        let means = self.means()?;
        let waves = means.waves(count);
        let buckets = means.buckets(count as u64 / means.ranks as u64 / waves);
        // A rank's part of a wave must vary by less than the room that a wave leaves.
        let wanted = waves as f64 * (buckets as f64 * OVERSAMPLING).max(4096.0);
        let bounds = Bounds { lower: self.cursor.record.clone(), upper };
        let seed =
            crate::checksum(self.ctx.seed, bytemuck::bytes_of(&[self.draws, self.cursor.row]));
        let sample = SplitterSample::draw(
            self.ctx,
            self.job.source,
            self.job.order,
            &bounds,
            (count, wanted),
            seed,
        )?;
        Ok(Guide { sample, used: 0, upper: bounds.upper })
    }

    /// After an overflow: samples that wave alone, and aims lower.
    fn retreat(&mut self, bounds: Bounds, count: u64) -> Result<()> {
        self.trust *= 0.8;
        if self.trust < 1e-3 {
            let message = "no wave fits the scratch space; raise --max-scratch or --memory";
            return Err(Error::new(ErrorKind::Scratch, message));
        }
        self.guide = Some(self.draw(bounds.upper, count as f64)?);
        Ok(())
    }

    /// Picks the next wave's range and splitters.
    fn choose(&mut self) -> Result<(Bounds, Router<'a>)> {
        let (ctx, ranks) = (self.ctx, self.ctx.comm.size() as u64);
        loop {
            let Some(guide) = &self.guide else {
                self.guide =
                    Some(self.draw(None, (self.job.demand.count - self.cursor.row) as f64)?);
                continue;
            };
            let (means, sample) = (self.means()?, &guide.sample);
            let left = sample.len - guide.used;
            let take = left.div_ceil(means.waves(left as f64 * sample.weight));
            // With too few records for each wave, a part of the range gets a sample of its own.
            if take < 16 * ranks && left > (8 * take).max(64 * ranks) && sample.weight > 2.0 {
                let upper = sample.share(ctx, guide.used + left / 4)?;
                self.guide = Some(self.draw(upper, (left / 4) as f64 * sample.weight)?);
                continue;
            }
            let end = guide.used + take;
            let upper = sample.share(ctx, end)?.or_else(|| guide.upper.clone());
            let count = (take as f64 * sample.weight) as u64;
            let threads = ctx.comm.max(ctx.threads() as u64)?;
            let buckets = means.buckets(count / ranks).max(threads).min(take / ranks).max(1);
            let bounds = Bounds { lower: self.cursor.record.clone(), upper };
            let router = sample.router(ctx, self.job.order, &bounds, guide.used..end, buckets)?;
            let used_up = end == sample.len;
            self.guide =
                self.guide.take().filter(|_| !used_up).map(|guide| Guide { used: end, ..guide });
            return Ok((bounds, router));
        }
    }

    /// Scans the source into the buckets of all ranks, and returns how many records it made.
    fn distribute(&self, bounds: &Bounds, router: &Router) -> Result<u64> {
        let (source, spill) = (self.job.source, &self.spill);
        let (least, greatest) = bounds.first_words(&self.job.order);
        let pick = Pick::Between {
            least,
            greatest,
            lower: bounds.lower.as_deref(),
            upper: bounds.upper.as_deref(),
        };
        // A worker keeps to one stretch of parts, whose records then have close labels and pack
        // well. At its end it helps the others.
        let threads = self.ctx.threads();
        let edge = |stretch: usize| source.parts() * stretch as u64 / threads as u64;
        let stretches: Vec<_> = (0..threads).map(|at| Mutex::new(edge(at)..edge(at + 1))).collect();
        let made = self.ctx.route(|worker| {
            let next = |turn: usize| lock(&stretches[(worker.index + turn) % threads]).next();
            let mut scan = source.open(&worker.budget)?;
            let (mut router, mut words) =
                (BucketRouter::open(worker, router, spill, usize::MAX)?, 0);
            while let Some(part) = (0..threads).find_map(next) {
                worker.check()?;
                scan.part(part, pick, &mut |records| {
                    words += records.len();
                    router.push(records)
                })?;
                router.poll()?;
            }
            router.finish().map(|()| (words / spill.width()) as u64)
        })?;
        Ok(made.iter().sum())
    }
}
