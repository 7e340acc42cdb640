//! Making the records of suffixes that have one rank, which is the innermost loop of a build.

#[cfg(target_arch = "x86_64")]
mod x86;

use sufflux_em::cpu::{self, InstructionSet};

use super::{
    ranks::Ranks,
    record::SuffixFormat,
    scan::{Tail, fill},
};
use crate::text::bits;

/// The vector kernel makes so many records at a time, and as many too far.
pub const GROUP: usize = 8;
/// The words that it may read after a chunk's symbols, its marks and its ranks.
pub const READ_PAST: usize = 24;

/// Suffixes from one offset of a chunk on.
#[derive(Clone, Copy)]
pub struct Suffixes<'a> {
    pub format: &'a SuffixFormat,
    pub packed: &'a [u64],
    /// Without them, the records have 0 for a rank.
    pub ranks: Option<Ranks<'a>>,
    pub start: usize,
    /// Of the first, complemented. It counts down.
    pub label: u64,
}

impl Suffixes<'_> {
    /// Makes the records of the ascending offsets `start + picked`, but for what a `Finisher` adds. `records`
    /// has room for whole groups.
    pub fn make(self, picked: &[u32], records: &mut [u64]) {
        self.make_with(cpu::best(), picked, records);
    }

    fn make_with(self, set: InstructionSet, picked: &[u32], records: &mut [u64]) {
        #[cfg(target_arch = "x86_64")]
        if x86::make(set, self, picked, records).is_some() {
            return;
        }
        let _ = set;
        let format = self.format;
        cpu::for_width(
            format.width,
            #[inline(always)]
            move |width| {
                // Whole bytes need no shifts, and short tails only one word.
                let is_short = format.ranks_start >= (width - 1) * 64;
                match (format.symbol_bits, is_short) {
                    (8, true) => self.make_plain(width, 8, true, picked, records),
                    (bits, true) => self.make_plain(width, bits, true, picked, records),
                    (bits, false) => self.make_plain(width, bits, false, picked, records),
                }
            },
        );
    }

    #[inline(always)]
    fn make_plain(
        self,
        width: usize,
        bits: usize,
        is_short: bool,
        picked: &[u32],
        records: &mut [u64],
    ) {
        let Self { format, packed, ranks, start, .. } = self;
        let key = format.key;
        let preceding_mask = format.preceding.mask();
        let label_field = Tail::new(format.preceding.bits);
        let rank_field = Tail::new(format.preceding.bits + format.label.bits);
        for (&at, record) in picked.iter().zip(records.chunks_exact_mut(width)) {
            let offset = start + at as usize;
            let label = self.label - u64::from(at);
            let rank = ranks.map_or(0, |ranks| ranks.get(ranks.first_after(offset)));
            let preceding = bits::get(packed, offset, bits) & preceding_mask;
            let high = if is_short { 0 } else { rank_field.high(rank) | label_field.high(label) };
            let low = rank_field.low(rank) | label_field.low(label) | preceding;
            fill(record, packed, (offset + 1) * bits, &key, [high, low]);
        }
    }
}

#[cfg(test)]
mod tests {
    use sufflux_em::comm::ProcessRank;

    use super::*;
    use crate::{
        dcx::{
            Level,
            minimizer::Minimizer,
            sample::{Sample, Scheme},
        },
        text::{Chunks, Text},
    };

    #[test]
    fn every_instruction_set_agrees_with_the_plain_one() {
        const OFFSETS: usize = 4096;
        let mut rng = fastrand::Rng::with_seed(9);
        let words: Vec<_> = (0..OFFSETS + 64).map(|_| rng.u64(..)).collect();
        let moves = &words[..OFFSETS / 64 + READ_PAST];
        let mut bases = vec![0];
        moves
            .iter()
            .for_each(|word| bases.push(bases[bases.len() - 1] + u64::from(word.count_ones())));
        for bits in (1..=47).flat_map(|bits| [bits; 20]) {
            let n = 1 << rng.u32(13..48);
            let text = Text {
                reduced: bits > 32 || rng.bool(),
                ..Text::top(Chunks::new(n, 1, 16, 0), bits)
            };
            let minimizer = Minimizer {
                window: rng.usize(4..=(250 / bits).min(60)),
                gram: 1,
                far: 0,
                narrow: None,
            };
            let sample = Sample::new(Scheme::Minimizer(minimizer), rng.u64(1..n), 1);
            let format =
                &SuffixFormat::new(&Level { depth: 0, text, sample, owner: ProcessRank::ROOT });
            let ranks = Ranks {
                block: &words,
                moves,
                bases: &bases[..moves.len()],
                bits: format.rank_bits,
            };
            let start = rng.usize(..100);
            let suffixes = Suffixes {
                format,
                packed: &words,
                ranks: rng.bool().then_some(ranks),
                start,
                label: format.label.mask(),
            };
            let one_in = 1 << rng.u32(..9);
            let picked: Vec<_> =
                (0..(OFFSETS - start) as u32).filter(|_| rng.u32(..one_in) == 0).collect();
            let records = |set| {
                let mut records = vec![0; picked.len().next_multiple_of(GROUP) * format.width];
                suffixes.make_with(set, &picked, &mut records);
                records[..picked.len() * format.width].to_vec()
            };
            cpu::available()
                .for_each(|set| assert_eq!(records(set), records(InstructionSet::Plain)));
        }
    }
}
