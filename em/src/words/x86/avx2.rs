//! Four words to a vector, with AVX2.
//!
//! Words up to `LIMIT` are the bits of finite, non-negative doubles in the same order. Rust never
//! flushes subnormals, so the minimum and maximum of doubles return one operand unchanged.

use std::arch::x86_64::*;

use super::simd::{Simd, move_back_table};
use super::{network, quicksort};
use crate::words::limit::LIMIT;

/// The permutations for `move_back`. They are in half words, because AVX2 has a variable
/// permutation only for 32-bit lanes.
static MOVE_BACK: [[u32; 8]; 16] = {
    let words = move_back_table::<4, 16>();
    let mut halves = [[0; 8]; 16];
    let mut i = 0;
    while i < 16 * 8 {
        let mask = i / 8;
        let half = i % 8;
        halves[mask][half] = 2 * words[mask][half / 2] as u32 + half as u32 % 2;
        i += 1;
    }
    halves
};

#[derive(Clone, Copy)]
pub struct Avx2(());

impl Avx2 {
    #[inline]
    pub fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt")).then_some(Self(()))
    }

    /// All ones in the lanes of the vector at `words[at..]` that lie inside `words`.
    #[inline(always)]
    fn lanes_inside(self, words: &[u64], at: usize) -> __m256i {
        let left = words.len().saturating_sub(at) as i64;
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_cmpgt_epi64(_mm256_set1_epi64x(left), _mm256_setr_epi64x(0, 1, 2, 3)) }
    }

    /// `b` in the lanes whose number has `bit` set, and `a` in the others.
    #[inline(always)]
    fn blend(self, a: __m256d, b: __m256d, bit: usize) -> __m256d {
        // SAFETY: `self` proves AVX2.
        unsafe {
            if bit == 1 { _mm256_blend_pd::<0b1010>(a, b) } else { _mm256_blend_pd::<0b1100>(a, b) }
        }
    }
}

#[inline(never)]
#[target_feature(enable = "avx2,popcnt")]
fn sort_short(simd: Avx2, words: &mut [u64]) {
    network::sort(simd, words);
}

#[target_feature(enable = "avx2,popcnt")]
fn sort_long(simd: Avx2, words: &mut [u64]) {
    quicksort::sort(simd, words);
}

impl Simd for Avx2 {
    type Vector = __m256d;
    const LANES: usize = 4;

    #[inline(always)]
    fn sort_short(self, words: &mut [u64]) {
        // SAFETY: `self` proves that the CPU has the features.
        unsafe { sort_short(self, words) }
    }

    #[inline(always)]
    fn sort_long(self, words: &mut [u64]) {
        // SAFETY: `self` proves that the CPU has the features.
        unsafe { sort_long(self, words) }
    }

    #[inline(always)]
    fn splat(self, word: u64) -> __m256d {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_set1_pd(f64::from_bits(word)) }
    }

    #[inline(always)]
    unsafe fn load(self, from: *const u64) -> __m256d {
        // SAFETY: `self` proves AVX2, and the caller vouches for the memory.
        unsafe { _mm256_loadu_pd(from.cast()) }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u64, v: __m256d) {
        // SAFETY: `self` proves AVX2, and the caller vouches for the memory.
        unsafe { _mm256_storeu_pd(to.cast(), v) }
    }

    #[inline(always)]
    fn load_padded(self, words: &[u64], at: usize) -> __m256d {
        let inside = self.lanes_inside(words, at);
        // SAFETY: `self` proves AVX2, and only lanes inside `words` are read.
        unsafe {
            let v = _mm256_maskload_pd(words.as_ptr().wrapping_add(at).cast(), inside);
            _mm256_blendv_pd(self.splat(LIMIT), v, _mm256_castsi256_pd(inside))
        }
    }

    #[inline(always)]
    fn store_clipped(self, words: &mut [u64], at: usize, v: __m256d) {
        let inside = self.lanes_inside(words, at);
        // SAFETY: `self` proves AVX2, and only lanes inside `words` are written.
        unsafe { _mm256_maskstore_pd(words.as_mut_ptr().wrapping_add(at).cast(), inside, v) }
    }

    #[inline(always)]
    fn min_max(self, a: __m256d, b: __m256d) -> (__m256d, __m256d) {
        // SAFETY: `self` proves AVX2.
        unsafe { (_mm256_min_pd(a, b), _mm256_max_pd(a, b)) }
    }

    #[inline(always)]
    fn min_or_max(self, a: __m256d, b: __m256d, bit: usize) -> __m256d {
        let (min, max) = self.min_max(a, b);
        self.blend(min, max, bit)
    }

    #[inline(always)]
    fn max_or_min(self, a: __m256d, b: __m256d, bit: usize) -> __m256d {
        let (min, max) = self.min_max(a, b);
        self.blend(max, min, bit)
    }

    #[inline(always)]
    fn swap_lanes(self, v: __m256d, bits: usize) -> __m256d {
        // SAFETY: `self` proves AVX2.
        unsafe {
            match bits {
                1 => _mm256_permute_pd::<0b0101>(v),
                2 => _mm256_permute2f128_pd::<1>(v, v),
                _ => _mm256_permute4x64_pd::<0b00_01_10_11>(v),
            }
        }
    }

    #[inline(always)]
    fn interleave(self, a: __m256d, b: __m256d) -> (__m256d, __m256d) {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let even = _mm256_unpacklo_pd(a, b);
            let odd = _mm256_unpackhi_pd(a, b);
            (_mm256_permute2f128_pd::<0x20>(even, odd), _mm256_permute2f128_pd::<0x31>(even, odd))
        }
    }

    #[inline(always)]
    fn greater(self, a: __m256d, b: __m256d) -> u8 {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_GT_OQ>(a, b)) as u8 }
    }

    #[inline(always)]
    fn move_back(self, v: __m256d, mask: u8) -> __m256d {
        let sources = MOVE_BACK[usize::from(mask) % 16].as_ptr();
        // SAFETY: `self` proves AVX2, and the load reads the 32 bytes of one entry.
        unsafe {
            let sources = _mm256_loadu_si256(sources.cast());
            _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(v), sources))
        }
    }
}
