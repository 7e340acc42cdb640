//! Eight records at a time, with AVX-512. The bytes that they need mostly lie so close together that
//! two vectors hold them, and one permutation hands each lane its own.

use std::arch::x86_64::*;

use sufflux_em::cpu::{self, InstructionSet};

use super::suffixes::{GROUP, Suffixes};
use crate::recurse::rank_reader::Ranks;

/// The bytes of two vectors.
const NEAR_BYTES: i64 = 128;
/// Added to a lane's offset in each of its bytes, these give a word in either byte order.
const LITTLE_ENDIAN: i64 = 0x0706_0504_0302_0100;
const BIG_ENDIAN: i64 = LITTLE_ENDIAN.swap_bytes();
/// The number of each lane's first byte in its half of a 128-bit lane.
const SECOND_WORD: i64 = 0x0808_0808_0808_0808;

/// `None` if there is no kernel for the instruction set or the width.
///
/// # Safety
/// `Suffixes::assert_readable` must hold.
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
    // SAFETY: the processor has the features, and the rest is the caller's promise.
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
struct Offsets {
    /// In bytes.
    each: __m512i,
    /// If they are near the first lane's: that, and the bytes to take from there.
    near: Option<(usize, __m512i)>,
    byte_order: i64,
}

impl Offsets {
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

    /// # Safety
    /// Two vectors must be there to read at each offset.
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    unsafe fn read(self, words: *const u64) -> __m512i {
        // SAFETY: the caller's promise.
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

/// For a shuffle: each byte names the first of its word.
#[inline]
#[target_feature(enable = "avx512f")]
fn first_bytes() -> __m512i {
    _mm512_set4_epi64(SECOND_WORD, 0, SECOND_WORD, 0)
}

/// # Safety
/// As `make` says.
#[target_feature(
    enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vbmi2,avx512vpopcntdq"
)]
unsafe fn make_groups<const WIDTH: usize>(suffixes: Suffixes, picked: &[u32], records: &mut [u64]) {
    let Suffixes { format, packed, ranks, start, label } = suffixes;
    let key_masks: [_; WIDTH] = std::array::from_fn(|word| all(format.key.mask(word) as usize));
    let preceding_bits = format.preceding.bits as usize;
    let after_rank = preceding_bits + format.label.bits as usize;
    // A shift by 64 or more, as by a negative number, leaves nothing.
    let low = |value, after: usize| _mm512_sllv_epi64(value, all(after));
    let high = |value, after: usize| {
        let down = _mm512_srlv_epi64(value, all(64usize.saturating_sub(after)));
        _mm512_sllv_epi64(down, all(after.saturating_sub(64)))
    };

    for (index, records) in
        records.chunks_exact_mut(GROUP * WIDTH).take(picked.len().div_ceil(GROUP)).enumerate()
    {
        let left = &picked[index * GROUP..];
        let present = u8::MAX >> GROUP.saturating_sub(left.len());
        // SAFETY: only the offsets that are present are read. For the rest, see `make`.
        let words: [_; WIDTH] = unsafe {
            let at = _mm256_mask_loadu_epi32(
                _mm256_set1_epi32(left[0] as i32),
                present,
                left.as_ptr().cast(),
            );
            let at = _mm512_cvtepu32_epi64(at);
            let offset = _mm512_add_epi64(at, all(start));

            let rank = if let Some(ranks) = ranks { read_ranks(ranks, offset) } else { all(0) };

            // From the preceding symbol on.
            let bit = _mm512_mul_epu32(offset, all(format.symbol_bits));
            let symbols = Offsets::new(_mm512_srli_epi64::<3>(bit), BIG_ENDIAN);
            let to_preceding = _mm512_and_si512(bit, all(7));
            let to_key = _mm512_add_epi64(to_preceding, all(format.symbol_bits));
            let mut next = symbols.read(packed.as_ptr());
            let preceding = _mm512_srlv_epi64(
                _mm512_sllv_epi64(next, to_preceding),
                all(64 - preceding_bits.min(format.symbol_bits)),
            );
            let mut words = key_masks;
            for (index, word) in words.iter_mut().enumerate() {
                let here =
                    std::mem::replace(&mut next, symbols.read(packed.as_ptr().add(index + 1)));
                *word = _mm512_and_si512(*word, _mm512_shldv_epi64(here, next, to_key));
            }

            let label = _mm512_sub_epi64(all(label as usize), at);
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

/// # Safety
/// As `make` says.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vpopcntdq")]
unsafe fn read_ranks(ranks: Ranks, offset: __m512i) -> __m512i {
    // SAFETY: the caller's promise.
    unsafe {
        let marks =
            Offsets::new(_mm512_slli_epi64::<3>(_mm512_srli_epi64::<6>(offset)), LITTLE_ENDIAN);
        let moved = _mm512_sllv_epi64(
            marks.read(ranks.moves.as_ptr()),
            _mm512_andnot_si512(offset, all(63)),
        );
        let index = _mm512_add_epi64(marks.read(ranks.bases.as_ptr()), _mm512_popcnt_epi64(moved));
        let bit = _mm512_mul_epu32(index, all(ranks.bits));
        let rank =
            Offsets::new(_mm512_srli_epi64::<3>(bit), BIG_ENDIAN).read(ranks.block[1..].as_ptr());
        let rank = _mm512_sllv_epi64(rank, _mm512_and_si512(bit, all(7)));
        _mm512_srlv_epi64(rank, all(64 - ranks.bits))
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn all(value: usize) -> __m512i {
    _mm512_set1_epi64(value as i64)
}

/// Stores a vector for each word as records.
#[inline]
#[target_feature(enable = "avx512f")]
fn interleave<const WIDTH: usize>(words: &[__m512i; WIDTH], records: &mut [u64]) {
    for (part, to) in records.as_chunks_mut::<GROUP>().0[..WIDTH].iter_mut().enumerate() {
        let place = |lane: usize| part * GROUP + lane;
        let record_of: [u64; GROUP] = std::array::from_fn(|lane| (place(lane) / WIDTH) as u64);
        // SAFETY: a vector is any 64 bytes.
        let record_of = unsafe { std::mem::transmute::<[u64; GROUP], __m512i>(record_of) };
        let mut stored = _mm512_setzero_si512();
        for (word, &values) in words.iter().enumerate() {
            let lanes = (0..GROUP)
                .fold(0, |lanes, lane| lanes | u8::from(place(lane) % WIDTH == word) << lane);
            stored = _mm512_mask_permutexvar_epi64(stored, lanes, record_of, values);
        }
        // SAFETY: and any 64 bytes are eight words.
        *to = unsafe { std::mem::transmute::<__m512i, [u64; GROUP]>(stored) };
    }
}
