//! A random sample of a range of the order, sorted across the ranks. No rank sees all of it.

use std::{ops::Range, sync::Mutex};

use super::{
    Order, Pick, RecordSource,
    classify::{Bounds, Router, Splitters},
    in_memory,
};
use crate::{
    Buffer, RankContext, Result,
    comm::exchange::Exchange,
    lock,
    router::{self, BATCH, Emit},
};

pub(super) struct SplitterSample {
    width: usize,
    /// This rank's part, ascending.
    records: Buffer,
    /// The index of its first record in the whole sample.
    first: u64,
    held: u64,
    pub len: u64,
    /// The number of records that each of the sample's stands for.
    pub weight: f64,
}

/// Records that any worker may add to. What does not fit is dropped, which costs only balance.
struct Heap {
    words: Buffer,
    len: usize,
}

impl Heap {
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
}

impl SplitterSample {
    /// The words that a sample keeps of a budget with so many free.
    pub(super) fn words(free: usize) -> usize {
        (free / 48).min(1 << 20)
    }

    /// Draws about `wanted` records for each rank from a range that holds about `count`.
    pub(super) fn draw(
        ctx: &RankContext,
        source: &dyn RecordSource,
        order: Order,
        bounds: &Bounds,
        (count, wanted): (f64, f64),
        seed: u64,
    ) -> Result<Self> {
        let (comm, width, free) = (ctx.comm, order.shape.width, ctx.budget.free());
        let mut records = ctx.budget.reserve("a sample", Self::words(free).max(16 * width))?;
        let most = comm.min((free / 8 / width) as u64)? as usize;
        let wanted = wanted.min(most as f64 / 2.0);
        let rate = (wanted * comm.size() as f64 / count).min(1.0);
        let room = most.min(8 * wanted as usize) * width;
        let mut heap = Heap::new(ctx, room)?;
        ctx.run(|worker| {
            let mut scan = source.open(&worker.budget)?;
            while let Some(part) = worker.claim(source.parts())? {
                let seed =
                    crate::checksum(seed, bytemuck::bytes_of(&[part, worker.rank.index() as u64]));
                scan.part(part, Pick::Random { rate, seed }, &mut |records| {
                    let mut heap = lock(&heap);
                    let inside = records.chunks_exact(width).filter(|r| bounds.holds(&order, r));
                    inside.for_each(|record| heap.add(record));
                    Ok(())
                })?;
            }
            Ok(())
        })?;
        if comm.size() > 1 {
            let spread = redistribute(ctx, order, lock(&heap).records(), (room, most))?;
            heap = spread;
        }

        let heap = lock(&heap);
        let mut indices = ctx.budget.reserve("a sample's order", heap.len / width)?;
        let sorted = in_memory::sort(&order.total(), heap.records(), &mut indices);
        // Evenly spaced records of a large sample make better splitters than a small sample.
        let counts = comm.all_gather_word(sorted.len() as u64)?;
        let thin = comm.max(sorted.len().div_ceil(records.len() / width).max(1) as u64)?;
        let before: u64 = counts[..comm.rank().index()].iter().sum();
        let rows = (before.next_multiple_of(thin) - before) as usize..sorted.len();
        for (row, to) in rows.step_by(thin as usize).zip(records.chunks_exact_mut(width)) {
            to.copy_from_slice(sorted.get(row));
        }
        let len = counts.iter().sum::<u64>().div_ceil(thin);
        let (first, end) = (before.div_ceil(thin), (before + sorted.len() as u64).div_ceil(thin));
        Ok(Self { width, records, first, held: end - first, len, weight: thin as f64 / rate })
    }

    /// The indices of this rank's part.
    fn mine(&self) -> Range<u64> {
        self.first..self.first + self.held
    }

    /// A record of this rank's part.
    fn get(&self, index: u64) -> &[u64] {
        &self.records[(index - self.first) as usize * self.width..][..self.width]
    }

    /// The record at `index`, on every rank. There is none past the end.
    pub(super) fn share(&self, ctx: &RankContext, index: u64) -> Result<Option<Vec<u64>>> {
        let mine = if self.mine().contains(&index) { self.get(index) } else { &[] };
        Ok(ctx.comm.all_gather(mine)?.into_iter().find(|record| !record.is_empty()))
    }

    /// Cuts the wave that `indices` sample into so many buckets for each rank. A rank learns the
    /// splitters between ranks, and those of its own buckets alone.
    pub(super) fn router<'a>(
        &self,
        ctx: &RankContext,
        order: Order<'a>,
        bounds: &Bounds,
        indices: Range<u64>,
        buckets: u64,
    ) -> Result<Router<'a>> {
        let (comm, len) = (ctx.comm, u128::from(indices.end - indices.start));
        let all = u128::from(buckets) * comm.size() as u128;
        // Splitter `j` is the record at `start + j * len / all`.
        let first_from = |index: u64| {
            let offset = u128::from(index.clamp(indices.start, indices.end) - indices.start);
            (offset * all).div_ceil(len.max(1))
        };
        let (mut edges, mut inner) = (Vec::new(), vec![Vec::new(); comm.size()]);
        for j in first_from(self.mine().start).max(1)..first_from(self.mine().end) {
            let (rank, bucket) = (j as u64 / buckets, j as u64 % buckets);
            let list = if bucket == 0 { &mut edges } else { &mut inner[rank as usize] };
            list.extend_from_slice(self.get(indices.start + (j * len / all) as u64));
        }
        let ranks = Splitters::new(order, bounds, &comm.all_gather(&edges)?.concat());
        let inner = comm.all_to_all(&inner)?.concat();
        // An empty sample has no splitters, and the wave goes to rank 0.
        let nothing = || Bounds { lower: bounds.upper.clone(), upper: bounds.upper.clone() };
        let mine = if comm.rank().index() < ranks.len() {
            ranks.bounds(comm.rank().index())
        } else {
            nothing()
        };
        Ok(Router { buckets: Splitters::new(order, &mine, &inner), ranks })
    }
}

/// The splitters between the ranks' parts of the sample. Rank 0 chooses them from a few records of
/// every rank, and `most` in all.
fn choose_cuts(ctx: &RankContext, order: Order, records: &[u64], most: usize) -> Result<Vec<u64>> {
    let (ranks, width) = (ctx.comm.size(), order.shape.width);
    let (count, each) = (records.len() / width, (4096 / ranks).max(64).min(most / ranks).max(1));
    let few = Heap::new(ctx, if ctx.comm.is_root() { each * ranks * width } else { 0 })?;
    let make = |worker: &crate::Worker, emit: Emit| {
        let indices = (worker.index..each.min(count))
            .step_by(worker.threads)
            .map(|at| at * count / each.min(count));
        indices.into_iter().try_for_each(|index| emit(&records[index * width..][..width]))
    };
    router::gather(ctx, width, make, |records| lock(&few).add(records))?;
    let few = lock(&few);
    let mut indices = ctx.budget.reserve("a sample's order", few.len / width)?;
    let sorted = in_memory::sort(&order.total(), few.records(), &mut indices);
    let cuts = (1..ranks)
        .filter(|_| sorted.len() > 0)
        .flat_map(|rank| sorted.get(rank * sorted.len() / ranks));
    Ok(ctx.comm.all_gather(&cuts.copied().collect::<Vec<_>>())?.swap_remove(0))
}

/// Sends each rank one range of the sample, of which it keeps `room` words.
fn redistribute(
    ctx: &RankContext,
    order: Order,
    records: &[u64],
    (room, most): (usize, usize),
) -> Result<Mutex<Heap>> {
    let (ranks, width) = (ctx.comm.size(), order.shape.width);
    let count = records.len() / width;
    let owners =
        Splitters::new(order, &Bounds::default(), &choose_cuts(ctx, order, records, most)?);
    let received = Heap::new(ctx, room)?;
    ctx.route(|worker| {
        let Some(mut post) = Exchange::open(worker, width)? else { return Ok(()) };
        let absorb = &mut |records: &[u64]| {
            lock(&received).add(records);
            Ok(())
        };
        while let Some(batch) = worker.claim(count.div_ceil(BATCH) as u64)? {
            let batch = records.chunks(BATCH * width).nth(batch as usize).unwrap_or_default();
            let ranks_of = &mut [0; BATCH][..batch.len() / width];
            owners.classify(batch, ranks_of);
            post.send(batch, ranks_of, u32::MAX, ranks as u32, absorb)?;
        }
        post.finish(absorb)
    })?;
    Ok(received)
}
