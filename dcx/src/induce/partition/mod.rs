//! The innermost loop of a walk: a stable partition of its items. `x86` has the loop for digits of two
//! bits with AVX2, and this file has the loop for all other cases.

mod digit;
#[cfg(target_arch = "x86_64")]
mod x86;

use sufflux_em::cpu::{self, InstructionSet};

pub use self::digit::{Digit, MOST_DIGIT_BITS, SPARE_ITEMS};
use super::item::{INDEX_BITS, far_of};

/// The items that are dropped make one more part.
const PARTS: usize = 2 << MOST_DIGIT_BITS;
/// Each loop below reads this many items before it writes any. A processor may not let a read pass
/// an earlier write whose address it has yet to compute.
const AT_ONCE: usize = 8;
/// The items whose parts are found together. Their parts stay in the first-level cache.
const TILE: usize = 512;

impl Digit {
    /// Partitions `items` into `into`, and returns how many are kept. `into` has room for
    /// `SPARE_ITEMS` more items, and `places` has an entry for each item.
    pub fn partition(self, items: &[u64], places: &mut [u32], into: &mut [u64]) -> usize {
        self.partition_with(cpu::best(), items, places, into)
    }

    fn partition_with(
        self,
        set: InstructionSet,
        items: &[u64],
        places: &mut [u32],
        into: &mut [u64],
    ) -> usize {
        #[cfg(target_arch = "x86_64")]
        if let Some(kept) = x86::partition(set, self, items, into) {
            return kept;
        }
        let places = &mut places[..items.len()];
        cpu::vectorised(
            set,
            #[inline(always)]
            move || {
                let dropped = 1 << self.bits;
                let mut starts = [0u32; PARTS];
                for (items, places) in items.chunks(TILE).zip(places.chunks_mut(TILE)) {
                    for (part, &item) in places.iter_mut().zip(items) {
                        let digit = (item >> self.shift) as u32 & (dropped - 1);
                        *part = if far_of(item) > self.depth { digit } else { dropped };
                    }
                    count(places, &mut starts);
                }
                starts[..=dropped as usize]
                    .iter_mut()
                    .fold(0, |sum, start| sum + std::mem::replace(start, sum));
                deal(items, places, &starts, into);
                starts[dropped as usize] as usize
            },
        )
    }
}

/// Counts each of `parts`, and replaces it by the part above the item's place within that part.
#[inline(always)]
fn count(parts: &mut [u32], counts: &mut [u32; PARTS]) {
    let mut count_one = |part: u32| {
        let count = &mut counts[part as usize % PARTS];
        part << INDEX_BITS | std::mem::replace(count, *count + 1)
    };
    let (some, rest) = parts.as_chunks_mut::<AT_ONCE>();
    for parts in some {
        let read = *parts;
        for at in 0..AT_ONCE {
            parts[at] = count_one(read[at]);
        }
    }
    rest.iter_mut().for_each(|part| *part = count_one(*part));
}

/// Moves each item to the place that `count` gave it.
#[inline(always)]
fn deal(items: &[u64], places: &[u32], starts: &[u32; PARTS], into: &mut [u64]) {
    let index =
        |place: u32| (starts[(place >> INDEX_BITS) as usize] + place % (1 << INDEX_BITS)) as usize;
    let (some, rest) = items.as_chunks::<AT_ONCE>();
    let (their_places, other_places) = places.as_chunks::<AT_ONCE>();
    for (&items, places) in some.iter().zip(their_places) {
        let indices: [usize; AT_ONCE] = std::array::from_fn(|at| index(places[at]));
        for at in 0..AT_ONCE {
            into[indices[at]] = items[at];
        }
    }
    rest.iter().zip(other_places).for_each(|(&item, &place)| into[index(place)] = item);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::induce::item::{FAR_MASK, LEFT_SHIFT};

    #[test]
    fn every_instruction_set_partitions_as_a_stable_sort_does() {
        let mut rng = fastrand::Rng::with_seed(9);
        for bits in (1..=MOST_DIGIT_BITS).chain([2; 10]).flat_map(|bits| [bits; 30]) {
            let digit =
                Digit { shift: rng.usize(LEFT_SHIFT..=64 - bits), bits, depth: rng.u32(..4) };
            // Some digits are then rare, or never occur.
            let varying = rng.u64(..) | rng.u64(..) | FAR_MASK;
            let item = |_| rng.u64(..) & varying & !FAR_MASK | rng.u64(..12) << INDEX_BITS;
            let items: Vec<_> = (0..[0, 3, 9, 70, 1500][bits.wrapping_add(varying as usize) % 5])
                .map(item)
                .collect();
            let mut expected: Vec<_> =
                items.iter().copied().filter(|&item| far_of(item) > digit.depth).collect();
            expected.sort_by_key(|item| (item >> digit.shift) % (1 << bits));
            for set in cpu::available() {
                let mut into = vec![0; items.len() + SPARE_ITEMS];
                let kept = digit.partition_with(set, &items, &mut vec![0; items.len()], &mut into);
                assert_eq!(into[..kept], expected);
            }
        }
    }
}
