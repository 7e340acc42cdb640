//! Making the records of all suffixes from chunks and their ranks: the source of a level's last sort.

use std::ops::Range;

use sufflux_em::{
    Budget, Buffer, Result, cpu,
    router::{BATCH, Emit},
    scratch::BlockFile,
    sort::{Pick, RecordSource, Scan},
};

use super::{
    ranks::{RankReader, StoredRanks},
    record::SuffixFormat,
    scan::{Level, Tail, fill, random_indices},
    ties::CoverTies,
};
use crate::text::{
    Chunk, ChunkReader, Segment, bits,
    heads::{GROUP, HeadBounds, Heads},
};

/// Offsets are picked from this many at a time.
const BLOCK: usize = 4096;

/// All suffixes of a level, once its samples have their ranks.
pub struct Suffixes<'a> {
    pub level: Level<'a>,
    pub format: &'a SuffixFormat,
    pub stored: BlockFile,
    pub ranks: StoredRanks,
    pub ties: Option<&'a CoverTies>,
}

struct SuffixScan<'a> {
    source: &'a Suffixes<'a>,
    reader: ChunkReader<'a>,
    ranks: RankReader<'a>,
    batch: Buffer,
}

impl Suffixes<'_> {
    /// The words that a scan reserves.
    pub fn words(level: &Level, format: &SuffixFormat) -> usize {
        level.text.reader_words() + RankReader::words(level) + BATCH * format.width
    }
}

impl RecordSource for Suffixes<'_> {
    fn parts(&self) -> u64 {
        self.level.text.chunks.slots(self.level.rank)
    }

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>> {
        let Level { text, rank, .. } = self.level;
        Ok(Box::new(SuffixScan {
            source: self,
            reader: ChunkReader::open(text, &self.stored, rank, budget)?,
            ranks: RankReader::open(self.level, &self.ranks, budget)?,
            batch: budget.reserve("records", BATCH * self.format.width)?,
        }))
    }
}

impl Scan for SuffixScan<'_> {
    fn part(&mut self, slot: u64, pick: Pick, emit: Emit) -> Result<()> {
        let (text, format) = (self.source.level.text, self.source.format);
        let chunk = self.reader.read(slot)?;
        self.ranks.read(slot, &chunk)?;
        let maker = Maker { level: &self.source.level, format, chunk: &chunk, ranks: &self.ranks };
        let mut picked = [0; BLOCK + GROUP];
        for Segment { offsets: run, label } in chunk.segments() {
            for start in run.clone().step_by(BLOCK) {
                let block = start..run.end.min(start + BLOCK);
                let mut count =
                    pick_offsets(&chunk, text.bits, format.key.mask(0), block, pick, &mut picked);
                if let (Some(ties), Pick::Between { lower, upper, .. }) = (self.source.ties, pick) {
                    for (edge, upper) in [lower, upper].into_iter().zip([false, true]) {
                        // Heads that let most through are those of a run, which spans many waves.
                        if let Some(edge) = edge.filter(|_| count > BLOCK / 4) {
                            count = maker.trim(ties, edge, upper, start, &mut picked[..count]);
                        }
                    }
                }
                for picked in picked[..count].chunks(BATCH) {
                    let batch = &mut self.batch[..picked.len() * format.width];
                    maker.make(start, label + (start - run.start) as u64, picked, batch);
                    emit(batch)?;
                }
            }
        }
        Ok(())
    }
}

/// Lists the picked offsets of a block, less its first, and returns how many there are.
fn pick_offsets(
    chunk: &Chunk,
    bits: usize,
    key: u64,
    block: Range<usize>,
    pick: Pick,
    picked: &mut [u32],
) -> usize {
    match pick {
        Pick::Random { rate, seed } => {
            let seed = sufflux_em::checksum(seed, &block.start.to_le_bytes());
            random_indices(rate, seed, block.len())
                .zip(picked)
                .map(|(at, to)| *to = at as u32)
                .count()
        }
        Pick::Between { least, greatest, .. } => {
            let heads = HeadBounds {
                least: ((least & key) >> 32) as u32,
                greatest: ((greatest | !key) >> 32) as u32,
            };
            Heads { packed: chunk.packed, bits, first: block.start + 1, count: block.len() }
                .select(heads, picked)
        }
    }
}

/// The residues of a block's positions. A product stands for the division, exactly at that size.
#[derive(Clone, Copy)]
struct Residues {
    period: u64,
    first: u64,
    inverse: u64,
}

impl Residues {
    fn new(period: usize, position: u64) -> Self {
        let period = period as u64;
        Self { period, first: position % period, inverse: (1u64 << 32).div_ceil(period) }
    }

    #[inline(always)]
    fn of(self, offset: u32) -> u64 {
        let turned = self.first + u64::from(offset);
        turned - ((turned * self.inverse) >> 32) * self.period
    }
}

/// Only as an argument can a closure carry an attribute.
#[inline(always)]
fn inlined<F>(closure: F) -> F {
    closure
}

struct Maker<'a> {
    level: &'a Level<'a>,
    format: &'a SuffixFormat,
    chunk: &'a Chunk<'a>,
    ranks: &'a RankReader<'a>,
}

impl Maker<'_> {
    /// Drops the offsets `start + picked` that have the key of a wave's edge and, by one rank, lie
    /// beyond it. Returns how many are left.
    fn trim(
        &self,
        ties: &CoverTies,
        edge: &[u64],
        upper: bool,
        start: usize,
        picked: &mut [u32],
    ) -> usize {
        let (packed, key, bits, ranks) =
            (self.chunk.packed, self.format.key, self.level.text.bits, self.ranks.view());
        let (meetings, words) =
            (ties.meetings_with(edge), (self.format.key_symbols * bits).div_ceil(64));
        let residues = Residues::new(meetings.len(), self.chunk.span.start + start as u64);
        cpu::tuned(
            #[inline(always)]
            move || {
                // In a long run, all of a block's ranks lie to one side of the edge's.
                let first = |at: u32| ranks.first_after(start + at as usize);
                let carried =
                    first(picked[0])..first(picked[picked.len() - 1]) + self.level.sample.lanes();
                let range = |(least, greatest): (u64, u64), rank: u64| {
                    (least.min(rank), greatest.max(rank))
                };
                let mine = carried.map(|index| ranks.get(index)).fold((u64::MAX, 0), range);
                let theirs = meetings.iter().map(|meeting| meeting.1).fold((u64::MAX, 0), range);
                let (below, above) = (mine.1 < theirs.0, mine.0 > theirs.1);
                if if upper { below } else { above } {
                    return picked.len();
                }
                let mut count = 0;
                for index in 0..picked.len() {
                    let (at, mut differences) = (picked[index], 0);
                    let offset = start + at as usize;
                    for (word, &theirs) in edge[..words].iter().enumerate() {
                        differences |= (bits::word_at(packed, (offset + 1) * bits + 64 * word)
                            ^ theirs)
                            & key.mask(word);
                    }
                    let inside = !(below || above) && {
                        let (mine, theirs) = meetings[residues.of(at) as usize];
                        let mine = ranks.get(ranks.first_after(offset) + mine);
                        if upper { mine <= theirs } else { mine >= theirs }
                    };
                    picked[count] = at;
                    count += usize::from((differences != 0) | inside);
                }
                count
            },
        )
    }

    /// Makes the records of the offsets `start + picked`, where `start` has the given label.
    fn make(&self, start: usize, label: u64, picked: &[u32], batch: &mut [u64]) {
        let Self { level, format, chunk, .. } = *self;
        let (packed, key, ranks) = (chunk.packed, format.key, self.ranks.view());
        let (before_bits, before_mask) = (format.before.bits, format.before.mask());
        // A complemented label counts down.
        let (label, bits) = (!label & format.label.mask(), level.text.bits);
        let (labels, above) = (Tail::new(before_bits), Tail::new(before_bits + format.label.bits));
        let Some(cover) = level.sample.cover() else {
            return cpu::for_width(
                format.width,
                #[inline(always)]
                move |width| {
                    // Whole bytes need no shifts, and short tails only one word.
                    let mut make = inlined(
                        #[inline(always)]
                        |bits: usize, short: bool| {
                            for (&at, record) in picked.iter().zip(batch.chunks_exact_mut(width)) {
                                let offset = start + at as usize;
                                let (label, rank) =
                                    (label - u64::from(at), ranks.get(ranks.first_after(offset)));
                                let before = bits::get(packed, offset, bits) & before_mask;
                                let tail = match short {
                                    true => [0, above.low(rank) | labels.low(label) | before],
                                    false => [
                                        above.high(rank) | labels.high(label),
                                        above.low(rank) | labels.low(label) | before,
                                    ],
                                };
                                fill(record, packed, (offset + 1) * bits, &key, tail);
                            }
                        },
                    );
                    let short = format.ranks_start >= (width - 1) * 64;
                    match (bits, short) {
                        (8, true) => make(8, true),
                        (_, true) => make(bits, true),
                        _ => make(bits, false),
                    }
                },
            );
        };
        let residues = Residues::new(cover.period, chunk.span.start + start as u64);
        cpu::for_width(
            format.width,
            #[inline(always)]
            move |width| {
                for (&at, record) in picked.iter().zip(batch.chunks_exact_mut(width)) {
                    let (offset, label, residue) =
                        (start + at as usize, label - u64::from(at), residues.of(at));
                    let before = bits::get(packed, offset, bits) & before_mask;
                    let tail = [
                        above.high(residue) | labels.high(label),
                        above.low(residue) | labels.low(label) | before,
                    ];
                    fill(record, packed, (offset + 1) * bits, &key, tail);
                    let first = ranks.first_after(offset);
                    for (index, word) in record.iter_mut().enumerate().skip(format.ranks_start / 64)
                    {
                        let shift = (index * 64) as isize - format.ranks_start as isize;
                        *word |= ranks.word(first, shift) & format.rank_masks[index];
                    }
                }
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn residues_are_exact_across_every_wide_boundary() {
        for (period, bits) in [3, 7, 13, 21, 31, 39]
            .into_iter()
            .flat_map(|period| [31, 32, 40].map(|bits| (period, bits)))
        {
            let start = (1 << bits) - BLOCK as u64 / 2;
            let residues = Residues::new(period, start);
            assert!(
                (0..BLOCK as u32)
                    .all(|at| residues.of(at) == (start + u64::from(at)) % period as u64)
            );
        }
    }
}
