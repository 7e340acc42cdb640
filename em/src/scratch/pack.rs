//! Packing one word of many records down to the bits in which they differ.
//!
//! This drops, with no knowledge of a record's fields, the prefix that a bucket's keys share, the
//! top bits of small numbers, and any padding. Where a word often repeats the one before, as keys
//! do in repetitive text, a bitmap says which are new, and only those are stored.
//!
//! On disk a column is its fixed bits, its mask, the bitmap if any, and the values. The first word
//! has the bits under the mask set if there is a bitmap.

use super::gather::{Gather, with_gather};
use crate::cpu::InstructionSet;

/// The fixed bits and the mask.
const HEADER: usize = 2;
/// A value must fit an unaligned 8-byte access at any bit offset, or be a whole word.
const MOST_PACKED_BITS: u32 = 56;
/// To be worth its time, a bitmap must save more than itself: this many bits for each record.
const BITMAP_LEAST_SAVING_PER_RECORD: usize = 3;
/// And this many besides, since it and the values are each padded to a word.
const BITMAP_LEAST_SAVING: usize = 128;

/// One word of all the records of an extent.
#[derive(Clone, Copy)]
pub(super) struct Column {
    /// The bits that vary, and the value of the others.
    mask: u64,
    fixed: u64,
    /// The number of records, and of the values that are stored.
    count: usize,
    stored: usize,
    /// Whether there is a bitmap.
    sparse: bool,
}

impl Column {
    /// `varying` has a bit wherever two of `count` values differ, and `changes` of them differ
    /// from the one before.
    pub(super) fn new(first: u64, varying: u64, count: usize, changes: usize) -> Self {
        let mask = if varying.count_ones() > MOST_PACKED_BITS { u64::MAX } else { varying };
        let saving = (count - changes - 1) * mask.count_ones() as usize;
        let sparse = saving > BITMAP_LEAST_SAVING_PER_RECORD * count + BITMAP_LEAST_SAVING;
        Self {
            mask,
            fixed: first & !mask,
            count,
            stored: if sparse { changes + 1 } else { count },
            sparse,
        }
    }

    /// The column of `count` records that `packed` begins with.
    pub(super) fn open(packed: &[u64], count: usize) -> Self {
        let mask = packed[1];
        let sparse = packed[0] & packed[1] != 0;
        let ones = || {
            packed[HEADER..][..count.div_ceil(64)]
                .iter()
                .map(|word| word.count_ones() as usize)
                .sum()
        };
        Self {
            mask,
            fixed: packed[0] & !mask,
            count,
            stored: if sparse { ones() } else { count },
            sparse,
        }
    }

    fn bits(self) -> usize {
        self.mask.count_ones() as usize
    }

    /// Whether the values are whole words.
    fn is_whole(self) -> bool {
        self.bits() == 64
    }

    /// The words before the values.
    fn lead(self) -> usize {
        HEADER + if self.sparse { self.count.div_ceil(64) } else { 0 }
    }

    pub(super) fn words(self) -> usize {
        self.lead() + (self.stored * self.bits()).div_ceil(64)
    }

    /// Packs every `width`-th word of `values`. `out` needs one word more than `words`.
    pub(super) fn pack(self, set: InstructionSet, values: &[u64], width: usize, out: &mut [u64]) {
        assert_eq!(values.len().div_ceil(width), self.count);
        let (lead, data) = out[..self.words() + 1].split_at_mut(self.lead());
        lead[0] = if self.sparse { self.fixed | self.mask } else { self.fixed };
        lead[1] = self.mask;
        // The bits after the last value are part of the checksum, and must not be stale.
        data[data.len().saturating_sub(2)] = 0;
        let bitmap = &mut lead[HEADER..];
        with_gather!(set, |gather| match (self.sparse, self.is_whole()) {
            (false, false) => self.write::<false, false>(values, width, bitmap, data, gather),
            (false, true) => self.write::<false, true>(values, width, bitmap, data, gather),
            (true, false) => self.write::<true, false>(values, width, bitmap, data, gather),
            (true, true) => self.write::<true, true>(values, width, bitmap, data, gather),
        })
    }

    #[inline(always)]
    fn write<const SPARSE: bool, const WHOLE: bool>(
        self,
        values: &[u64],
        width: usize,
        bitmap: &mut [u64],
        out: &mut [u64],
        gather: impl Gather,
    ) {
        let bits = self.bits();
        let last = (out.len() - 1) * 8;
        let out = out.as_mut_ptr().cast::<u8>();
        // `at` counts bits, and `held` has those from the byte that it points into.
        let mut held = 0;
        let mut at = 0;
        let mut before = !values[0];
        for (block, values) in values.chunks(64 * width).enumerate() {
            let mut new_bits = 0u64;
            let mut index = 0;
            while index < values.len() {
                let value = values[index];
                let new = u64::from(!SPARSE || value != before);
                let taken = bits & new.wrapping_neg() as usize;
                let to = if SPARSE { last.min(at / 8) } else { at / 8 };
                held = if WHOLE {
                    value
                } else {
                    held | gather.extract(value & new.wrapping_neg(), self.mask) << (at % 8)
                };
                // SAFETY: `to` is within the column's bits, and `pack` gave a word beyond them.
                unsafe { out.add(to).cast::<u64>().write_unaligned(held) };
                // Drops the bytes that are complete.
                held >>= (at % 8 + taken) & 56;
                at += taken;
                index += width;
                before = value;
                new_bits = new_bits << 1 | new;
            }
            if SPARSE {
                bitmap[block] = new_bits << (64 - values.len().div_ceil(width));
            }
        }
    }

    /// The reverse of `pack`. `packed` needs one word more than `words`, of any value.
    pub(super) fn unpack(
        self,
        set: InstructionSet,
        packed: &[u64],
        width: usize,
        values: &mut [u64],
    ) {
        assert_eq!(values.len().div_ceil(width), self.count);
        let (lead, data) = packed[..self.words() + 1].split_at(self.lead());
        let bitmap = &lead[HEADER..];
        assert!(
            bitmap.first().is_none_or(|new_bits| new_bits >> 63 == 1),
            "the first value is new"
        );
        with_gather!(set, |gather| if self.sparse {
            self.read::<true>(bitmap, data, width, values, gather)
        } else {
            self.read::<false>(bitmap, data, width, values, gather)
        })
    }

    #[inline(always)]
    fn read<const SPARSE: bool>(
        self,
        bitmap: &[u64],
        packed: &[u64],
        width: usize,
        values: &mut [u64],
        gather: impl Gather,
    ) {
        let bits = self.bits();
        let packed = packed.as_ptr().cast::<u8>();
        let mut at = bits.wrapping_neg();
        for (block, values) in values.chunks_mut(64 * width).enumerate() {
            let mut new_bits = if SPARSE { bitmap[block] as i64 } else { -1 };
            let mut index = 0;
            while index < values.len() {
                at = at.wrapping_add(if SPARSE { bits & (new_bits >> 63) as usize } else { bits });
                // SAFETY: `at` is that of a stored value, and `unpack` gave a word beyond them.
                let word = unsafe { packed.add(at / 8).cast::<u64>().read_unaligned() };
                values[index] = gather.deposit(word >> (at % 8), self.mask) | self.fixed;
                new_bits <<= 1;
                index += width;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cpu;

    #[test]
    fn every_instruction_set_packs_alike_and_unpacks() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut sparse = 0;
        for case in 0..2000 {
            let a = rng.u64(..);
            let b = rng.u64(..);
            let fixed = rng.u64(..);
            let mask = [0, a & b, a | b, u64::MAX >> (a % 64), a | b | fixed][case % 5];
            let width = rng.usize(1..4);
            let mut values = vec![fixed];
            for at in 1..rng.usize(1..400) {
                let repeats = case % 2 == 0 && at >= width && rng.u8(..4) > 0;
                values.push(if repeats { values[at - width] } else { fixed ^ rng.u64(..) & mask });
            }
            let own: Vec<_> = values.iter().step_by(width).collect();
            let changes = own.windows(2).filter(|pair| pair[0] != pair[1]).count();
            let column = Column::new(fixed, mask, own.len(), changes);
            sparse += usize::from(column.sparse);
            let words = column.words();
            let mut plain = vec![0; words + 1];
            column.pack(InstructionSet::Plain, &values, width, &mut plain);
            for set in cpu::available() {
                let mut packed = vec![u64::MAX; words + 1];
                let mut back = values.clone();
                column.pack(set, &values, width, &mut packed);
                assert_eq!(packed[..words], plain[..words]);
                for value in back.iter_mut().step_by(width) {
                    *value = 0;
                }
                Column::open(&packed, own.len()).unpack(set, &packed, width, &mut back);
                assert_eq!(back, values);
            }
        }
        assert!(sparse > 500);
    }
}
