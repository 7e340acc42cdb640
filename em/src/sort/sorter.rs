//! Going from wave to wave: choosing its splitters, distributing it, and finding its rows.

use std::sync::Mutex;

use bytemuck::{Pod, Zeroable};

use super::{
    Pick, SortProgress, SortTask, Wave,
    classify::{Bounds, SplitterPartition, Splitters},
    sample::{SampleSize, SplitterSample},
    sizing::{OVERSAMPLING, SortResources, WaveStorage},
    wave::{BucketStart, bucket_starts},
};
use crate::{
    Error, ErrorKind, RankContext, Record, Result, checksum, failpoint, lock, router::BucketRouter,
    scratch::Spill,
};

/// For each wave and rank, whose part must vary by less than the room that a wave leaves.
const LEAST_SAMPLE: f64 = 4096.0;
/// Each overflow lowers the aim by this factor, in case the records pack worse than was guessed.
const FILL_AFTER_OVERFLOW: f64 = 0.8;
/// Where even so little overflows, the cause is neither chance nor a poor guess.
const LEAST_FILL: f64 = 1e-3;

/// With fewer of the sample's records in a wave for each rank, its splitters are too coarse.
const COARSE_SAMPLE: u64 = 16;
/// Then this fraction of the range gets a sample of its own, which is that much denser.
const NARROWING_DIVISOR: u64 = 4;
/// That fraction should hold two waves, so more than this many must be left.
const NARROWING_LEAST_WAVES: u64 = 2 * NARROWING_DIVISOR;
/// And more of the sample than this for each rank, or that fraction's size would be a poor guess.
const NARROWING_LEAST_SAMPLE: u64 = COARSE_SAMPLE * NARROWING_DIVISOR;
/// A sample that has every second record can hardly get denser.
const NARROWING_LEAST_WEIGHT: f64 = 2.0;

pub struct Sorter<'a> {
    ctx: &'a RankContext<'a>,
    task: SortTask<'a>,
    pub(super) progress: SortProgress,
    spill: Spill,
    /// The scratch left for splitting buckets.
    split_room: u64,
    /// The fraction of the spill that a wave aims to fill. It falls with each overflow.
    fill: f64,
    /// The number of samples drawn, so that each has a seed of its own.
    draws: u64,
    sampled: Option<SampledRange>,
}

/// The part of the order that the next waves are cut from.
struct SampledRange {
    sample: SplitterSample,
    /// How many of the sample's records lie in waves that are already chosen.
    used: u64,
    upper: Option<Vec<u64>>,
}

/// What a rank tells the others of its part of a wave.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct RankSummary {
    count: u64,
    /// How far before the part's end its last group begins, or `u64::MAX` if on an earlier rank.
    last_group_len: u64,
    /// 0 or 1.
    overflowed: u64,
    spilled_bytes: u64,
}

impl Record for RankSummary {}

impl RankSummary {
    fn of(splitters: &Splitters, spill: &Spill) -> Self {
        // Rows count from far above 0, so that only a group of an earlier rank begins at 0.
        let start = BucketStart { row: 1 << 62, group_row: 0 };
        let end = bucket_starts(splitters, spill, start)[splitters.len()];
        Self {
            count: end.row - start.row,
            last_group_len: if end.group_row == 0 { u64::MAX } else { end.row - end.group_row },
            overflowed: spill.files.overflowed().into(),
            spilled_bytes: if spill.files.on_disk() { spill.files.bytes() } else { 0 },
        }
    }

    /// Where the next rank's part begins, if this one's does at `start`.
    fn end(&self, start: BucketStart) -> BucketStart {
        let row = start.row + self.count;
        BucketStart {
            row,
            group_row: row.checked_sub(self.last_group_len).unwrap_or(start.group_row),
        }
    }
}

impl<'a> Sorter<'a> {
    pub fn new(
        ctx: &'a RankContext<'a>,
        task: SortTask<'a>,
        progress: SortProgress,
    ) -> Result<Self> {
        let shape = task.order.shape;
        let mine = (task.demand.count - progress.row).div_ceil(ctx.comm.size() as u64);
        let (storage, split_room) =
            task.demand.storage(mine, ctx.budget.free(), ctx.scratch.room());
        let spill = match storage {
            WaveStorage::Memory { words } => {
                Spill::in_memory(&ctx.scratch, shape, ctx.threads(), &ctx.budget, words)?
            }
            WaveStorage::Disk { bytes } => {
                Spill::unnamed(&ctx.scratch, shape, ctx.workers(), bytes)?
            }
        };
        Ok(Self { ctx, task, progress, spill, split_room, fill: 1.0, draws: 0, sampled: None })
    }

    /// Distributes the next wave, if rows are left. Collective.
    pub fn next_wave(&mut self) -> Result<Option<Wave<'_>>> {
        let comm = self.ctx.comm;
        while self.progress.row < self.task.demand.count {
            let (bounds, partition) = self.choose_wave()?;
            self.spill.reset(partition.buckets.len());
            let made = comm.all_gather_word(self.distribute(&bounds, &partition)?)?;
            failpoint("wave-distributed");

            let splitters = partition.buckets;
            let summaries = comm.all_gather_record(RankSummary::of(&splitters, &self.spill))?;
            if summaries.iter().any(|rank| rank.overflowed != 0) {
                self.aim_lower(bounds, summaries.iter().map(|rank| rank.count).sum())?;
                continue;
            }
            let first = self.start_after(comm.before_mine(&summaries));
            self.advance(bounds, splitters.len(), &summaries, &made)?;
            return Ok(Some(Wave {
                order: self.task.order,
                spill: &self.spill,
                starts: bucket_starts(&splitters, &self.spill, first),
                splitters,
                split_room: self.split_room / self.ctx.threads() as u64,
                next: self.progress.clone(),
                splits: 0.into(),
            }));
        }
        Ok(None)
    }

    /// Where the order goes on after the first ranks' parts of the wave.
    fn start_after(&self, summaries: &[RankSummary]) -> BucketStart {
        let start = BucketStart { row: self.progress.row, group_row: self.progress.group_row };
        summaries.iter().fold(start, |start, rank| rank.end(start))
    }

    /// Moves the progress past a wave with so many buckets on each rank. `made` has the number of
    /// records that each rank made for it.
    fn advance(
        &mut self,
        bounds: Bounds,
        buckets: usize,
        summaries: &[RankSummary],
        made: &[u64],
    ) -> Result<()> {
        let end = self.start_after(summaries);
        if bounds.upper.is_none() != (end.row == self.task.demand.count) {
            let message = format!("sorted {} records of {}", end.row, self.task.demand.count);
            return Err(Error::new(ErrorKind::Internal, message));
        }
        let mean = made.iter().sum::<u64>().max(1) as f64 / made.len() as f64;
        let most = made.iter().copied().max().unwrap_or(0);
        let progress = &mut self.progress;
        progress.row = end.row;
        progress.group_row = end.group_row;
        progress.record = bounds.upper;
        progress.waves += 1;
        progress.buckets += (buckets * summaries.len()) as u64;
        progress.spilled_bytes += summaries.iter().map(|rank| rank.spilled_bytes).sum::<u64>();
        progress.imbalance = progress.imbalance.max(most as f64 / mean);
        Ok(())
    }

    /// The least resources of any rank, so that all of them decide alike.
    fn resources(&self) -> Result<SortResources> {
        let comm = self.ctx.comm;
        let mut free = self.ctx.budget.free();
        if self.sampled.is_none() {
            free -= SplitterSample::words(free);
        }
        let share = comm.min((free / self.ctx.threads()) as u64)? as usize;
        let room = (comm.min(self.spill.files.limit())? as f64 * self.fill) as u64;
        Ok(SortResources { demand: self.task.demand, ranks: comm.size(), share, room })
    }

    /// The range from the next row's record up to `upper`.
    fn bounds_up_to(&self, upper: Option<Vec<u64>>) -> Bounds {
        Bounds { lower: self.progress.record.clone(), upper }
    }

    /// Replaces the sample by one of the range up to `upper`, which holds about `count` records.
    fn draw(&mut self, upper: Option<Vec<u64>>, count: f64) -> Result<()> {
        self.sampled = None;
        self.draws += 1;
        let resources = self.resources()?;
        let waves = resources.waves(count);
        let buckets = resources.buckets(count as u64 / resources.ranks as u64 / waves);
        let wanted = waves as f64 * ((buckets * OVERSAMPLING as u64) as f64).max(LEAST_SAMPLE);
        let size = SampleSize { population: count, per_rank: wanted };
        let bounds = self.bounds_up_to(upper);
        let seed = checksum(self.ctx.seed, bytemuck::bytes_of(&[self.draws, self.progress.row]));
        let sample = SplitterSample::draw(self.ctx, &self.task, &bounds, size, seed)?;
        self.sampled = Some(SampledRange { sample, used: 0, upper: bounds.upper });
        Ok(())
    }

    /// After a wave of `count` records overflowed: samples that wave alone, for smaller ones.
    fn aim_lower(&mut self, bounds: Bounds, count: u64) -> Result<()> {
        self.fill *= FILL_AFTER_OVERFLOW;
        if self.fill < LEAST_FILL {
            let message = "no wave fits the scratch space; raise --max-scratch or --memory";
            return Err(Error::new(ErrorKind::Scratch, message));
        }
        self.draw(bounds.upper, count as f64)
    }

    /// Picks the next wave's range and splitters.
    fn choose_wave(&mut self) -> Result<(Bounds, SplitterPartition<'a>)> {
        let ctx = self.ctx;
        let ranks = ctx.comm.size() as u64;
        loop {
            let Some(range) = &self.sampled else {
                self.draw(None, (self.task.demand.count - self.progress.row) as f64)?;
                continue;
            };
            let resources = self.resources()?;
            let sample = &range.sample;
            // Both count records of the sample.
            let left = sample.len - range.used;
            let in_wave = left.div_ceil(resources.waves(left as f64 * sample.weight));

            let too_coarse = in_wave < COARSE_SAMPLE * ranks;
            let can_narrow = left > NARROWING_LEAST_WAVES * in_wave
                && left > NARROWING_LEAST_SAMPLE * ranks
                && sample.weight > NARROWING_LEAST_WEIGHT;
            if too_coarse && can_narrow {
                let part = left / NARROWING_DIVISOR;
                let upper = sample.broadcast(ctx, range.used + part)?;
                self.draw(upper, part as f64 * sample.weight)?;
                continue;
            }

            let end = range.used + in_wave;
            let upper = sample.broadcast(ctx, end)?.or_else(|| range.upper.clone());
            let bounds = self.bounds_up_to(upper);
            let count = (in_wave as f64 * sample.weight) as u64;
            let threads = ctx.comm.max(ctx.threads() as u64)?;
            let buckets = resources.buckets(count / ranks).max(threads).min(in_wave / ranks).max(1);
            let partition =
                sample.partition(ctx, self.task.order, &bounds, range.used..end, buckets)?;
            if end == sample.len {
                self.sampled = None;
            } else if let Some(range) = &mut self.sampled {
                range.used = end;
            }
            return Ok((bounds, partition));
        }
    }

    /// Scans the source into the buckets of all ranks, and returns how many records it made.
    fn distribute(&self, bounds: &Bounds, partition: &SplitterPartition) -> Result<u64> {
        let source = self.task.source;
        let spill = &self.spill;
        let (least, greatest) = bounds.first_words(&self.task.order);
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
            let mut router = BucketRouter::open(worker, partition, spill, usize::MAX)?;
            let mut words = 0;
            while let Some(part) = (0..threads).find_map(next) {
                worker.check()?;
                scan.part(part, pick, &mut |records| {
                    words += records.len();
                    router.push(records)
                })?;
                router.poll()?;
            }
            router.finish()?;
            Ok((words / spill.width()) as u64)
        })?;
        Ok(made.iter().sum())
    }
}
