//! The suffixes of one chunk: picking those of a wave, and making their records.

use std::ops::Range;

use sufflux_em::{cpu, sort::Pick};

use super::{
    finisher::Finisher,
    kernel::Suffixes,
    ties::{CoverTies, RankComparison},
};
use crate::{
    level::Level,
    record::{
        field::{TailField, fill},
        format::SuffixFormat,
    },
    recurse::rank_reader::RankReader,
    sort_io::source::random_indices,
    text::{
        Chunk, bits,
        heads::{HeadBounds, Heads},
    },
};

/// The number of offsets that a scan picks from at a time.
pub const OFFSETS_AT_ONCE: usize = 4096;

/// The residues of up to `OFFSETS_AT_ONCE` consecutive positions. Multiplying by `inverse` replaces
/// the division, and is exact for numbers this small.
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

/// The least and the greatest of some ranks.
#[derive(Clone, Copy)]
struct RankRange {
    least: u64,
    greatest: u64,
}

impl RankRange {
    #[inline(always)]
    fn of(ranks: impl Iterator<Item = u64>) -> Self {
        let widen = |range: Self, rank: u64| Self {
            least: range.least.min(rank),
            greatest: range.greatest.max(rank),
        };
        ranks.fold(Self { least: u64::MAX, greatest: 0 }, widen)
    }
}

/// The suffixes that begin in one chunk.
pub struct ChunkSuffixes<'a> {
    pub level: &'a Level,
    pub format: &'a SuffixFormat,
    pub chunk: &'a Chunk<'a>,
    pub ranks: &'a RankReader<'a>,
}

impl ChunkSuffixes<'_> {
    /// Lists in `picked` the `offsets` that `pick` takes, relative to the first. Returns their
    /// number.
    pub fn pick(
        &self,
        offsets: Range<usize>,
        pick: Pick,
        finisher: &Finisher,
        picked: &mut [u32],
    ) -> usize {
        match pick {
            Pick::Random { rate, seed } => {
                let seed = sufflux_em::checksum(seed, &offsets.start.to_le_bytes());
                let indices = random_indices(rate, seed, offsets.len());
                indices.zip(picked).map(|(at, to)| *to = at as u32).count()
            }
            Pick::Between { least, greatest, .. } => {
                let key = self.format.plain_mask();
                let head = |word: u64| (word >> 32) as u32;
                let bounds =
                    HeadBounds { least: head(least & key), greatest: head(greatest | !key) };
                let packed = self.chunk.packed;
                let bits = self.format.symbol_bits;
                finisher.select(
                    Heads { packed, bits, first: offsets.start + 1, count: offsets.len() },
                    bounds,
                    picked,
                )
            }
        }
    }

    /// Drops suffixes that lie outside the wave although their keys equal that of `edge`, the
    /// record at the wave's upper or lower end. One rank of each suffix decides. The suffixes are
    /// at the offsets `start + picked`. Returns how many are left.
    pub fn trim(
        &self,
        ties: &CoverTies,
        edge: &[u64],
        is_upper: bool,
        start: usize,
        picked: &mut [u32],
    ) -> usize {
        let packed = self.chunk.packed;
        let key = self.format.key;
        let bits = self.level.text.bits;
        let ranks = self.ranks.view();
        let key_words = (self.format.key_symbols * bits).div_ceil(64);
        let comparisons = ties.comparisons_with(edge);
        let residues = Residues::new(comparisons.len(), self.chunk.span.start + start as u64);
        cpu::tuned(
            #[inline(always)]
            move || {
                // In a long run, all of these suffixes' ranks lie on one side of the ranks of
                // `edge`.
                let first = |at: u32| ranks.first_after(start + at as usize);
                let carried =
                    first(picked[0])..first(picked[picked.len() - 1]) + self.level.sample.classes();
                let ours = RankRange::of(carried.map(|index| ranks.get(index)));
                let edges =
                    RankRange::of(comparisons.iter().map(|comparison| comparison.other_rank));
                let all_below = ours.greatest < edges.least;
                let all_above = ours.least > edges.greatest;
                let all_inside = if is_upper { all_below } else { all_above };
                if all_inside {
                    return picked.len();
                }
                let has_other_key = |at: u32| {
                    let from = (start + at as usize + 1) * bits;
                    let differences =
                        edge[..key_words].iter().enumerate().map(|(word, edge_word)| {
                            (bits::word_at(packed, from + 64 * word) ^ edge_word) & key.mask(word)
                        });
                    differences.fold(0, |all, more| all | more) != 0
                };
                // In a run, the text equals itself shifted by one symbol, and all keys are equal.
                let from = (start + picked[0] as usize + 1) * bits;
                let len = (picked[picked.len() - 1] - picked[0]) as usize + self.format.key_symbols;
                let is_run = || bits::are_equal(packed, from, from + bits, (len - 1) * bits);
                if (all_below || all_above) && is_run() && !has_other_key(picked[0]) {
                    return 0;
                }
                let mut count = 0;
                for index in 0..picked.len() {
                    let at = picked[index];
                    let offset = start + at as usize;
                    let is_inside = !(all_below || all_above) && {
                        let RankComparison { index, other_rank } =
                            comparisons[residues.of(at) as usize];
                        let rank = ranks.get(ranks.first_after(offset) + index);
                        if is_upper { rank <= other_rank } else { rank >= other_rank }
                    };
                    picked[count] = at;
                    count += usize::from(has_other_key(at) | is_inside);
                }
                count
            },
        )
    }

    /// Makes the records of the suffixes at the offsets `start + picked`. `label` is the label at
    /// `start`.
    pub fn make(&self, start: usize, label: u64, picked: &[u32], batch: &mut [u64]) {
        let Self { level, format, chunk, .. } = *self;
        let packed = chunk.packed;
        let key = format.key;
        let bits = level.text.bits;
        let ranks = self.ranks.view();
        let preceding_mask = format.preceding.mask();
        // A complemented label counts down.
        let first_label = !label & format.label.mask();
        let label_field = TailField::new(format.preceding.bits);
        let residue_field = TailField::new(format.preceding.bits + format.label.bits);

        let Some(cover) = level.sample.cover() else {
            return Suffixes { format, packed, ranks, start, label: first_label }
                .make(picked, batch);
        };
        let residues = Residues::new(cover.period, chunk.span.start + start as u64);
        cpu::for_width(
            format.width,
            #[inline(always)]
            move |width| {
                for (&at, record) in picked.iter().zip(batch.chunks_exact_mut(width)) {
                    let offset = start + at as usize;
                    let label = first_label - u64::from(at);
                    let residue = residues.of(at);
                    let preceding = bits::get(packed, offset, bits) & preceding_mask;
                    let high = residue_field.high(residue) | label_field.high(label);
                    let low = residue_field.low(residue) | label_field.low(label) | preceding;
                    fill(record, packed, (offset + 1) * bits, &key, [high, low]);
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
            let start = (1 << bits) - OFFSETS_AT_ONCE as u64 / 2;
            let residues = Residues::new(period, start);
            assert!(
                (0..OFFSETS_AT_ONCE as u32)
                    .all(|at| residues.of(at) == (start + u64::from(at)) % period as u64)
            );
        }
    }
}
