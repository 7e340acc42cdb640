//! The innermost loop of a build: making the records of suffixes that carry one rank. `suffixes`
//! describes the loop's input. `x86` has the loop for AVX-512, and `plain` for all other cases.

mod plain;
mod suffixes;
#[cfg(target_arch = "x86_64")]
mod x86;

use sufflux_em::cpu::{self, InstructionSet};

pub use self::suffixes::{RECORD_LANES, Suffixes};

impl Suffixes<'_> {
    /// Makes the records of the suffixes at the offsets `start + picked`, except for what a
    /// `Finisher` adds. `picked` must ascend. `records` must have room for their number, rounded up
    /// to a multiple of `RECORD_LANES`.
    pub fn make(self, picked: &[u32], records: &mut [u64]) {
        self.make_with(cpu::best(), picked, records);
    }

    fn make_with(self, set: InstructionSet, picked: &[u32], records: &mut [u64]) {
        let format = self.format;
        assert!(records.len() >= picked.len().next_multiple_of(RECORD_LANES) * format.width);
        self.assert_readable(picked);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `assert_readable` has just passed.
        if unsafe { x86::make(set, self, picked, records) }.is_some() {
            return;
        }
        let _ = set;
        cpu::for_width(
            format.width,
            #[inline(always)]
            move |width| {
                // Symbols of 8 bits need no shifts. If the fields after the key are short, they
                // touch only the last word.
                let is_short = format.ranks_start >= (width - 1) * 64;
                // SAFETY: `assert_readable` has passed above.
                unsafe {
                    match (format.symbol_bits, is_short) {
                        (8, true) => self.make_plain(width, 8, true, picked, records),
                        (bits, true) => self.make_plain(width, bits, true, picked, records),
                        (bits, false) => self.make_plain(width, bits, false, picked, records),
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use sufflux_em::comm::ProcessRank;

    use super::*;
    use crate::{
        Level,
        record::format::SuffixFormat,
        recurse::rank_reader::{KERNEL_SLACK_WORDS, RankView},
        sample::{Minimizer, Narrow, Sample, Scheme},
        text::{Chunks, Text, bits},
    };

    fn record(suffixes: Suffixes, at: u32) -> Vec<u64> {
        let Suffixes { format, packed, ranks, start, label } = suffixes;
        let offset = start + at as usize;
        let key_start = (offset + 1) * format.symbol_bits;
        let key_word = |word| bits::word_at(packed, key_start + 64 * word) & format.key.mask(word);
        let mut record: Vec<_> = (0..format.width).map(key_word).collect();
        let preceding = bits::get(packed, offset, format.symbol_bits) & format.preceding.mask();
        format.preceding.put(&mut record, preceding);
        format.label.put(&mut record, label - u64::from(at));
        format.rank(0).put(&mut record, ranks.get(ranks.first_after(offset)));
        record
    }

    #[test]
    fn every_instruction_set_makes_the_records_that_the_format_describes() {
        const OFFSETS: usize = 4096;
        let mut rng = fastrand::Rng::with_seed(9);
        let words: Vec<_> = (0..OFFSETS + 64).map(|_| rng.u64(..)).collect();
        let moves = &words[..OFFSETS / 64 + KERNEL_SLACK_WORDS];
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
            let is_narrow = (3..=5).contains(&bits) && rng.bool();
            let narrow = is_narrow.then_some(Narrow { common: [0, 1, 2, 3] });
            let least_window = if is_narrow { 8 } else { 4 };
            let minimizer = Minimizer {
                window: rng.usize(least_window..=(250 / bits).min(42)),
                gram: 1,
                far: usize::from(narrow.is_some()),
                narrow,
                triggers: Default::default(),
                has_single_triggers: false,
            };
            let sample = Sample::new(Scheme::Minimizer(minimizer), rng.u64(1..n), 1);
            let format =
                &SuffixFormat::new(&Level { depth: 0, text, sample, owner: ProcessRank::ROOT });
            let ranks = RankView {
                block: &words,
                moves,
                bases: &bases[..moves.len()],
                bits: format.rank_bits,
            };
            let start = rng.usize(..100);
            let suffixes =
                Suffixes { format, packed: &words, ranks, start, label: format.label.mask() };
            let one_in = 1 << rng.u32(..9);
            let picked: Vec<_> =
                (0..(OFFSETS - start) as u32).filter(|_| rng.u32(..one_in) == 0).collect();
            let records = |set| {
                let mut records =
                    vec![0; picked.len().next_multiple_of(RECORD_LANES) * format.width];
                suffixes.make_with(set, &picked, &mut records);
                records[..picked.len() * format.width].to_vec()
            };
            let expected: Vec<_> = picked.iter().flat_map(|&at| record(suffixes, at)).collect();
            cpu::available().for_each(|set| assert_eq!(records(set), expected));
        }
    }
}
