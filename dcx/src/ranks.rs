//! The ranks of a level's samples, in the chunks that need them.
//!
//! A chunk's block holds a gap, the ranks of its own samples in text order, and zeros. Its suffixes
//! also need the boundary ranks of a neighbour: for minimizers the rank before, which fills the
//! gap, and for a cover the ranks after.

use bytemuck::{Pod, Zeroable};
use sufflux_em::{
    Budget, Buffer, RankContext, Record, Result, cpu, scatter::Scatter, scratch::BlockFile,
};

use super::{
    level::Level,
    marks,
    names::{NameReader, StoredNames},
    sample::{MOST_CLASSES, Sample},
    suffix_kernel::READ_PAST,
    to_samples,
};
use crate::text::{Chunk, Text, bits};

/// Boundary ranks are exchanged for this many stripes at a time, which bounds the messages.
const STRIPES_AT_ONCE: u64 = 2048;

/// For rounding a reader's three buffers up to whole cache lines.
const ROUNDING_WORDS: usize = 24;

fn block_words(sample: &Sample) -> usize {
    1 + bits::words_for(1 + sample.most + MOST_CLASSES, sample.rank_bits()) + bits::SLACK
}

/// For each chunk, the ranks that its neighbour needs.
fn own_boundary_file(entry: &str) -> String {
    format!("{entry}~rims")
}

/// For each chunk, those that it has from its neighbour.
fn neighbours_boundary_file(entry: &str) -> String {
    format!("{entry}~halos")
}

/// Gives each sample its rank: the one in `kept_ranks` if it was kept, and else its name. The
/// result is the files of the journal's `entry`. Collective.
pub fn merge(
    ctx: &RankContext,
    level: &Level,
    names: &StoredNames,
    kept_ranks: &Scatter,
    entry: &str,
) -> Result<()> {
    let sample = &level.sample;
    let blocks = BlockFile::create(&ctx.scratch, entry, level.slots())?;
    let boundaries = BlockFile::create(&ctx.scratch, &own_boundary_file(entry), level.slots())?;
    ctx.watch.expect(level.slots());
    ctx.run(|worker| {
        let mut names = NameReader::open(level, names, &worker.budget)?;
        let mut block = worker.budget.reserve("ranks", block_words(sample))?;
        to_samples::drain(worker, kept_ranks, &level.sample_addresses(), |slot, kept_ranks| {
            names.read(slot)?;
            let ranks = names.ranks(kept_ranks);
            block[0] = ranks.len() as u64;
            let padded = [0].into_iter().chain(ranks.iter().copied()).chain([0; MOST_CLASSES]);
            let len = cpu::tuned(
                #[inline(always)]
                || bits::pack(padded, sample.rank_bits(), &mut block[1..]),
            );
            blocks.put(slot, &block[..1 + len])?;
            // The samples that follow the chunk before, or that the next chunk's first windows share.
            let boundary_ranks = match sample.cover() {
                Some(_) => &ranks[..ranks.len().min(sample.classes())],
                None => &ranks[ranks.len().saturating_sub(1)..],
            };
            boundaries.put(slot, boundary_ranks)
        })
    })?;
    pass_to_neighbours(ctx, level, &boundaries, entry)
}

/// A message to the owner of a neighbour.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Boundary {
    /// The neighbour's.
    slot: u64,
    ranks: [u64; MOST_CLASSES],
}

impl Record for Boundary {}

fn pass_to_neighbours(
    ctx: &RankContext,
    level: &Level,
    boundaries: &BlockFile,
    entry: &str,
) -> Result<()> {
    let Level { text: Text { chunks, .. }, sample, owner, .. } = level;
    let received =
        BlockFile::create(&ctx.scratch, &neighbours_boundary_file(entry), level.slots())?;
    for first in (0..chunks.stripes()).step_by(STRIPES_AT_ONCE as usize) {
        ctx.watch.check()?;
        let mut messages = vec![Vec::new(); ctx.comm.size()];
        for slot in first..level.slots().min(first + STRIPES_AT_ONCE) {
            // The chunk at the text's far end gets ranks from the other end, and ignores them.
            let step = if sample.cover().is_some() { chunks.count() - 1 } else { 1 };
            let neighbour = chunks.place((chunks.at(*owner, slot) + step) % chunks.count());
            let mut boundary = Boundary { slot: neighbour.slot, ranks: [0; MOST_CLASSES] };
            boundaries.get(slot, &mut boundary.ranks)?;
            messages[neighbour.owner.index()].extend(Boundary::words_of(&[boundary]));
        }
        for boundary in Boundary::all_in(&ctx.comm.all_to_all(&messages)?.concat()) {
            received.put(boundary.slot, &boundary.ranks[..sample.classes()])?;
        }
    }
    Ok(())
}

pub struct StoredRanks {
    blocks: BlockFile,
    boundaries: BlockFile,
    moves: Option<BlockFile>,
}

impl StoredRanks {
    /// `moves` is the minimizers' file of that name.
    pub fn open(ctx: &RankContext, entry: &str, moves: Option<BlockFile>) -> Result<Self> {
        let blocks = BlockFile::open(&ctx.scratch, entry)?;
        let boundaries = BlockFile::open(&ctx.scratch, &neighbours_boundary_file(entry))?;
        Ok(Self { blocks, boundaries, moves })
    }

    pub fn files(&self) -> impl Iterator<Item = &BlockFile> {
        [&self.blocks, &self.boundaries].into_iter().chain(&self.moves)
    }

    pub fn files_mut(&mut self) -> impl Iterator<Item = &mut BlockFile> {
        [&mut self.blocks, &mut self.boundaries].into_iter().chain(&mut self.moves)
    }
}

/// The ranks that one chunk's suffixes need.
pub struct RankReader<'a> {
    level: &'a Level,
    stored: &'a StoredRanks,
    bits: usize,
    block: Buffer,
    /// A bit for each offset whose first rank is not that of the offset before.
    moves: Buffer,
    /// For each word of those, the index of the first rank of the offset before it.
    bases: Buffer,
}

impl<'a> RankReader<'a> {
    pub fn words(level: &Level) -> usize {
        block_words(&level.sample)
            + 2 * marks::moves_words(&level.text)
            + 3 * READ_PAST
            + ROUNDING_WORDS
    }

    pub fn open(level: &'a Level, stored: &'a StoredRanks, budget: &Budget) -> Result<Self> {
        let block = budget.reserve("ranks", block_words(&level.sample) + READ_PAST)?;
        let moves = budget.reserve("marks", marks::moves_words(&level.text) + READ_PAST)?;
        let bases = budget.reserve("counts of marks", moves.len())?;
        Ok(Self { level, stored, bits: level.sample.rank_bits(), block, moves, bases })
    }

    pub fn read(&mut self, slot: u64, chunk: &Chunk) -> Result<()> {
        let count = self.stored.blocks.get(slot, &mut self.block)?[0] as usize;
        let mut boundary_ranks = [0; MOST_CLASSES];
        let boundary_ranks = self.stored.boundaries.get(slot, &mut boundary_ranks)?;
        if let Some(cover) = self.level.sample.cover() {
            // The first rank moves on just after each sample.
            self.moves.fill(0);
            cover.mark(chunk.span.start + cover.period as u64 - 1, chunk.len(), &mut self.moves);
            self.moves[0] &= !1;
            if chunk.span.end < self.level.text.n() {
                self.insert(1 + count, boundary_ranks);
            }
            self.count_moves(1);
        } else if let Some(moves) = &self.stored.moves {
            let begins_beyond = moves.get(slot, &mut self.moves)?.last() != Some(&0);
            // A sample past the end belongs to no chunk. Where the chunk before has moved to one,
            // its last rank is not this chunk's first.
            if chunk.span.start > 0 && !begins_beyond {
                self.insert(0, boundary_ranks);
            }
            self.count_moves(0);
        }
        Ok(())
    }

    fn insert(&mut self, first: usize, ranks: &[u64]) {
        for (index, &rank) in (first..).zip(ranks) {
            bits::merge(&mut self.block[1..], index, self.bits, rank);
        }
    }

    /// Sets the bases, counting up from the first.
    fn count_moves(&mut self, mut base: u64) {
        cpu::tuned(
            #[inline(always)]
            || {
                for (word, to) in self.moves.iter().zip(self.bases.iter_mut()) {
                    *to = base;
                    base += u64::from(word.count_ones());
                }
            },
        );
    }

    pub fn view(&self) -> Ranks<'_> {
        Ranks {
            block: &self.block,
            moves: &self.moves,
            bases: &self.bases[..self.moves.len()],
            bits: self.bits,
        }
    }
}

/// A reader's slices, to be held in registers.
#[derive(Clone, Copy)]
pub struct Ranks<'a> {
    pub block: &'a [u64],
    pub moves: &'a [u64],
    pub bases: &'a [u64],
    pub bits: usize,
}

impl Ranks<'_> {
    /// The index of the first rank that the suffix at an offset carries.
    #[inline(always)]
    pub fn first_after(&self, offset: usize) -> usize {
        let moves = self.moves[offset / 64] << (63 - offset % 64);
        self.bases[offset / 64] as usize + moves.count_ones() as usize
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        bits::short_at(self.block, 64 + index * self.bits) >> (64 - self.bits)
    }

    /// The 64 bits that begin `shift` after a rank's first, which may be up to 63 before it.
    #[inline(always)]
    pub fn word(&self, index: usize, shift: isize) -> u64 {
        bits::word_at(self.block, (64 + index * self.bits).wrapping_add_signed(shift))
    }
}
