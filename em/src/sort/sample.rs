//! A random sample of a range of the order, sorted across the ranks. No rank sees all of it.

use std::{ops::Range, sync::Mutex};

use super::{
    classify::{Bounds, Splitters, WaveSplitters},
    scan::Pick,
    task::SortTask,
};
use crate::{
    Buffer, RankContext, Result, Worker, checksum, lock,
    record::{
        in_memory::{self, Permuted},
        order::Order,
    },
    router::{self, BATCH, Emit},
};

/// A finished sample keeps this fraction of the budget. It is small, since the sample stays in
/// memory while its waves are sorted.
const KEPT_DIVISOR: usize = 48;
/// The most words that a sample keeps, however large the budget, since sorting it takes time too.
const MOST_KEPT_WORDS: usize = 1 << 20;
/// The least records that a sample keeps, however small the budget, so that there are some to
/// choose splitters from.
const LEAST_KEPT_RECORDS: usize = 16;
/// While a sample is drawn, each of its two buffers takes at most this fraction of the budget. The
/// scan needs the rest.
const DRAWN_DIVISOR: usize = 8;
/// A buffer has room for at least this many times the records wanted, since a rank may get more
/// than its share.
const LEAST_HEADROOM: f64 = 2.0;
/// A buffer has room for up to this many times the records wanted, if the budget allows.
const MOST_HEADROOM: usize = 8;
/// The records in a subsample, which rank 0 sorts alone in order to divide the sample among the
/// ranks.
const SUBSAMPLE: usize = 4096;
/// The least records that each rank adds to the subsample, so that the parts stay about even on
/// many ranks.
const LEAST_SUBSAMPLE_PER_RANK: usize = 64;
/// A scan that may skip parts of the source reads at least one part in this many.
const LONGEST_STRIDE: u64 = 8;
/// A scan that may skip parts also reads at least this many parts.
const LEAST_PARTS: u64 = 256;

/// The size of a sample that is to be drawn. The numbers are estimates.
pub(super) struct SampleSize {
    /// The records to draw from, on all ranks together.
    pub population: f64,
    /// The records to draw on each rank.
    pub per_rank: f64,
    /// Whether the sample may come from only some of the source's parts, which makes it less even.
    pub may_skip: bool,
}

pub(super) struct SplitterSample {
    width: usize,
    /// This rank's part of the sample, in ascending order.
    records: Buffer,
    /// The indices of that part in the whole sample.
    mine: Range<u64>,
    pub len: u64,
    /// The number of records that each record of the sample stands for.
    pub weight: f64,
}

/// Records that any worker may add to. Records that do not fit are dropped, which only makes the
/// splitters less even.
struct SampleBuffer {
    words: Buffer,
    len: usize,
}

impl SampleBuffer {
    fn new(ctx: &RankContext, words: usize) -> Result<Mutex<Self>> {
        Ok(Mutex::new(Self { words: ctx.budget.reserve("a sample", words)?, len: 0 }))
    }

    fn add(&mut self, records: &[u64]) {
        let len = records.len().min(self.words.len() - self.len);
        self.words[self.len..][..len].copy_from_slice(&records[..len]);
        self.len += len;
    }

    fn records(&self) -> &[u64] {
        &self.words[..self.len]
    }

    /// Calls `then` with the records in sorted order. The memory for that order is reserved only
    /// during the call.
    fn with_sorted<T>(
        &self,
        ctx: &RankContext,
        order: Order,
        then: impl FnOnce(&Permuted) -> Result<T>,
    ) -> Result<T> {
        let mut indices = ctx.budget.reserve("a sample's order", self.len / order.shape.width)?;
        then(&in_memory::sort(&order.total(), self.records(), &mut indices))
    }
}

impl SplitterSample {
    /// The words that a finished sample keeps, of a budget with `free` words free.
    pub(super) fn words(free: usize) -> usize {
        (free / KEPT_DIVISOR).min(MOST_KEPT_WORDS)
    }

    /// The most records that a rank draws.
    pub(super) fn most_drawn(free: usize, width: usize) -> u64 {
        ((free / DRAWN_DIVISOR / width) as f64 / LEAST_HEADROOM) as u64
    }

    /// A scan that may skip reads one in this many of the source's `parts`.
    pub(super) fn part_stride(parts: u64) -> u64 {
        (parts / LEAST_PARTS).clamp(1, LONGEST_STRIDE)
    }

    /// Samples the records of `task` that lie within `bounds`. Collective.
    pub(super) fn draw(
        ctx: &RankContext,
        task: &SortTask,
        bounds: &Bounds,
        size: SampleSize,
        seed: u64,
    ) -> Result<Self> {
        let comm = ctx.comm;
        let width = task.order.shape.width;
        let free = ctx.budget.free();
        let kept =
            ctx.budget.reserve("a sample", Self::words(free).max(LEAST_KEPT_RECORDS * width))?;
        let most = comm.min((free / DRAWN_DIVISOR / width) as u64)? as usize;
        let wanted = size.per_rank.min(most as f64 / LEAST_HEADROOM);
        let densest = task.source.densest();
        let rate = (wanted * comm.size() as f64 / size.population).min(densest);
        let words = most.min(MOST_HEADROOM * wanted as usize) * width;
        let mut drawn = SampleBuffer::new(ctx, words)?;
        let stride = if size.may_skip { Self::part_stride(task.source.parts()) } else { 1 };
        scan_randomly(ctx, task, bounds, rate, stride.min((densest / rate) as u64), seed, &drawn)?;
        if comm.size() > 1 {
            let redistributed = redistribute(ctx, task.order, lock(&drawn).records(), words, most)?;
            drawn = redistributed;
        }
        lock(&drawn)
            .with_sorted(ctx, task.order, |sorted| Self::thin_out(ctx, sorted, width, rate, kept))
    }

    /// Keeps as many evenly spaced records of `sorted` as fit in `records`. `sorted` was drawn with
    /// the probability `rate`. Thinning out a large sample gives better splitters than drawing a
    /// small sample. Collective.
    fn thin_out(
        ctx: &RankContext,
        sorted: &Permuted,
        width: usize,
        rate: f64,
        mut records: Buffer,
    ) -> Result<Self> {
        let comm = ctx.comm;
        let counts = comm.all_gather_word(sorted.len() as u64)?;
        let step = comm.max(sorted.len().div_ceil(records.len() / width).max(1) as u64)?;
        let before: u64 = comm.before_mine(&counts).iter().sum();
        let rows = (before.next_multiple_of(step) - before) as usize..sorted.len();
        for (row, to) in rows.step_by(step as usize).zip(records.chunks_exact_mut(width)) {
            to.copy_from_slice(sorted.get(row));
        }
        Ok(Self {
            width,
            records,
            mine: before.div_ceil(step)..(before + sorted.len() as u64).div_ceil(step),
            len: counts.iter().sum::<u64>().div_ceil(step),
            weight: step as f64 / rate,
        })
    }

    /// The record at `index` of the whole sample, which must lie in this rank's part.
    fn get(&self, index: u64) -> &[u64] {
        &self.records[(index - self.mine.start) as usize * self.width..][..self.width]
    }

    /// Returns the record at `index` on every rank, or `None` if `index` is past the end.
    /// Collective.
    pub(super) fn broadcast(&self, ctx: &RankContext, index: u64) -> Result<Option<Vec<u64>>> {
        let mine = if self.mine.contains(&index) { self.get(index) } else { &[] };
        Ok(ctx.comm.all_gather(mine)?.into_iter().find(|record| !record.is_empty()))
    }

    /// Chooses the splitters of a wave, with `buckets` buckets for each rank. `indices` is the part
    /// of the sample that lies in the wave. A rank learns the splitters between ranks and those of
    /// its own buckets. If `shared`, it learns the splitters of all buckets. Collective.
    pub(super) fn partition<'a>(
        &self,
        ctx: &RankContext,
        order: Order<'a>,
        bounds: &Bounds,
        indices: Range<u64>,
        buckets: u64,
        shared: bool,
    ) -> Result<WaveSplitters<'a>> {
        let comm = ctx.comm;
        let len = u128::from(indices.end - indices.start);
        let all = u128::from(buckets) * comm.size() as u128;
        // Splitter `j` is the record at `start + j * len / all`.
        let first_from = |index: u64| {
            let offset = u128::from(index.clamp(indices.start, indices.end) - indices.start);
            (offset * all).div_ceil(len.max(1))
        };
        let held = first_from(self.mine.start).max(1)..first_from(self.mine.end);
        let held = held.map(|j| (j as u64, self.get(indices.start + (j * len / all) as u64)));
        let rank = comm.rank().index();
        let mut between_ranks = Vec::new();
        let mut inner = vec![Vec::new(); comm.size()];
        let mut sort_out = |(j, splitter): (u64, &[u64])| match j % buckets {
            0 => between_ranks.extend_from_slice(splitter),
            _ => inner[(j / buckets) as usize].extend_from_slice(splitter),
        };
        let mut all_buckets = None;
        let own = if shared {
            let mine: Vec<_> = held.flat_map(|(_, splitter)| splitter).copied().collect();
            let all = comm.all_gather(&mine)?.concat();
            (1..).zip(all.chunks_exact(self.width)).for_each(sort_out);
            all_buckets = Some(Splitters::new(order, bounds, &all));
            inner.swap_remove(rank)
        } else {
            held.for_each(&mut sort_out);
            between_ranks = comm.all_gather(&between_ranks)?.concat();
            comm.all_to_all(&inner)?.concat()
        };
        let ranks = Splitters::new(order, bounds, &between_ranks);
        let mine = if rank < ranks.len() {
            ranks.bounds(rank)
        } else {
            // An empty sample has no splitters, and the wave goes to rank 0.
            Bounds { lower: bounds.upper.clone(), upper: bounds.upper.clone() }
        };
        Ok(WaveSplitters { buckets: Splitters::new(order, &mine, &own), ranks, all_buckets })
    }
}

/// Adds each of this rank's records within `bounds` to `drawn`, with the probability `rate`. It
/// reads one random part out of every `stride` parts.
fn scan_randomly(
    ctx: &RankContext,
    task: &SortTask,
    bounds: &Bounds,
    rate: f64,
    stride: u64,
    seed: u64,
    drawn: &Mutex<SampleBuffer>,
) -> Result<()> {
    let SortTask { source, order, .. } = *task;
    let rate = rate * stride as f64;
    ctx.run(|worker| {
        let mut scan = source.open(&worker.budget)?;
        while let Some(group) = worker.claim(source.parts().div_ceil(stride))? {
            let seed = checksum(seed, bytemuck::bytes_of(&[group, worker.rank.index() as u64]));
            let part = group * stride + seed % stride;
            if part >= source.parts() {
                continue;
            }
            scan.part(part, Pick::Random { rate, seed }, &mut |records| {
                let mut drawn = lock(drawn);
                for record in records.chunks_exact(order.shape.width) {
                    if bounds.holds(&order, record) {
                        drawn.add(record);
                    }
                }
                Ok(())
            })?;
        }
        Ok(())
    })?;
    Ok(())
}

/// The splitters between the ranks' parts of the sample. Rank 0 chooses them from a subsample with
/// a few records of every rank, and no more than `most` in all.
fn rank_splitters(
    ctx: &RankContext,
    order: Order,
    records: &[u64],
    most: usize,
) -> Result<Vec<u64>> {
    let ranks = ctx.comm.size();
    let width = order.shape.width;
    let count = records.len() / width;
    let per_rank = (SUBSAMPLE / ranks).max(LEAST_SUBSAMPLE_PER_RANK).min(most / ranks).max(1);
    let subsample =
        SampleBuffer::new(ctx, if ctx.comm.is_root() { per_rank * ranks * width } else { 0 })?;
    let picks = per_rank.min(count);
    let make = |worker: &Worker, emit: Emit| {
        for pick in (worker.index..picks).step_by(worker.threads) {
            let index = pick * count / picks;
            emit(&records[index * width..][..width])?;
        }
        Ok(())
    };
    router::gather(ctx, width, make, |records| lock(&subsample).add(records))?;
    let mine = lock(&subsample).with_sorted(ctx, order, |sorted| Ok(sorted.splitters(ranks)))?;
    ctx.comm.broadcast(&mine)
}

/// Sends each rank one range of the sample, of which that rank keeps up to `words` words. See
/// `rank_splitters` for `most`.
fn redistribute(
    ctx: &RankContext,
    order: Order,
    records: &[u64],
    words: usize,
    most: usize,
) -> Result<Mutex<SampleBuffer>> {
    let width = order.shape.width;
    let count = records.len() / width;
    let splitters =
        Splitters::new(order, &Bounds::default(), &rank_splitters(ctx, order, records, most)?);
    let received = SampleBuffer::new(ctx, words)?;
    let make = |worker: &Worker, emit: Emit| {
        while let Some(batch) = worker.claim(count.div_ceil(BATCH) as u64)? {
            emit(records.chunks(BATCH * width).nth(batch as usize).unwrap_or_default())?;
        }
        Ok(())
    };
    router::deliver(ctx, width, &splitters, make, |records| lock(&received).add(records))?;
    Ok(received)
}
