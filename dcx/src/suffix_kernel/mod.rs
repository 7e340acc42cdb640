//! Making the records of suffixes that have one rank, which is the innermost loop of a build.

#[cfg(target_arch = "x86_64")]
mod x86;

use sufflux_em::cpu::{self, InstructionSet};

use super::{ranks::Ranks, record::SuffixFormat, scan::Tail};

/// The vector kernel makes so many records at a time, and as many too far.
pub const GROUP: usize = 8;
/// The words that a kernel may read after a chunk's symbols, its marks and its ranks.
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
        let format = self.format;
        assert!(records.len() >= picked.len().next_multiple_of(GROUP) * format.width);
        self.assert_readable(picked);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: it was just asserted.
        if unsafe { x86::make(set, self, picked, records) }.is_some() {
            return;
        }
        let _ = set;
        cpu::for_width(
            format.width,
            #[inline(always)]
            move |width| {
                // Whole bytes need no shifts, and short tails only one word.
                let is_short = format.ranks_start >= (width - 1) * 64;
                // SAFETY: as above.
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

    /// The slices must go on for `READ_PAST` words after what the greatest offset reads first. The
    /// index of a rank grows with the offset.
    fn assert_readable(self, picked: &[u32]) {
        let greatest = cpu::tuned(
            #[inline(always)]
            || picked.iter().copied().fold(0, u32::max),
        );
        let last = self.start + greatest as usize;
        let holds = |words: &[u64], bit: usize| bit / 64 + READ_PAST <= words.len();
        assert!(self.format.width + 1 < READ_PAST);
        assert!(holds(self.packed, last * self.format.symbol_bits));
        if let Some(ranks) = self.ranks {
            assert!(holds(ranks.moves, last) && holds(ranks.bases, last));
            assert!(holds(ranks.block, ranks.first_after(last) * ranks.bits));
        }
    }

    /// # Safety
    /// `assert_readable` must hold.
    #[inline(always)]
    unsafe fn make_plain(
        self,
        width: usize,
        bits: usize,
        is_short: bool,
        picked: &[u32],
        records: &mut [u64],
    ) {
        let Self { format, packed, ranks, start, .. } = self;
        let key = format.key;
        // The field is wider than a narrow text's symbols.
        let preceding_mask = format.preceding.mask() & ((1 << bits) - 1);
        let label_field = Tail::new(format.preceding.bits);
        let rank_field = Tail::new(format.preceding.bits + format.label.bits);
        // Two loops, since the values of one would not fit the registers.
        for (&at, record) in picked.iter().zip(records.chunks_exact_mut(width)) {
            // From the preceding symbol on.
            let bit = (start + at as usize) * bits;
            let to_key = bit % 8 + bits;
            // SAFETY: the caller's promise.
            let read = |word: usize| unsafe { big_endian(packed, bit / 8 + 8 * word) };
            let preceding = read(0) >> (64 - to_key) & preceding_mask;
            for (index, word) in record.iter_mut().enumerate() {
                *word =
                    (read(index) << to_key | read(index + 1) >> (64 - to_key)) & key.mask(index);
            }
            let label = self.label - u64::from(at);
            record[width - 2] |= if is_short { 0 } else { label_field.high(label) };
            record[width - 1] |= label_field.low(label) | preceding;
        }
        let Some(ranks) = ranks else { return };
        for (&at, record) in picked.iter().zip(records.chunks_exact_mut(width)) {
            // SAFETY: the caller's promise.
            let rank = unsafe { rank_at(ranks, start + at as usize) };
            record[width - 2] |= if is_short { 0 } else { rank_field.high(rank) };
            record[width - 1] |= rank_field.low(rank);
        }
    }
}

/// # Safety
/// The words must have eight bytes from that one on.
#[inline(always)]
unsafe fn big_endian(words: &[u64], byte: usize) -> u64 {
    // SAFETY: the caller's promise.
    u64::from_be(unsafe { words.as_ptr().byte_add(byte).read_unaligned() })
}

/// The rank that the suffix at an offset carries.
///
/// # Safety
/// The slices must reach that far, and a word more.
#[inline(always)]
unsafe fn rank_at(ranks: Ranks, offset: usize) -> u64 {
    // SAFETY: the caller's promise.
    unsafe {
        let moves = ranks.moves.get_unchecked(offset / 64) << (63 - offset % 64);
        let index = *ranks.bases.get_unchecked(offset / 64) as usize + moves.count_ones() as usize;
        let bit = 64 + index * ranks.bits;
        big_endian(ranks.block, bit / 8) << (bit % 8) >> (64 - ranks.bits)
    }
}

#[cfg(test)]
mod tests {
    use sufflux_em::comm::ProcessRank;

    use super::*;
    use crate::{
        Level,
        cuts::LONGEST_CUT_KEY,
        minimizer::Minimizer,
        narrow::Narrow,
        sample::{Sample, Scheme},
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
        if let Some(ranks) = ranks {
            format.rank(0).put(&mut record, ranks.get(ranks.first_after(offset)));
        }
        record
    }

    #[test]
    fn every_instruction_set_makes_the_records_that_the_format_describes() {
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
            let is_narrow = (3..=5).contains(&bits) && rng.bool();
            let narrow = is_narrow.then_some(Narrow { common: [0, 1, 2, 3] });
            let least_window = if is_narrow { 8 } else { 4 };
            let minimizer = Minimizer {
                window: rng.usize(least_window..=(250 / bits).min(LONGEST_CUT_KEY)),
                gram: 1,
                far: usize::from(narrow.is_some()),
                narrow,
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
            let expected: Vec<_> = picked.iter().flat_map(|&at| record(suffixes, at)).collect();
            cpu::available().for_each(|set| assert_eq!(records(set), expected));
        }
    }
}
