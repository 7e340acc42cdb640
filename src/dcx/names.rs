//! The samples' names, in the chunks that own them, and which samples the next level keeps.
//!
//! A name is the number of samples with a smaller key, so a unique name is already a rank. The
//! order of the others is settled by the names after them, up to the first unique one. So the next
//! level keeps the names that are not unique and the one after each, and discards the rest. A
//! chunk keeps its first sample of each lane regardless, to be independent of its neighbour.

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Budget, Buffer, RankContext, Result, Worker,
    comm::ProcessRank,
    cpu,
    router::{BATCH, Emit},
    scatter::Scatter,
    scratch::BlockFile,
    sort::{Order, Sorted},
};

use super::{record::Field, sample::Sample};
use crate::text::{Addresses, Text, bits};

/// The most lanes of any sample.
pub const LANES: usize = 7;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Names {
    /// For each lane, the samples that are kept, over all ranks. None are if all names are unique.
    pub kept: [u64; LANES],
}

impl Names {
    pub fn total(&self) -> u64 {
        self.kept.iter().sum()
    }
}

/// Emits for each sample of a bucket its address, and its name above a bit that says "unique".
pub fn name(sorted: &Sorted, order: &Order, label: Field, emit: Emit) -> Result<()> {
    let (mut pairs, rows, group) = ([[0; 2]; BATCH], sorted.rows(), order.group());
    let (mut row, mut name) = (rows.start, sorted.group_row);
    sorted.batches(|records| {
        let count = records.len() / order.shape.width;
        let after = row + count as u64;
        let following = if after < rows.end { Some(sorted.get(after)) } else { sorted.next };
        cpu::for_width(
            order.shape.width,
            #[inline(always)]
            |width| {
                let (group, mask, mut place) = (group, label.mask(), (row, name));
                let mut step = |record: &[u64], closes: bool| {
                    let (row, name) = place;
                    place = (row + 1, std::hint::select_unpredictable(closes, row + 1, name));
                    [!record[width - 1] & mask, name << 1 | u64::from(closes & (name == row))]
                };
                let neighbours =
                    records.chunks_exact(width).zip(records[width..].chunks_exact(width));
                for ((record, next), pair) in neighbours.zip(&mut pairs) {
                    *pair = step(record, !group.shared(record, next));
                }
                let last = &records[records.len() - width..];
                pairs[count - 1] =
                    step(last, following.is_none_or(|next| !group.shared(last, next)));
                (row, name) = place;
            },
        );
        emit(pairs[..count].as_flattened())
    })
}

/// The indices of a scatter of samples that a worker with this share can hold.
pub fn window(share: usize) -> u64 {
    share as u64 * 5 / 8
}

/// For each worker of a step: shows it the values that were scattered to each chunk that it
/// claims.
pub fn drain(
    worker: &Worker,
    scatter: &Scatter,
    addresses: &Addresses,
    mut visit: impl FnMut(u64, &mut [u64]) -> Result<()>,
) -> Result<()> {
    let len =
        scatter.window(window(worker.budget.total()).min(worker.budget.free() as u64 * 3 / 4));
    let mut values = worker.budget.reserve("scattered values", len as usize)?;
    let unit = 1 << addresses.unit_bits;
    scatter.drain(worker, len, &mut |window| {
        // Indices are dense from a chunk's first on, so the greatest tells how many there are.
        let mut counts = vec![0; len as usize / unit];
        let values = &mut values[..];
        window.each(|index, pair| {
            values[index] = pair[1];
            let count = &mut counts[index >> addresses.unit_bits];
            *count = (*count).max((index & (unit - 1)) + 1);
        })?;
        let chunks =
            addresses.slots(&window.indices).zip(values.chunks_exact_mut(unit)).zip(counts);
        for ((slot, values), count) in chunks {
            visit(slot, &mut values[..count])?;
            worker.watch.advance(1);
        }
        Ok(())
    })
}

pub struct StoredNames {
    blocks: BlockFile,
    /// For each chunk, the samples that it keeps in each lane.
    pub counts: BlockFile,
    /// Whether anything is kept.
    recursing: bool,
}

impl StoredNames {
    pub fn open(ctx: &RankContext, name: &str, names: &Names) -> Result<Self> {
        let (blocks, counts) = (
            BlockFile::open(&ctx.scratch, name)?,
            BlockFile::open(&ctx.scratch, &counts_file(name))?,
        );
        Ok(Self { blocks, counts, recursing: names.total() > 0 })
    }
}

fn counts_file(entry: &str) -> String {
    format!("{entry}~counts")
}

fn block_words(sample: &Sample) -> usize {
    1 + bits::words_for(sample.most, sample.rank_bits() + 1) + bits::SLACK
}

/// Stores the scattered names on the shelves of entry `name`. Collective.
pub fn store(
    ctx: &RankContext,
    text: &Text,
    sample: &Sample,
    named: &Scatter,
    name: &str,
) -> Result<Names> {
    let (addresses, slots) = (sample.addresses(text), text.chunks.slots(ctx.comm.rank()));
    let blocks = BlockFile::create(&ctx.scratch, name, slots)?;
    let counts = BlockFile::create(&ctx.scratch, &counts_file(name), slots)?;
    ctx.watch.expect(slots);
    let totals = ctx.run(|worker| {
        let mut block = worker.budget.reserve("names", block_words(sample))?;
        // After the lanes comes whether any name is shared.
        let mut totals = [0; LANES + 1];
        drain(worker, named, &addresses, |slot, values| {
            block[0] = values.len() as u64;
            let len = cpu::tuned(
                #[inline(always)]
                || bits::pack(values.iter().copied(), sample.rank_bits() + 1, &mut block[1..]),
            );
            blocks.put(slot, &block[..1 + len])?;
            let (mut kept, lanes) = ([0; LANES], Lanes::new(text, sample, worker.rank, slot));
            for lane in 0..lanes.count {
                lanes.walk(
                    lane,
                    values.len(),
                    |index| values[index],
                    |_, _, keep| kept[lane] += u64::from(keep),
                );
                totals[lane] += kept[lane];
            }
            totals[LANES] |= !values.iter().fold(1, |unique, value| unique & value) & 1;
            counts.put(slot, &kept[..lanes.count])
        })?;
        Ok(totals)
    })?;
    let all = ctx.comm.all_gather(&sum_columns(totals.iter().map(|totals| &totals[..])))?;
    let totals = sum_columns(all.iter().map(Vec::as_slice));
    Ok(Names { kept: std::array::from_fn(|lane| if totals[LANES] > 0 { totals[lane] } else { 0 }) })
}

fn sum_columns<'a>(rows: impl Iterator<Item = &'a [u64]>) -> [u64; LANES + 1] {
    rows.fold([0; LANES + 1], |sums, row| std::array::from_fn(|column| sums[column] + row[column]))
}

/// How a chunk's samples fall into lanes.
#[derive(Clone, Copy, Default)]
struct Lanes {
    count: usize,
    /// The lane of the chunk's first sample.
    first: usize,
    keeps_all: bool,
}

impl Lanes {
    fn new(text: &Text, sample: &Sample, rank: ProcessRank, slot: u64) -> Self {
        let start = text.chunks.span(text.chunks.at(rank, slot)).start;
        let (count, before) =
            (sample.lanes(), sample.cover().map_or(0, |cover| cover.before(start)));
        Self { count, first: (before % count as u64) as usize, keeps_all: sample.keeps_all }
    }

    /// Shows each of a lane's samples, among `len`: its index, its name and whether it is kept.
    #[inline(always)]
    fn walk(
        self,
        lane: usize,
        len: usize,
        value: impl Fn(usize) -> u64,
        mut visit: impl FnMut(usize, u64, bool),
    ) {
        let (mut index, mut after_unique) = ((lane + self.count - self.first) % self.count, false);
        while index < len {
            let value = value(index);
            let unique = value & 1 == 1;
            visit(index, value >> 1, !(unique & after_unique));
            (index, after_unique) = (index + self.count, unique & !self.keeps_all);
        }
    }
}

/// One chunk's names. Its kept samples are numbered lane by lane.
pub struct ChunkNames<'a> {
    text: &'a Text,
    sample: &'a Sample,
    block: Buffer,
    results: Buffer,
    lanes: Lanes,
    recursing: bool,
}

impl<'a> ChunkNames<'a> {
    pub fn open(budget: &Budget, text: &'a Text, sample: &'a Sample) -> Result<Self> {
        let block = budget.reserve("names", block_words(sample))?;
        let results = budget.reserve("unpacked names", sample.most + 1)?;
        Ok(Self { text, sample, block, results, lanes: Lanes::default(), recursing: false })
    }

    pub fn read(&mut self, stored: &StoredNames, rank: ProcessRank, slot: u64) -> Result<()> {
        (self.lanes, self.recursing) =
            (Lanes::new(self.text, self.sample, rank, slot), stored.recursing);
        stored.blocks.get(slot, &mut self.block).map(drop)
    }

    /// The kept names of a lane.
    pub fn kept(&mut self, lane: usize) -> &[u64] {
        let (packed, bits, results) =
            (&self.block[1..], self.sample.rank_bits() + 1, &mut self.results[..]);
        let mut count = 0;
        cpu::tuned(
            #[inline(always)]
            || {
                self.lanes.walk(
                    lane,
                    self.block[0] as usize,
                    |index| bits::get(packed, index, bits),
                    |_, name, keep| {
                        results[count] = name;
                        count += usize::from(keep);
                    },
                );
            },
        );
        &results[..count]
    }

    /// The ranks of all samples in text order, given those of the kept ones.
    pub fn ranks(&mut self, kept: &[u64]) -> &[u64] {
        let (packed, bits, results) =
            (&self.block[1..], self.sample.rank_bits() + 1, &mut self.results[..]);
        let (len, mut next) = (self.block[0] as usize, 0);
        cpu::tuned(
            #[inline(always)]
            || {
                for lane in 0..self.lanes.count {
                    self.lanes.walk(
                        lane,
                        len,
                        |index| bits::get(packed, index, bits),
                        |index, name, keep| {
                            let (keep, rank) =
                                (keep & self.recursing, kept.get(next).copied().unwrap_or(0));
                            results[index] = std::hint::select_unpredictable(keep, rank, name + 1);
                            next += usize::from(keep);
                        },
                    );
                }
            },
        );
        &results[..len]
    }
}
