//! Packing one word of many records down to the bits in which they differ.
//!
//! This drops, with no knowledge of a record's fields, the prefix that a bucket's keys share, the
//! top bits of small numbers, and any padding.

use crate::cpu::{self, Level};

/// The bits that vary in a column, and the value of the others.
#[derive(Clone, Copy)]
pub(super) struct Column {
    pub fixed: u64,
    pub mask: u64,
}

impl Column {
    /// `varying` has a bit wherever some value differs from `first`.
    pub(super) fn new(first: u64, varying: u64) -> Self {
        // A value must fit an unaligned 8-byte access at any bit offset, or be a whole word.
        let mask = if varying.count_ones() > 56 { u64::MAX } else { varying };
        Self { fixed: first & !mask, mask }
    }

    pub(super) fn words(self, count: usize) -> usize {
        (count * self.mask.count_ones() as usize).div_ceil(64)
    }

    /// Packs every `width`-th word of `values`. `out` needs one word more than `words`.
    pub(super) fn pack(self, level: Level, values: &[u64], width: usize, out: &mut [u64]) {
        let count = values.len().div_ceil(width);
        let out = &mut out[..self.words(count) + 1];
        if self.mask == u64::MAX {
            return out.iter_mut().zip(values.chunks(width)).for_each(|(to, from)| *to = from[0]);
        }
        // The bits after the last value are part of the checksum, and must not be stale.
        out[self.words(count).saturating_sub(1)] = 0;
        #[cfg(target_arch = "x86_64")]
        if level >= Level::Avx2 {
            // SAFETY: that level has BMI2.
            let squeeze = |value| unsafe { std::arch::x86_64::_pext_u64(value, self.mask) };
            return cpu::tuned(
                #[inline(always)]
                || self.write(values, width, out, squeeze),
            );
        }
        let _ = level;
        let runs = runs(self.mask);
        let squeeze = |value| runs.iter().fold(0, |sum, (run, gap)| sum | (value & run) >> gap);
        self.write(values, width, out, squeeze);
    }

    #[inline(always)]
    fn write(self, values: &[u64], width: usize, out: &mut [u64], squeeze: impl Fn(u64) -> u64) {
        let (bits, out) = (self.mask.count_ones() as usize, out.as_mut_ptr().cast::<u8>());
        let (mut held, mut at, mut index) = (0, 0, 0);
        while index < values.len() {
            held |= squeeze(values[index]) << (at % 8);
            // SAFETY: `at` is within the column's bits, and `pack` gave a word beyond them.
            unsafe { out.add(at / 8).cast::<u64>().write_unaligned(held) };
            held >>= (at % 8 + bits) & 56;
            at += bits;
            index += width;
        }
    }

    /// The reverse of `pack`. `packed` needs one word more than `words`, of any value.
    pub(super) fn unpack(self, level: Level, packed: &[u64], width: usize, values: &mut [u64]) {
        let packed = &packed[..self.words(values.len().div_ceil(width)) + 1];
        if self.mask == u64::MAX {
            return values.chunks_mut(width).zip(packed).for_each(|(to, from)| to[0] = *from);
        }
        #[cfg(target_arch = "x86_64")]
        if level >= Level::Avx2 {
            // SAFETY: that level has BMI2.
            let spread = |value| unsafe { std::arch::x86_64::_pdep_u64(value, self.mask) };
            return cpu::tuned(
                #[inline(always)]
                || self.read(packed, width, values, spread),
            );
        }
        let _ = level;
        let runs = runs(self.mask);
        let spread = |value: u64| runs.iter().fold(0, |sum, (run, gap)| sum | (value << gap) & run);
        self.read(packed, width, values, spread);
    }

    #[inline(always)]
    fn read(self, packed: &[u64], width: usize, values: &mut [u64], spread: impl Fn(u64) -> u64) {
        let (bits, packed) = (self.mask.count_ones() as usize, packed.as_ptr().cast::<u8>());
        let (mut at, mut index) = (0, 0);
        while index < values.len() {
            // SAFETY: `at` is within the column's bits, and `unpack` gave a word beyond them.
            let word = unsafe { packed.add(at / 8).cast::<u64>().read_unaligned() };
            values[index] = spread(word >> (at % 8)) | self.fixed;
            at += bits;
            index += width;
        }
    }
}

/// The level to pack at. AMD's processors before Zen 3 emulate the bit-gather instructions, slowly.
pub(super) fn level() -> Level {
    static LEVEL: std::sync::LazyLock<Level> = std::sync::LazyLock::new(|| {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("sse4a") && !is_x86_feature_detected!("vaes") {
            return Level::Plain;
        }
        cpu::level()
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
        let mut rng = fastrand::Rng::with_seed(1);
        for case in 0..2000 {
            let (a, b, fixed) = (rng.u64(..), rng.u64(..), rng.u64(..));
            let mask = [0, a & b, a | b, u64::MAX >> (a % 64), a | b | fixed][case % 5];
            let values: Vec<_> =
                (0..rng.usize(1..90)).map(|_| fixed ^ rng.u64(..) & mask).collect();
            let (column, width) = (Column::new(fixed, mask), rng.usize(1..4));
            let words = column.words(values.len().div_ceil(width));
            let mut plain = vec![0; words + 1];
            column.pack(Level::Plain, &values, width, &mut plain);
            for level in cpu::levels() {
                let (mut packed, mut back) = (vec![u64::MAX; words + 1], values.clone());
                column.pack(level, &values, width, &mut packed);
                assert_eq!(packed[..words], plain[..words]);
                back.iter_mut().step_by(width).for_each(|value| *value = 0);
                column.unpack(level, &packed, width, &mut back);
                assert_eq!(back, values);
            }
        }
    }
}
