//! Choosing the next wave from a sample of the records: its range and its splitters.

use super::state::{SampledRange, Sorter};
use crate::{
    Error, ErrorKind, Result, checksum,
    sort::{
        classify::{Bounds, WaveSplitters},
        demand::Demand,
        sample::{SampleSize, SplitterSample},
        sizing::{OVERSAMPLING, SortResources},
    },
};

/// The least records to draw for each wave and rank. A rank's part must vary by less than the room
/// that a wave leaves spare.
const LEAST_SAMPLE: f64 = 4096.0;
/// Each overflow lowers the aim by this factor, in case the records pack worse than was guessed.
const FILL_AFTER_OVERFLOW: f64 = 0.8;
/// If a wave overflows even at this fill, the cause is neither chance nor a poor guess.
const LEAST_FILL: f64 = 1e-3;

/// If the sample has fewer records than this for each rank in a wave, the wave's splitters are too
/// coarse.
const COARSE_SAMPLE: u64 = 16;
/// A coarse sample is narrowed: this fraction of its range gets a sample of its own, which is
/// denser by the same factor.
const NARROWING_DIVISOR: u64 = 4;
/// The narrowed range should hold two waves, so more than this many waves must be left.
const NARROWING_LEAST_WAVES: u64 = 2 * NARROWING_DIVISOR;
/// More sample records than this must be left for each rank, or the narrowed range's size would be
/// a poor guess.
const NARROWING_LEAST_SAMPLE: u64 = COARSE_SAMPLE * NARROWING_DIVISOR;
/// A sample that has every second row that can be picked can hardly get denser, so it is not narrowed.
const NARROWING_LEAST_WEIGHT: f64 = 2.0;

pub(super) struct ChosenWave<'a> {
    pub bounds: Bounds,
    pub splitters: WaveSplitters<'a>,
    /// The wave's records on one rank, as the sample estimates them.
    pub records: u64,
}

impl<'a> Sorter<'a> {
    /// The resources that all ranks have, with the capacity scaled by `fill`.
    fn resources(&self) -> SortResources {
        SortResources { capacity: (self.least.capacity as f64 * self.fill) as u64, ..self.least }
    }

    /// The range from the next row's record up to `upper`.
    fn bounds_up_to(&self, upper: Option<Vec<u64>>) -> Bounds {
        Bounds { lower: self.progress.record.clone(), upper }
    }

    /// Replaces the sample by a new sample of the range up to `upper`, which holds about `count`
    /// records.
    fn draw(&mut self, upper: Option<Vec<u64>>, count: f64) -> Result<()> {
        self.sampled = None;
        if self.is_in_memory() {
            self.spill = None;
        }
        self.draws += 1;
        let resources = self.resources();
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
        self.sampled =
            Some(SampledRange { sample, used: 0, is_used_up: false, upper: bounds.upper });
        Ok(())
    }

    /// Handles the overflow of a wave with `count` records. It samples only that wave's `bounds`,
    /// in order to cut them into smaller waves.
    pub(super) fn aim_lower(&mut self, bounds: Bounds, count: u64) -> Result<()> {
        self.fill *= FILL_AFTER_OVERFLOW;
        if self.fill < LEAST_FILL {
            let message = "no wave fits the scratch space; raise --max-scratch or --memory";
            return Err(Error::new(ErrorKind::Scratch, message));
        }
        self.draw(bounds.upper, count as f64)
    }

    /// Picks the next wave's range and splitters.
    pub(super) fn choose_wave(&mut self) -> Result<ChosenWave<'a>> {
        let ctx = self.ctx;
        let ranks = ctx.comm.size() as u64;
        loop {
            let Some(range) = self.sampled.as_ref().filter(|range| !range.is_used_up) else {
                self.draw(None, (self.task.demand.count - self.progress.row) as f64)?;
                continue;
            };
            let SampledRange { used, sample: SplitterSample { len, weight, .. }, .. } = *range;
            // `left` and `in_wave` count records of the sample.
            let left = len - used;
            let waves = self.resources().waves(left as f64 * weight);
            let in_wave = left.div_ceil(waves);

            let too_coarse = in_wave < COARSE_SAMPLE * ranks;
            let can_narrow = left > NARROWING_LEAST_WAVES * in_wave
                && left > NARROWING_LEAST_SAMPLE * ranks
                && weight * self.task.source.densest() > NARROWING_LEAST_WEIGHT;
            if too_coarse && can_narrow {
                let part = left / NARROWING_DIVISOR;
                let upper = self.range().sample.broadcast(ctx, used + part)?;
                self.draw(upper, part as f64 * weight)?;
            } else {
                return self.cut_wave(used + in_wave);
            }
        }
    }

    fn range(&self) -> &SampledRange {
        self.sampled.as_ref().expect("a range is sampled before it is cut")
    }

    /// The range from the next row's record up to the sample's record at index `end`. Collective.
    fn bounds_up_to_index(&self, end: u64) -> Result<Bounds> {
        let range = self.range();
        let upper = range.sample.broadcast(self.ctx, end)?.or_else(|| range.upper.clone());
        Ok(self.bounds_up_to(upper))
    }

    /// Cuts off the next wave, which ends at index `end` of the sample.
    fn cut_wave(&mut self, end: u64) -> Result<ChosenWave<'a>> {
        let ctx = self.ctx;
        let ranks = ctx.comm.size() as u64;
        let bounds = self.bounds_up_to_index(end)?;
        let SampledRange { sample, used, .. } = self.range();
        let in_wave = end - used;
        let count = (in_wave as f64 * sample.weight) as u64;
        let buckets = self.resources().buckets(count / ranks).min(in_wave / ranks).max(1);
        let shared = self.least.knows_all_buckets(buckets);
        let splitters =
            sample.partition(ctx, self.task.order, &bounds, *used..end, buckets, shared)?;
        if let Some(range) = &mut self.sampled {
            range.used = end;
            range.is_used_up = end == range.sample.len;
        }
        Ok(ChosenWave { bounds, splitters, records: count / ranks })
    }
}
