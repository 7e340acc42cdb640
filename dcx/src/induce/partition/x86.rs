//! Partitioning items by a digit of two bits with AVX2. Each vector of four items is packed once for
//! each part, and stored whole at that part's end.

use std::arch::x86_64::*;

use sufflux_em::cpu::InstructionSet;

use super::digit::{Digit, SPARE_ITEMS};
use crate::induce::item::{FAR_MASK, INDEX_BITS, far_of};

const LANES: usize = 4;
const DIGIT_BITS: usize = 2;
const PARTS: usize = 1 << DIGIT_BITS;

/// For each set of lanes, the permutation of 32-bit halves that moves those lanes to the front.
static TO_FRONT: [[u32; 2 * LANES]; 1 << LANES] = {
    let mut table = [[0; _]; _];
    let mut entry = 0;
    while entry < LANES << LANES {
        let (lanes, lane) = (entry / LANES, entry % LANES);
        let place = (lanes as u32 % (1 << lane)).count_ones() as usize;
        if lanes >> lane & 1 == 1 {
            table[lanes][2 * place] = 2 * lane as u32;
            table[lanes][2 * place + 1] = 2 * lane as u32 + 1;
        }
        entry += 1;
    }
    table
};

/// Returns `None` if this kernel does not serve `digit` or `set`.
pub fn partition(
    set: InstructionSet,
    digit: Digit,
    items: &[u64],
    into: &mut [u64],
) -> Option<usize> {
    // SAFETY: the instruction set is one that this processor has.
    (set >= InstructionSet::Avx2 && digit.bits == DIGIT_BITS)
        .then(|| unsafe { in_four(digit, items, into) })
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn in_four(digit: Digit, items: &[u64], into: &mut [u64]) -> usize {
    assert!(into.len() >= items.len() + SPARE_ITEMS);
    let part_of =
        |item: u64| (far_of(item) > digit.depth).then_some((item >> digit.shift) as usize % PARTS);
    let starts = starts(digit, items);
    let mut ends: [usize; PARTS] = std::array::from_fn(|part| starts[part]);
    let [to_low, to_high] = [63, 62].map(|top| _mm_cvtsi64_si128(top - digit.shift as i64));
    let far_mask = _mm256_set1_epi64x(FAR_MASK as i64);
    let depth = _mm256_set1_epi64x(i64::from(digit.depth) << INDEX_BITS);
    let top_bits = |vector| _mm256_movemask_pd(_mm256_castsi256_pd(vector)) as usize;
    let (vectors, rest) = items.as_chunks::<LANES>();
    for &vector in vectors {
        let vector: __m256i = bytemuck::cast(vector);
        let low = top_bits(_mm256_sll_epi64(vector, to_low));
        let high = top_bits(_mm256_sll_epi64(vector, to_high));
        let kept = top_bits(_mm256_cmpgt_epi64(_mm256_and_si256(vector, far_mask), depth));
        let lanes =
            [kept & !high & !low, kept & !high & low, kept & high & !low, kept & high & low];
        let orders: [__m256i; PARTS] =
            std::array::from_fn(|part| bytemuck::cast(TO_FRONT[lanes[part] % (1 << LANES)]));
        for part in 0..PARTS {
            let packed = _mm256_permutevar8x32_epi32(vector, orders[part]);
            // SAFETY: no part ends after the items that are kept, and `into` has room for a vector more.
            unsafe { _mm256_storeu_si256(into.as_mut_ptr().add(ends[part]).cast(), packed) };
            ends[part] += lanes[part].count_ones() as usize;
        }
    }
    let mut put = |ends: &mut [usize; PARTS], part: usize, item: u64| {
        into[ends[part]] = item;
        ends[part] += 1;
    };
    for &item in rest {
        part_of(item).into_iter().for_each(|part| put(&mut ends, part, item));
    }

    // A part's last vectors have overwritten the first items of the next parts.
    let mut ends: [usize; PARTS] = std::array::from_fn(|part| starts[part]);
    let mut spoiled: usize =
        (0..PARTS).map(|part| LANES.min(starts[part + 1] - starts[part])).sum();
    for &item in items {
        if spoiled == 0 {
            break;
        }
        if let Some(part) = part_of(item).filter(|&part| ends[part] < starts[part] + LANES) {
            put(&mut ends, part, item);
            spoiled -= 1;
        }
    }
    starts[PARTS]
}

/// Where each part begins, and where the last part ends.
#[inline(always)]
fn starts(digit: Digit, items: &[u64]) -> [usize; PARTS + 1] {
    // The four counts of a stretch share a word.
    const COUNT_BITS: usize = 16;
    let mut starts = [0; PARTS + 1];
    for stretch in items.chunks(1 << (COUNT_BITS - 1)) {
        let least = u64::from(digit.depth + 1) << INDEX_BITS;
        let count = |&item: &u64| {
            let is_kept = (item & FAR_MASK) as i64 >= least as i64;
            u64::from(is_kept) << ((item >> digit.shift) as usize % PARTS * COUNT_BITS)
        };
        let counts: u64 = stretch.iter().map(count).sum();
        for part in 0..PARTS {
            starts[part + 1] += (counts >> (part * COUNT_BITS)) as usize % (1 << COUNT_BITS);
        }
    }
    (0..PARTS).for_each(|part| starts[part + 1] += starts[part]);
    starts
}
