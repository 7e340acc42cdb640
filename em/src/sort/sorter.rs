//! Going from wave to wave: choosing its splitters, distributing it, and finding its rows.

use std::collections::VecDeque;

use bytemuck::{Pod, Zeroable};

use super::{
    Demand, Method, SortMeans, SortProgress, SortTask, Wave,
    classify::{Bounds, SplitterPartition, Splitters},
    lists::Lists,
    sample::{SampleSize, SplitterSample},
    scan::{Stretches, between},
    sizing::{OVERSAMPLING, SortResources, WaveStorage},
    wave::{BucketStart, bucket_starts},
};
use crate::{
    Error, ErrorKind, RankContext, Record, Result, checksum, failpoint, router::BucketRouter,
    scratch::Spill,
};

/// For each wave and rank, whose part must vary by less than the room that a wave leaves.
const LEAST_SAMPLE: f64 = 4096.0;
/// Each overflow lowers the aim by this factor, in case the records pack worse than was guessed.
const FILL_AFTER_OVERFLOW: f64 = 0.8;
/// Where even so little overflows, the cause is neither chance nor a poor guess.
const LEAST_FILL: f64 = 1e-3;

/// Fewer waves than this are not worth lists.
const LEAST_LISTED: u64 = 3;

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
    /// The words of the budget that were free at the start.
    free: usize,
    storage: WaveStorage,
    /// One in memory gives way while a sample is drawn.
    spill: Option<Spill>,
    /// The scratch left for splitting buckets, and for lists.
    split_room: u64,
    list_room: u64,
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
    is_used_up: bool,
    upper: Option<Vec<u64>>,
    /// Of the current wave and the next ones.
    lists: Option<Lists>,
}

struct ChosenWave<'a> {
    bounds: Bounds,
    partition: SplitterPartition<'a>,
    /// On a rank, going by the sample.
    records: u64,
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
        let ranks = ctx.comm.size();
        let mine = (task.demand.count - progress.row).div_ceil(ranks as u64);
        let free = ctx.budget.free();
        let means = SortMeans {
            ranks,
            threads: ctx.threads(),
            free,
            room: ctx.scratch.room(),
            is_disk_slow: false,
        };
        let (storage, spare) = task.demand.storage(mine, means);
        let list_room = task.demand.list_room(spare);
        Ok(Self {
            ctx,
            task,
            progress,
            free,
            storage,
            spill: None,
            split_room: spare - list_room,
            list_room: ctx.comm.min(list_room)?,
            fill: 1.0,
            draws: 0,
            sampled: None,
        })
    }

    /// The spill, with so many empty buckets.
    fn take_spill(&mut self, buckets: usize) -> Result<Spill> {
        let ctx = self.ctx;
        let shape = self.task.order.shape;
        let mut spill = match (self.spill.take(), self.storage) {
            (Some(spill), _) => spill,
            (None, WaveStorage::Memory { words }) => {
                Spill::in_memory(&ctx.scratch, shape, ctx.threads(), &ctx.budget, words)?
            }
            (None, WaveStorage::Disk { bytes }) => {
                Spill::unnamed(&ctx.scratch, shape, ctx.workers(), bytes)?
            }
        };
        spill.reset(buckets);
        Ok(spill)
    }

    fn is_in_memory(&self) -> bool {
        self.storage.words() > 0
    }

    /// Distributes the next wave, if rows are left. Collective.
    pub fn next_wave(&mut self) -> Result<Option<Wave<'_>>> {
        let comm = self.ctx.comm;
        while self.progress.row < self.task.demand.count {
            let ChosenWave { bounds, partition, records } = self.choose_wave()?;
            let spill = self.take_spill(partition.buckets.len())?;
            let distribute = || self.distribute(&bounds, &partition, &spill);
            let made =
                comm.all_gather_word(self.ctx.watch.advance_during(records, 1, distribute)?)?;
            failpoint("wave-distributed");

            let splitters = partition.buckets;
            let summaries = comm.all_gather_record(RankSummary::of(&splitters, &spill))?;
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
        let demand = self.task.demand;
        let for_workers = self.free - SplitterSample::words(self.free) - self.storage.words();
        Ok(SortResources {
            demand,
            ranks: comm.size(),
            threads: comm.max(self.ctx.threads() as u64)? as usize,
            share: comm.min((for_workers / self.ctx.threads()) as u64)? as usize,
            capacity: (comm.min(self.storage.capacity(&demand))? as f64 * self.fill) as u64,
            drawn: comm.min(SplitterSample::most_drawn(self.free, demand.width))?,
        })
    }

    /// The range from the next row's record up to `upper`.
    fn bounds_up_to(&self, upper: Option<Vec<u64>>) -> Bounds {
        Bounds { lower: self.progress.record.clone(), upper }
    }

    /// Replaces the sample by one of the range up to `upper`, which holds about `count` records.
    fn draw(&mut self, upper: Option<Vec<u64>>, count: f64) -> Result<()> {
        self.sampled = None;
        if self.is_in_memory() {
            self.spill = None;
        }
        self.draws += 1;
        let resources = self.resources()?;
        let waves = resources.waves(count);
        let buckets = resources.buckets(count as u64 / resources.ranks as u64 / waves);
        let wanted = waves as f64 * ((buckets * OVERSAMPLING as u64) as f64).max(LEAST_SAMPLE);
        // Waves on disk have room to spare, unless one has just overflowed.
        let may_skip = !self.is_in_memory() && self.fill == 1.0;
        let size = SampleSize { population: count, per_rank: wanted, may_skip };
        let bounds = self.bounds_up_to(upper);
        let seed = checksum(self.ctx.seed, bytemuck::bytes_of(&[self.draws, self.progress.row]));
        let units = Demand::scan_units(count as u64 / resources.ranks as u64);
        let draw = || SplitterSample::draw(self.ctx, &self.task, &bounds, size, seed);
        let sample = self.ctx.watch.advance_during(units, 1, draw)?;
        self.sampled = Some(SampledRange {
            sample,
            used: 0,
            is_used_up: false,
            upper: bounds.upper,
            lists: None,
        });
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
    fn choose_wave(&mut self) -> Result<ChosenWave<'a>> {
        let ctx = self.ctx;
        let ranks = ctx.comm.size() as u64;
        loop {
            let Some(range) = self.sampled.as_mut().filter(|range| !range.is_used_up) else {
                self.draw(None, (self.task.demand.count - self.progress.row) as f64)?;
                continue;
            };
            if let Some(end) = range.lists.as_mut().and_then(Lists::next_end) {
                return self.cut_wave(end);
            }
            range.lists = None;
            let SampledRange { used, sample: SplitterSample { len, weight, .. }, .. } = *range;
            // Both count records of the sample.
            let left = len - used;
            let waves = self.resources()?.waves(left as f64 * weight);
            let in_wave = left.div_ceil(waves);

            let too_coarse = in_wave < COARSE_SAMPLE * ranks;
            let can_narrow = left > NARROWING_LEAST_WAVES * in_wave
                && left > NARROWING_LEAST_SAMPLE * ranks
                && weight > NARROWING_LEAST_WEIGHT;
            if too_coarse && can_narrow {
                let part = left / NARROWING_DIVISOR;
                let upper = self.range().sample.broadcast(ctx, used + part)?;
                self.draw(upper, part as f64 * weight)?;
            } else if self.task.demand.method != Method::Lists || !self.write_lists(waves)? {
                return self.cut_wave(used + in_wave);
            }
        }
    }

    fn range(&self) -> &SampledRange {
        self.sampled.as_ref().expect("a range is sampled before it is cut")
    }

    /// The range from the next row's record up to an index of the sample. Collective.
    fn bounds_up_to_index(&self, end: u64) -> Result<Bounds> {
        let range = self.range();
        let upper = range.sample.broadcast(self.ctx, end)?.or_else(|| range.upper.clone());
        Ok(self.bounds_up_to(upper))
    }

    /// The next wave, which ends at an index of the sample.
    fn cut_wave(&mut self, end: u64) -> Result<ChosenWave<'a>> {
        let ctx = self.ctx;
        let ranks = ctx.comm.size() as u64;
        let bounds = self.bounds_up_to_index(end)?;
        let SampledRange { sample, used, .. } = self.range();
        let in_wave = end - used;
        let count = (in_wave as f64 * sample.weight) as u64;
        let buckets = self.resources()?.buckets(count / ranks).min(in_wave / ranks).max(1);
        let partition = sample.partition(ctx, self.task.order, &bounds, *used..end, buckets)?;
        if let Some(range) = &mut self.sampled {
            range.used = end;
            range.is_used_up = end == range.sample.len;
        }
        Ok(ChosenWave { bounds, partition, records: count / ranks })
    }

    /// Lists the first of the `waves` that the sampled range has left, and says whether it did.
    fn write_lists(&mut self, waves: u64) -> Result<bool> {
        let ctx = self.ctx;
        let SampledRange { sample, used, .. } = self.range();
        let left = sample.len - used;
        let demand = self.task.demand;
        let fraction = left as f64 * sample.weight / demand.count as f64;
        let listed = demand.waves_to_list(waves, fraction, ctx.comm.size(), self.list_room);
        if listed < LEAST_LISTED || left < waves {
            return Ok(false);
        }
        let ends: VecDeque<_> = (1..=listed).map(|wave| used + wave * left / waves).collect();
        let bounds = self.bounds_up_to_index(ends[ends.len() - 1])?;
        let mut edges = Vec::new();
        for &end in ends.range(..ends.len() - 1) {
            edges.extend(sample.broadcast(ctx, end)?.unwrap_or_default());
        }
        // The writers get the memory of the waves meanwhile.
        self.spill = None;
        let records = (fraction * demand.count as f64) as u64 / waves * listed;
        let write = || Lists::write(ctx, &self.task, &bounds, &edges, ends, self.list_room);
        let lists = ctx.watch.advance_during(records / ctx.comm.size() as u64, 1, write)?;
        let fits = lists.is_some();
        if !fits {
            self.list_room /= 2;
        }
        self.progress.listed_bytes += ctx.comm.sum(lists.as_ref().map_or(0, Lists::bytes))?;
        if let Some(range) = &mut self.sampled {
            range.lists = lists;
        }
        Ok(fits)
    }

    /// Brings a wave's records to the buckets of all ranks, and returns how many this one made.
    fn distribute(
        &self,
        bounds: &Bounds,
        partition: &SplitterPartition,
        spill: &Spill,
    ) -> Result<u64> {
        let source = self.task.source;
        let pick = between(bounds, &self.task.order);
        let list = self.range().lists.as_ref().map(Lists::current);
        let stretches = Stretches::new(source.parts(), self.ctx.threads());
        let made = self.ctx.route(|worker| {
            let mut scan = source.open(&worker.budget)?;
            let read_list = list.map(|list| list.open(worker)).transpose()?;
            let mut router = BucketRouter::open(worker, partition, spill, usize::MAX)?;
            let mut words = 0;
            let mut push = |router: &mut BucketRouter, records: &[u64]| {
                words += records.len();
                router.push(records)
            };
            if let Some(read_list) = read_list {
                read_list(&mut |stubs| {
                    worker.check()?;
                    scan.complete(stubs, &mut |records| push(&mut router, records))?;
                    router.poll()
                })?;
            } else {
                while let Some(part) = stretches.next(worker)? {
                    scan.part(part, pick, &mut |records| push(&mut router, records))?;
                    router.poll()?;
                }
            }
            router.finish()?;
            Ok((words / spill.width()) as u64)
        })?;
        Ok(made.iter().sum())
    }
}
