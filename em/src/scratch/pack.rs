//! Packing one word of many records down to the bits in which they differ.
//!
//! This drops, with no knowledge of a record's fields, the prefix that a bucket's keys share, the
//! top bits of small numbers, and any padding. Where a word often repeats the one before, as keys
//! do in repetitive text, a bitmap says which are new, and only those are stored.
//!
//! On disk a column is its fixed bits, its mask, the bitmap if any, and the values. The first word
//! has the bits under the mask set if there is a bitmap.

use crate::cpu::{self, InstructionSet};

#[derive(Clone, Copy)]
pub(super) struct Column {
    /// The bits that vary, and the value of the others.
    mask: u64,
    fixed: u64,
    /// The number of records, and of the values that are stored.
    count: usize,
    stored: usize,
    sparse: bool,
}

/// Runs `$body` with `$op` as one of BMI2's bit gathers under `$mask`, or its plain twin.
macro_rules! with_gather {
    ($level:expr, $mask:expr, $fast:ident, $plain:expr, |$op:ident| $body:expr) => {{
        #[cfg(target_arch = "x86_64")]
        if $level >= InstructionSet::Avx2 {
            let mask = $mask;
            // SAFETY: that level has BMI2.
            let $op = move |value| unsafe { std::arch::x86_64::$fast(value, mask) };
            return cpu::tuned(
                #[inline(always)]
                move || $body,
            );
        }
        let (runs, _) = (runs($mask), $level);
        let $op = |value| runs.iter().fold(0, |sum, &(run, gap)| sum | $plain(value, run, gap));
        $body
    }};
}

impl Column {
    /// `varying` has a bit wherever two of `count` values differ, and `changes` of them differ
    /// from the one before.
    pub(super) fn new(first: u64, varying: u64, count: usize, changes: usize) -> Self {
        // A value must fit an unaligned 8-byte access at any bit offset, or be a whole word.
        let mask = if varying.count_ones() > 56 { u64::MAX } else { varying };
        // The bitmap must save more than itself to be worth its time.
        let sparse = (count - changes - 1) * mask.count_ones() as usize > 3 * count + 128;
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
        let (mask, sparse) = (packed[1], packed[0] & packed[1] != 0);
        let ones = || {
            packed[2..][..count.div_ceil(64)].iter().map(|word| word.count_ones() as usize).sum()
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

    /// The words before the values.
    fn lead(self) -> usize {
        2 + if self.sparse { self.count.div_ceil(64) } else { 0 }
    }

    pub(super) fn words(self) -> usize {
        self.lead() + (self.stored * self.bits()).div_ceil(64)
    }

    /// Packs every `width`-th word of `values`. `out` needs one word more than `words`.
    pub(super) fn pack(self, level: InstructionSet, values: &[u64], width: usize, out: &mut [u64]) {
        assert_eq!(values.len().div_ceil(width), self.count);
        let (lead, data) = out[..self.words() + 1].split_at_mut(self.lead());
        (lead[0], lead[1]) =
            (if self.sparse { self.fixed | self.mask } else { self.fixed }, self.mask);
        // The bits after the last value are part of the checksum, and must not be stale.
        data[data.len().saturating_sub(2)] = 0;
        let (bitmap, plain) =
            (&mut lead[2..], |value: u64, run: u64, gap: u32| (value & run) >> gap);
        with_gather!(level, self.mask, _pext_u64, plain, |squeeze| match (
            self.sparse,
            self.bits() == 64
        ) {
            (false, false) => self.write::<false, false>(values, width, bitmap, data, squeeze),
            (false, true) => self.write::<false, true>(values, width, bitmap, data, squeeze),
            (true, false) => self.write::<true, false>(values, width, bitmap, data, squeeze),
            (true, true) => self.write::<true, true>(values, width, bitmap, data, squeeze),
        })
    }

    #[inline(always)]
    fn write<const SPARSE: bool, const WHOLE: bool>(
        self,
        values: &[u64],
        width: usize,
        bitmap: &mut [u64],
        out: &mut [u64],
        squeeze: impl Fn(u64) -> u64,
    ) {
        let (bits, last, out) = (self.bits(), (out.len() - 1) * 8, out.as_mut_ptr().cast::<u8>());
        let (mut held, mut at, mut before) = (0, 0, !values[0]);
        for (block, values) in values.chunks(64 * width).enumerate() {
            let (mut news, mut index) = (0u64, 0);
            while index < values.len() {
                let value = values[index];
                let new = u64::from(!SPARSE || value != before);
                let (taken, to) = (
                    bits & new.wrapping_neg() as usize,
                    if SPARSE { last.min(at / 8) } else { at / 8 },
                );
                held = if WHOLE {
                    value
                } else {
                    held | squeeze(value & new.wrapping_neg()) << (at % 8)
                };
                // SAFETY: `to` is within the column's bits, and `pack` gave a word beyond them.
                unsafe { out.add(to).cast::<u64>().write_unaligned(held) };
                held >>= (at % 8 + taken) & 56;
                (at, index, before, news) = (at + taken, index + width, value, news << 1 | new);
            }
            if SPARSE {
                bitmap[block] = news << (64 - values.len().div_ceil(width));
            }
        }
    }

    /// The reverse of `pack`. `packed` needs one word more than `words`, of any value.
    pub(super) fn unpack(
        self,
        level: InstructionSet,
        packed: &[u64],
        width: usize,
        values: &mut [u64],
    ) {
        assert_eq!(values.len().div_ceil(width), self.count);
        let (lead, data) = packed[..self.words() + 1].split_at(self.lead());
        let (bitmap, plain) = (&lead[2..], |value: u64, run: u64, gap: u32| (value << gap) & run);
        assert!(bitmap.first().is_none_or(|news| news >> 63 == 1), "the first value is new");
        with_gather!(level, self.mask, _pdep_u64, plain, |spread| match self.sparse {
            false => self.read::<false>(bitmap, data, width, values, spread),
            true => self.read::<true>(bitmap, data, width, values, spread),
        })
    }

    #[inline(always)]
    fn read<const SPARSE: bool>(
        self,
        bitmap: &[u64],
        packed: &[u64],
        width: usize,
        values: &mut [u64],
        spread: impl Fn(u64) -> u64,
    ) {
        let (bits, packed) = (self.bits(), packed.as_ptr().cast::<u8>());
        let mut at = bits.wrapping_neg();
        for (block, values) in values.chunks_mut(64 * width).enumerate() {
            let (mut news, mut index) = (if SPARSE { bitmap[block] as i64 } else { -1 }, 0);
            while index < values.len() {
                at = at.wrapping_add(if SPARSE { bits & (news >> 63) as usize } else { bits });
                // SAFETY: `at` is that of a stored value, and `unpack` gave a word beyond them.
                let word = unsafe { packed.add(at / 8).cast::<u64>().read_unaligned() };
                values[index] = spread(word >> (at % 8)) | self.fixed;
                (news, index) = (news << 1, index + width);
            }
        }
    }
}

/// The level to pack at. AMD's processors before Zen 3 emulate the bit-gather instructions, slowly.
pub(super) fn level() -> InstructionSet {
    static LEVEL: std::sync::LazyLock<InstructionSet> = std::sync::LazyLock::new(|| {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("sse4a") && !is_x86_feature_detected!("vaes") {
            return InstructionSet::Plain;
        }
        cpu::best()
    });
    *LEVEL
}

/// The runs of ones in `mask`, each with the number of zeros below it.
fn runs(mask: u64) -> Vec<(u64, u32)> {
    let (mut runs, mut rest) = (Vec::new(), mask);
    while rest != 0 {
        let run = rest & !rest.wrapping_add(rest & rest.wrapping_neg());
        runs.push((run, run.trailing_zeros() - (mask ^ rest).count_ones()));
        rest ^= run;
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_level_packs_alike_and_unpacks() {
        let (mut rng, mut sparse) = (fastrand::Rng::with_seed(1), 0);
        for case in 0..2000 {
            let (a, b, fixed) = (rng.u64(..), rng.u64(..), rng.u64(..));
            let mask = [0, a & b, a | b, u64::MAX >> (a % 64), a | b | fixed][case % 5];
            let (width, mut values) = (rng.usize(1..4), vec![fixed]);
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
            for level in cpu::available() {
                let (mut packed, mut back) = (vec![u64::MAX; words + 1], values.clone());
                column.pack(level, &values, width, &mut packed);
                assert_eq!(packed[..words], plain[..words]);
                back.iter_mut().step_by(width).for_each(|value| *value = 0);
                Column::open(&packed, own.len()).unpack(level, &packed, width, &mut back);
                assert_eq!(back, values);
            }
        }
        assert!(sparse > 500);
    }
}
