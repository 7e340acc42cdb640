//! TODO

use super::suffixes::Suffixes;
use crate::{record::field::Tail, recurse::rank_reader::Ranks};

impl Suffixes<'_> {
    /// # Safety
    /// `assert_readable` must hold.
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
