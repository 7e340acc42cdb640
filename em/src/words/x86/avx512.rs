//! Eight words to a vector, with AVX-512.

use std::arch::x86_64::*;

use super::simd::{Simd, move_back_table};
use super::{network, quicksort};
use crate::words::limit::LIMIT;

/// The permutations for `move_back`. One permutation serves both sides of a partition, whereas the
/// compress instruction is needed twice, and compressing straight to memory is microcoded on Zen 4.
static MOVE_BACK: [[u8; 8]; 256] = move_back_table();

#[derive(Clone, Copy)]
pub struct Avx512(());

impl Avx512 {
    #[inline]
    pub fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt");
        found.then_some(Self(()))
    }
}

#[inline(never)]
#[target_feature(enable = "avx512f,avx512dq,bmi2,popcnt")]
fn sort_short(simd: Avx512, words: &mut [u64]) {
    network::sort(simd, words);
}

#[target_feature(enable = "avx512f,avx512dq,bmi2,popcnt")]
fn sort_long(simd: Avx512, words: &mut [u64]) {
    quicksort::sort(simd, words);
}

/// The lanes of the vector at `words[at..]` that lie inside `words`.
#[inline(always)]
fn lanes_inside(words: &[u64], at: usize) -> u8 {
    ((1u32 << words.len().saturating_sub(at).min(8)) - 1) as u8
}

/// The lanes whose number has `bit` set.
#[inline(always)]
fn lanes_with(bit: usize) -> u8 {
    match bit {
        1 => 0b1010_1010,
        2 => 0b1100_1100,
        _ => 0b1111_0000,
    }
}

impl Simd for Avx512 {
    type Vector = __m512i;
    const LANES: usize = 8;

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
    fn splat(self, word: u64) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_set1_epi64(word as i64) }
    }

    #[inline(always)]
    unsafe fn load(self, from: *const u64) -> __m512i {
        // SAFETY: `self` proves AVX-512F, and the caller vouches for the memory.
        unsafe { _mm512_loadu_si512(from.cast()) }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u64, v: __m512i) {
        // SAFETY: `self` proves AVX-512F, and the caller vouches for the memory.
        unsafe { _mm512_storeu_si512(to.cast(), v) }
    }

    #[inline(always)]
    fn load_padded(self, words: &[u64], at: usize) -> __m512i {
        let from = words.as_ptr().wrapping_add(at);
        // SAFETY: `self` proves AVX-512F, and only lanes inside `words` are read.
        unsafe { _mm512_mask_loadu_epi64(self.splat(LIMIT), lanes_inside(words, at), from.cast()) }
    }

    #[inline(always)]
    fn store_clipped(self, words: &mut [u64], at: usize, v: __m512i) {
        let inside = lanes_inside(words, at);
        // SAFETY: `self` proves AVX-512F, and only lanes inside `words` are written.
        unsafe { _mm512_mask_storeu_epi64(words.as_mut_ptr().wrapping_add(at).cast(), inside, v) }
    }

    #[inline(always)]
    fn min_max(self, a: __m512i, b: __m512i) -> (__m512i, __m512i) {
        // SAFETY: `self` proves AVX-512F.
        unsafe { (_mm512_min_epu64(a, b), _mm512_max_epu64(a, b)) }
    }

    #[inline(always)]
    fn min_or_max(self, a: __m512i, b: __m512i, bit: usize) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_mask_max_epu64(_mm512_min_epu64(a, b), lanes_with(bit), a, b) }
    }

    #[inline(always)]
    fn max_or_min(self, a: __m512i, b: __m512i, bit: usize) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_mask_min_epu64(_mm512_max_epu64(a, b), lanes_with(bit), a, b) }
    }

    #[inline(always)]
    fn swap_lanes(self, v: __m512i, bits: usize) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe {
            // `bits` is constant after inlining, so the compiler picks the cheapest shuffle.
            let lanes = _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7);
            _mm512_permutexvar_epi64(_mm512_xor_si512(lanes, self.splat(bits as u64)), v)
        }
    }

    #[inline(always)]
    fn interleave(self, a: __m512i, b: __m512i) -> (__m512i, __m512i) {
        // SAFETY: `self` proves AVX-512F.
        unsafe {
            let front = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
            let back = _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15);
            (_mm512_permutex2var_epi64(a, front, b), _mm512_permutex2var_epi64(a, back, b))
        }
    }

    #[inline(always)]
    fn greater(self, a: __m512i, b: __m512i) -> u8 {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_cmpgt_epu64_mask(a, b) }
    }

    #[inline(always)]
    fn move_back(self, v: __m512i, mask: u8) -> __m512i {
        let sources = MOVE_BACK[usize::from(mask)].as_ptr();
        // SAFETY: `self` proves AVX-512F, and the load reads the 8 bytes of one entry.
        unsafe {
            _mm512_permutexvar_epi64(_mm512_cvtepu8_epi64(_mm_loadl_epi64(sources.cast())), v)
        }
    }
}
