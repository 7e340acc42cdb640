//! Eight records at a time, with AVX-512. The bytes that eight suffixes need are mostly so close
//! together that two vectors hold them all. One permutation then gives each lane its bytes.

use std::arch::x86_64::*;

use sufflux_em::cpu::{self, InstructionSet};

use super::suffixes::{RECORD_LANES, Suffixes};
use crate::recurse::rank_reader::RankView;

/// The bytes of two vectors.
const NEAR_BYTES: i64 = 128;
/// Where each byte of a lane holds the lane's offset, adding one of these constants gives the
/// indices of a word's eight bytes, in that byte order.
const LITTLE_ENDIAN: i64 = 0x0706_0504_0302_0100;
const BIG_ENDIAN: i64 = LITTLE_ENDIAN.swap_bytes();
/// A byte shuffle works within 128 bits. This has the index of the second word's first byte there,
/// in every byte.
const SECOND_WORD: i64 = 0x0808_0808_0808_0808;

/// Makes the records of `picked`. Returns `None` if there is no kernel for the instruction set or
/// for the records' width.
///
/// # Safety
/// `Suffixes::assert_readable` must have passed for `picked`.
pub unsafe fn make(
    set: InstructionSet,
    suffixes: Suffixes,
    picked: &[u32],
    records: &mut [u64],
) -> Option<()> {
    if set != InstructionSet::Avx512 {
        return None;
    }
    assert!(set <= cpu::best());
    // SAFETY: the processor has the features, as just asserted, and the caller has checked the
    // bounds.
    unsafe {
        match suffixes.format.width {
            2 => make_groups::<2>(suffixes, picked, records),
            3 => make_groups::<3>(suffixes, picked, records),
            4 => make_groups::<4>(suffixes, picked, records),
            5 => make_groups::<5>(suffixes, picked, records),
            _ => return None,
        }
    }
    Some(())
}

/// Where each lane reads.
#[derive(Clone, Copy)]
struct LaneOffsets {
    /// Each lane's offset in bytes.
    each: __m512i,
    /// Set if all offsets are near the first lane's. It has that first offset, and the permutation
    /// that picks each lane's bytes from the two vectors there.
    near: Option<(usize, __m512i)>,
    byte_order: i64,
}

impl LaneOffsets {
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw")]
    fn new(each: __m512i, byte_order: i64) -> Self {
        let first = _mm512_castsi512_si128(each);
        let after_first = _mm512_sub_epi64(each, _mm512_broadcastq_epi64(first));
        let is_near = _mm512_cmpgt_epu64_mask(after_first, _mm512_set1_epi64(NEAR_BYTES - 8)) == 0;
        let in_all_bytes = _mm512_shuffle_epi8(after_first, first_bytes());
        let bytes = _mm512_add_epi8(in_all_bytes, _mm512_set1_epi64(byte_order));
        Self {
            each,
            near: is_near.then_some((_mm_cvtsi128_si64(first) as usize, bytes)),
            byte_order,
        }
    }

    /// Reads a word for each lane.
    ///
    /// # Safety
    /// `words` must have two vectors' bytes from each lane's offset on.
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    unsafe fn read(self, words: *const u64) -> __m512i {
        // SAFETY: the caller guarantees that the bytes are there.
        unsafe {
            let Some((first, bytes)) = self.near else {
                let order = _mm512_add_epi8(first_bytes(), _mm512_set1_epi64(self.byte_order));
                return _mm512_shuffle_epi8(
                    _mm512_i64gather_epi64::<1>(self.each, words.cast()),
                    order,
                );
            };
            let from = words.byte_add(first).cast::<__m512i>();
            _mm512_permutex2var_epi8(
                _mm512_loadu_si512(from),
                bytes,
                _mm512_loadu_si512(from.add(1)),
            )
        }
    }
}

/// The shuffle that copies each word's first byte to all eight of its bytes.
#[inline]
#[target_feature(enable = "avx512f")]
fn first_bytes() -> __m512i {
    _mm512_set4_epi64(SECOND_WORD, 0, SECOND_WORD, 0)
}

/// # Safety
/// `Suffixes::assert_readable` must have passed for `picked`.
#[target_feature(
    enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vbmi2,avx512vpopcntdq"
)]
unsafe fn make_groups<const WIDTH: usize>(suffixes: Suffixes, picked: &[u32], records: &mut [u64]) {
    let Suffixes { format, packed, ranks, start, label } = suffixes;
    let key_masks: [_; WIDTH] = std::array::from_fn(|word| splat(format.key.mask(word) as usize));
    let preceding_bits = format.preceding.bits as usize;
    let after_rank = preceding_bits + format.label.bits as usize;
    // A vector shift by 64 or more gives 0, and so does a shift by a negative number.
    let low = |value, after: usize| _mm512_sllv_epi64(value, splat(after));
    let high = |value, after: usize| {
        let down = _mm512_srlv_epi64(value, splat(64usize.saturating_sub(after)));
        _mm512_sllv_epi64(down, splat(after.saturating_sub(64)))
    };

    for (index, records) in records
        .chunks_exact_mut(RECORD_LANES * WIDTH)
        .take(picked.len().div_ceil(RECORD_LANES))
        .enumerate()
    {
        let left = &picked[index * RECORD_LANES..];
        let present = u8::MAX >> RECORD_LANES.saturating_sub(left.len());
        // SAFETY: the mask loads only offsets that `picked` has. `assert_readable` covers the other
        // reads.
        let words: [_; WIDTH] = unsafe {
            let at = _mm256_mask_loadu_epi32(
                _mm256_set1_epi32(left[0] as i32),
                present,
                left.as_ptr().cast(),
            );
            let at = _mm512_cvtepu32_epi64(at);
            let offset = _mm512_add_epi64(at, splat(start));

            let rank = read_ranks(ranks, offset);

            // Reading begins at the preceding symbol.
            let bit = _mm512_mul_epu32(offset, splat(format.symbol_bits));
            let symbols = LaneOffsets::new(_mm512_srli_epi64::<3>(bit), BIG_ENDIAN);
            let to_preceding = _mm512_and_si512(bit, splat(7));
            let to_key = _mm512_add_epi64(to_preceding, splat(format.symbol_bits));
            let mut next = symbols.read(packed.as_ptr());
            let preceding = _mm512_srlv_epi64(
                _mm512_sllv_epi64(next, to_preceding),
                splat(64 - preceding_bits.min(format.symbol_bits)),
            );
            let mut words = key_masks;
            for (index, word) in words.iter_mut().enumerate() {
                let here =
                    std::mem::replace(&mut next, symbols.read(packed.as_ptr().add(index + 1)));
                *word = _mm512_and_si512(*word, _mm512_shldv_epi64(here, next, to_key));
            }

            let label = _mm512_sub_epi64(splat(label as usize), at);
            for more in [high(rank, after_rank), high(label, preceding_bits)] {
                words[WIDTH - 2] = _mm512_or_si512(words[WIDTH - 2], more);
            }
            for more in [low(rank, after_rank), low(label, preceding_bits), preceding] {
                words[WIDTH - 1] = _mm512_or_si512(words[WIDTH - 1], more);
            }
            words
        };
        interleave(&words, records);
    }
}

/// The rank that each lane's suffix carries.
///
/// # Safety
/// `Suffixes::assert_readable` must have passed for these offsets.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vpopcntdq")]
unsafe fn read_ranks(ranks: RankView, offset: __m512i) -> __m512i {
    // SAFETY: `assert_readable` has checked the slices of `ranks`.
    unsafe {
        let marks =
            LaneOffsets::new(_mm512_slli_epi64::<3>(_mm512_srli_epi64::<6>(offset)), LITTLE_ENDIAN);
        let moved = _mm512_sllv_epi64(
            marks.read(ranks.moves.as_ptr()),
            _mm512_andnot_si512(offset, splat(63)),
        );
        let index = _mm512_add_epi64(marks.read(ranks.bases.as_ptr()), _mm512_popcnt_epi64(moved));
        let bit = _mm512_mul_epu32(index, splat(ranks.bits));
        let rank = LaneOffsets::new(_mm512_srli_epi64::<3>(bit), BIG_ENDIAN)
            .read(ranks.block[1..].as_ptr());
        let rank = _mm512_sllv_epi64(rank, _mm512_and_si512(bit, splat(7)));
        _mm512_srlv_epi64(rank, splat(64 - ranks.bits))
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn splat(value: usize) -> __m512i {
    _mm512_set1_epi64(value as i64)
}

/// Stores eight records one after the other. Vector `i` of `words` has word `i` of each record.
#[inline]
#[target_feature(enable = "avx512f")]
fn interleave<const WIDTH: usize>(words: &[__m512i; WIDTH], records: &mut [u64]) {
    for (part, to) in records.as_chunks_mut::<RECORD_LANES>().0[..WIDTH].iter_mut().enumerate() {
        let place = |lane: usize| part * RECORD_LANES + lane;
        let record_of: [u64; RECORD_LANES] =
            std::array::from_fn(|lane| (place(lane) / WIDTH) as u64);
        // SAFETY: any 64 bytes are a valid vector.
        let record_of = unsafe { std::mem::transmute::<[u64; RECORD_LANES], __m512i>(record_of) };
        let mut stored = _mm512_setzero_si512();
        for (word, &values) in words.iter().enumerate() {
            let lanes = (0..RECORD_LANES)
                .fold(0, |lanes, lane| lanes | u8::from(place(lane) % WIDTH == word) << lane);
            stored = _mm512_mask_permutexvar_epi64(stored, lanes, record_of, values);
        }
        // SAFETY: any 64 bytes are eight valid words.
        *to = unsafe { std::mem::transmute::<__m512i, [u64; RECORD_LANES]>(stored) };
    }
}
