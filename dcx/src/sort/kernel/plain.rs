//! One record at a time, on any processor.

use super::suffixes::Suffixes;
use crate::{record::field::TailField, recurse::rank_reader::RankView};

impl Suffixes<'_> {
    /// Makes the records of `picked`. `is_short` says that all fields after the key lie in the last
    /// word.
    ///
    /// # Safety
    /// `assert_readable` must have passed for `picked`.
    #[inline(always)]
    pub(super) unsafe fn make_plain(
        self,
        width: usize,
        bits: usize,
        is_short: bool,
        picked: &[u32],
        records: &mut [u64],
    ) {
        let Self { format, packed, ranks, start, .. } = self;
        let key = format.key;
        // In a narrow text, the field for the preceding symbol is wider than a symbol.
        let preceding_mask = format.preceding.mask() & ((1 << bits) - 1);
        let label_field = TailField::new(format.preceding.bits);
        let rank_field = TailField::new(format.preceding.bits + format.label.bits);
        // Keys and ranks have a loop each, since one loop's values would not fit the registers.
        for (&at, record) in picked.iter().zip(records.chunks_exact_mut(width)) {
            // Reading begins at the preceding symbol.
            let bit = (start + at as usize) * bits;
            let to_key = bit % 8 + bits;
            // SAFETY: `assert_readable` has checked that `packed` goes on past the key.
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
        for (&at, record) in picked.iter().zip(records.chunks_exact_mut(width)) {
            // SAFETY: `assert_readable` has checked the slices of `ranks`.
            let rank = unsafe { rank_at(ranks, start + at as usize) };
            record[width - 2] |= if is_short { 0 } else { rank_field.high(rank) };
            record[width - 1] |= rank_field.low(rank);
        }
    }
}

/// Reads the big-endian word that begins at `byte`.
///
/// # Safety
/// `words` must have eight bytes from `byte` on.
#[inline(always)]
unsafe fn big_endian(words: &[u64], byte: usize) -> u64 {
    // SAFETY: the caller guarantees the eight bytes.
    u64::from_be(unsafe { words.as_ptr().byte_add(byte).read_unaligned() })
}

/// The rank that the suffix at `offset` carries.
///
/// # Safety
/// The slices of `ranks` must cover `offset` and its rank, and have one word more.
#[inline(always)]
unsafe fn rank_at(ranks: RankView, offset: usize) -> u64 {
    // SAFETY: the caller guarantees that all three reads are in bounds.
    unsafe {
        let moves = ranks.moves.get_unchecked(offset / 64) << (63 - offset % 64);
        let index = *ranks.bases.get_unchecked(offset / 64) as usize + moves.count_ones() as usize;
        let bit = 64 + index * ranks.bits;
        big_endian(ranks.block, bit / 8) << (bit % 8) >> (64 - ranks.bits)
    }
}
