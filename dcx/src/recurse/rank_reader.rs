//! Finding the ranks that each suffix of a chunk carries. A bitmap marks the offsets at which the
//! suffix's first rank moves on to the next sample, so counting bits gives that rank's index.

use sufflux_em::{Budget, Buffer, Result, cpu};

use super::ranks::{StoredRanks, block_words};
use crate::{
    level::Level,
    sample::{marks, scheme::MOST_CLASSES},
    text::{Chunk, bits},
};

/// The words that the kernels in `sort::kernel` may read past a chunk's symbols, bitmap and ranks.
pub const KERNEL_SLACK_WORDS: usize = 24;

/// Allows for rounding a reader's three buffers up to whole cache lines.
const ROUNDING_WORDS: usize = 24;

/// Reads the ranks that one chunk's suffixes need, including the boundary ranks.
pub struct RankReader<'a> {
    level: &'a Level,
    stored: &'a StoredRanks,
    bits: usize,
    block: Buffer,
    /// A bit for each offset whose first rank differs from that of the offset before.
    moves: Buffer,
    /// For each word of `moves`, the index of the first rank of the offset just before that word.
    bases: Buffer,
}

impl<'a> RankReader<'a> {
    /// The words that a reader takes from the budget.
    pub fn words(level: &Level) -> usize {
        block_words(&level.sample)
            + 2 * marks::moves_words(&level.text)
            + 3 * KERNEL_SLACK_WORDS
            + ROUNDING_WORDS
    }

    pub fn open(level: &'a Level, stored: &'a StoredRanks, budget: &Budget) -> Result<Self> {
        let block = budget.reserve("ranks", block_words(&level.sample) + KERNEL_SLACK_WORDS)?;
        let moves =
            budget.reserve("marks", marks::moves_words(&level.text) + KERNEL_SLACK_WORDS)?;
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
            // A sample past the end of the text belongs to no chunk. If the chunk before has
            // already moved to such a sample, its last rank is not this chunk's first.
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

    /// Fills `bases`, counting up from `base`.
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

    pub fn view(&self) -> RankView<'_> {
        RankView {
            block: &self.block,
            moves: &self.moves,
            bases: &self.bases[..self.moves.len()],
            bits: self.bits,
        }
    }
}

/// A copy of a reader's slices, which a loop can keep in registers.
#[derive(Clone, Copy)]
pub struct RankView<'a> {
    pub block: &'a [u64],
    pub moves: &'a [u64],
    pub bases: &'a [u64],
    pub bits: usize,
}

impl RankView<'_> {
    /// Whether the suffix at `offset` has another first sample than the suffix before.
    #[inline(always)]
    pub fn moves_at(&self, offset: usize) -> bool {
        self.moves[offset / 64] >> (offset % 64) & 1 == 1
    }

    /// The next offset after `offset` at which the first sample moves, or else `end`.
    #[inline(always)]
    pub fn next_move(&self, offset: usize, end: usize) -> usize {
        let bytes: &[u8] = bytemuck::cast_slice(self.moves);
        let mut at = offset + 1;
        while at < end {
            let word = bytemuck::pod_read_unaligned::<u64>(&bytes[at / 8..at / 8 + 8]) >> (at % 8);
            if word != 0 {
                return end.min(at + word.trailing_zeros() as usize);
            }
            at += 64 - at % 8;
        }
        end
    }

    /// The index of the first rank that the suffix at `offset` carries.
    #[inline(always)]
    pub fn first_after(&self, offset: usize) -> usize {
        let moves = self.moves[offset / 64] << (63 - offset % 64);
        self.bases[offset / 64] as usize + moves.count_ones() as usize
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        bits::short_at(self.block, 64 + index * self.bits) >> (64 - self.bits)
    }

    /// The 64 bits that begin `shift` bits after the start of the rank at `index`. `shift` may be
    /// as low as −63.
    #[inline(always)]
    pub fn word(&self, index: usize, shift: isize) -> u64 {
        bits::word_at(self.block, (64 + index * self.bits).wrapping_add_signed(shift))
    }
}
