//! Reading heads with byte shuffles. Eight symbols fill whole bytes, so every group of 8 or 16
//! symbols has its heads at the same bytes and shifts. Those are computed once.

use std::arch::x86_64::*;

use sufflux_em::cpu::InstructionSet;

use super::input::{HEAD_LANES, HeadBounds, Heads};

/// The most bits in a symbol for which one load holds a group's heads.
const WIDEST: usize = 28;

/// The bytes after the last symbol that a load may touch.
const SLACK_BYTES: usize = 80;

/// Asserts that the kernels' loads and stores are in bounds. Returns `set` if it has a kernel for
/// these heads.
fn usable(set: InstructionSet, heads: Heads, out: &[u32]) -> Option<InstructionSet> {
    assert!(
        (heads.first + heads.count) * heads.bits / 8 + SLACK_BYTES <= size_of_val(heads.packed)
    );
    assert!(heads.count + HEAD_LANES <= out.len() && set <= sufflux_em::cpu::best());
    (set > InstructionSet::Plain && heads.bits <= WIDEST).then_some(set)
}

pub(super) fn read(set: InstructionSet, heads: Heads, out: &mut [u32]) -> Option<()> {
    let set = usable(set, heads, out)?;
    // SAFETY: `usable` has checked the processor and the bounds.
    unsafe {
        match set {
            InstructionSet::Avx512 => read_512(heads, out.as_mut_ptr()),
            _ => read_256(heads, out.as_mut_ptr()),
        }
    }
    Some(())
}

pub(super) fn select(
    set: InstructionSet,
    heads: Heads,
    bounds: HeadBounds,
    out: &mut [u32],
) -> Option<usize> {
    let set = usable(set, heads, out)?;
    // SAFETY: `usable` has checked the processor and the bounds.
    let mut len = unsafe {
        match set {
            InstructionSet::Avx512 => select_512(heads, bounds, out.as_mut_ptr()),
            _ => select_256(heads, bounds, out.as_mut_ptr()),
        }
    };
    // The last group may reach past the count.
    while len > 0 && out[len - 1] as usize >= heads.count {
        len -= 1;
    }
    Some(len)
}

/// `index * SPREAD + REVERSED` is the shuffle that reads a big-endian number from the four bytes at
/// `index`. From its top byte down, it is `index`, `index + 1`, `index + 2`, `index + 3`.
const SPREAD: i32 = 0x0101_0101;
const REVERSED: i32 = 0x0001_0203;

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vbmi2,popcnt")]
#[inline]
unsafe fn groups_512(heads: Heads, mut visit: impl FnMut(usize, __m512i)) {
    let start = heads.first * heads.bits;
    let splat = _mm512_set1_epi32;
    let at = _mm512_add_epi32(
        _mm512_mullo_epi32(lanes_512(), splat(heads.bits as i32)),
        splat(start as i32 % 8),
    );
    let high = _mm512_add_epi32(
        _mm512_mullo_epi32(_mm512_srli_epi32::<3>(at), splat(SPREAD)),
        splat(REVERSED),
    );
    let low = _mm512_add_epi32(high, splat(4 * SPREAD));
    let shift = _mm512_and_si512(at, splat(7));
    let mut from = heads.packed.as_ptr().cast::<u8>().wrapping_add(start / 8);
    for first in (0..heads.count).step_by(16) {
        // SAFETY: the caller has checked that 80 bytes follow the last symbol.
        let bytes = unsafe { _mm512_loadu_si512(from.cast()) };
        let pick = |indices| _mm512_permutexvar_epi8(indices, bytes);
        visit(first, _mm512_shldv_epi32(pick(high), pick(low), shift));
        from = from.wrapping_add(2 * heads.bits);
    }
}

#[target_feature(enable = "avx512f")]
fn lanes_512() -> __m512i {
    _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)
}

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vbmi2,popcnt")]
unsafe fn read_512(heads: Heads, out: *mut u32) {
    // SAFETY: the caller has checked that `out` has room for a group beyond `heads.count`.
    unsafe { groups_512(heads, |first, group| _mm512_storeu_si512(out.add(first).cast(), group)) }
}

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vbmi2,popcnt")]
unsafe fn select_512(
    heads: Heads,
    HeadBounds { least, greatest }: HeadBounds,
    out: *mut u32,
) -> usize {
    let span = _mm512_set1_epi32((greatest - least) as i32);
    let least = _mm512_set1_epi32(least as i32);
    let mut offsets = lanes_512();
    let mut len = 0;
    // SAFETY: `len` is at most the group's first offset, and `out` has room for a group beyond
    // `heads.count`.
    unsafe {
        groups_512(heads, |_, group| {
            let inside = _mm512_cmple_epu32_mask(_mm512_sub_epi32(group, least), span);
            // Merging into the source avoids a false dependency on Zen 4.
            _mm512_storeu_si512(
                out.add(len).cast(),
                _mm512_mask_compress_epi32(offsets, inside, offsets),
            );
            len += inside.count_ones() as usize;
            offsets = _mm512_add_epi32(offsets, _mm512_set1_epi32(16));
        });
    }
    len
}

#[target_feature(enable = "avx2,popcnt")]
#[inline]
unsafe fn groups_256(heads: Heads, mut visit: impl FnMut(usize, __m256i)) {
    let start = heads.first * heads.bits;
    let splat = _mm256_set1_epi32;
    // A shuffle stays within its half, so the upper four heads get a load of their own.
    let upper = (start % 8 + 4 * heads.bits) / 8;
    let at: [i32; 8] =
        std::array::from_fn(|lane| (start % 8 + lane * heads.bits - lane / 4 * upper * 8) as i32);
    let at: __m256i = bytemuck::cast(at);
    let high = _mm256_add_epi32(
        _mm256_mullo_epi32(_mm256_srli_epi32::<3>(at), splat(SPREAD)),
        splat(REVERSED),
    );
    let low = _mm256_add_epi32(high, splat(SPREAD));
    let shift = _mm256_and_si256(at, splat(7));
    let mut from = heads.packed.as_ptr().cast::<u8>().wrapping_add(start / 8);
    for first in (0..heads.count).step_by(8) {
        // SAFETY: the caller has checked that 80 bytes follow the last symbol.
        let bytes = unsafe { _mm256_loadu2_m128i(from.add(upper).cast(), from.cast()) };
        let fifth = _mm256_and_si256(_mm256_shuffle_epi8(bytes, low), splat(0xFF));
        let rest = _mm256_srli_epi32::<8>(_mm256_sllv_epi32(fifth, shift));
        visit(
            first,
            _mm256_or_si256(_mm256_sllv_epi32(_mm256_shuffle_epi8(bytes, high), shift), rest),
        );
        from = from.wrapping_add(heads.bits);
    }
}

#[target_feature(enable = "avx2,popcnt")]
unsafe fn read_256(heads: Heads, out: *mut u32) {
    // SAFETY: the caller has checked that `out` has room for a group beyond `heads.count`.
    unsafe { groups_256(heads, |first, group| _mm256_storeu_si256(out.add(first).cast(), group)) }
}

/// For each byte, the indices of its set bits.
static ONES: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut at = 0usize;
    while at < 256 * 8 {
        let byte = at / 8;
        let bit = at % 8;
        table[byte][(byte % (1 << bit)).count_ones() as usize] = bit as u8;
        at += 1;
    }
    table
};

#[target_feature(enable = "avx2,popcnt")]
unsafe fn select_256(
    heads: Heads,
    HeadBounds { least, greatest }: HeadBounds,
    out: *mut u32,
) -> usize {
    let span = _mm256_set1_epi32((greatest - least) as i32);
    let least = _mm256_set1_epi32(least as i32);
    let mut len = 0;
    // SAFETY: `len` is at most the group's first offset, and `out` has room for a group beyond
    // `heads.count`.
    unsafe {
        groups_256(heads, |first, group| {
            let above = _mm256_sub_epi32(group, least);
            let inside = _mm256_cmpeq_epi32(_mm256_min_epu32(above, span), above);
            let inside = _mm256_movemask_ps(_mm256_castsi256_ps(inside)) as u8;
            let lanes =
                _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(i64::from_le_bytes(ONES[inside as usize])));
            _mm256_storeu_si256(
                out.add(len).cast(),
                _mm256_add_epi32(lanes, _mm256_set1_epi32(first as i32)),
            );
            len += inside.count_ones() as usize;
        });
    }
    len
}
