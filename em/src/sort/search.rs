//! Counting the sorted words below a key, with no branch that depends on the key.

use std::hint::select_unpredictable;

use crate::cpu::InstructionSet;

/// Plain searches run side by side, so that none waits for its own loads.
pub(super) const INTERLEAVED: usize = 8;
/// The words of a node: two AVX-512 vectors.
const NODE: usize = 16;

/// Short lists are padded to this length, for which `count_below` needs no search.
const SHORTEST: usize = 4;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Node([u64; NODE]);

/// A tree whose leaves hold the words and whose other nodes hold each child's greatest. All are
/// padded with maxima, of which there is at least one.
pub(super) struct Search {
    /// From the root down.
    layers: Vec<Vec<Node>>,
    /// The leaves in a row, padded to a power of two.
    words: Vec<u64>,
}

impl Search {
    pub(super) fn new(mut words: Vec<u64>) -> Self {
        words.push(u64::MAX);
        let mut layers = Vec::<Vec<Node>>::new();
        let mut row = words.clone();
        while layers.first().is_none_or(|top| top.len() > 1) {
            row.resize(row.len().next_multiple_of(NODE), u64::MAX);
            layers.insert(0, row.as_chunks().0.iter().copied().map(Node).collect());
            row = layers[0].iter().map(|node| node.0[NODE - 1]).collect();
        }
        words.resize(words.len().next_power_of_two().max(SHORTEST), u64::MAX);
        Self { layers, words }
    }

    /// The word at an index that `count_below` gave.
    #[inline(always)]
    pub(super) fn word(&self, index: u32) -> u64 {
        self.words[index as usize]
    }

    /// Both slices have the same multiple of `INTERLEAVED`.
    #[inline(always)]
    pub(super) fn count_below(&self, set: InstructionSet, keys: &[u64], counts: &mut [u32]) {
        if let [a, b, c, _] = self.words[..] {
            // So few splitters, as between a few ranks, are compared with many keys at once.
            return crate::cpu::vectorised(
                set,
                #[inline(always)]
                move || {
                    for (count, &key) in counts.iter_mut().zip(keys) {
                        *count = u32::from(a < key) + u32::from(b < key) + u32::from(c < key);
                    }
                },
            );
        }
        #[cfg(target_arch = "x86_64")]
        if set == InstructionSet::Avx512 {
            // SAFETY: the instruction set is one that this processor has.
            return unsafe { self.descend(keys, counts) };
        }

        let keys = keys.as_chunks::<INTERLEAVED>().0;
        let counts = counts.as_chunks_mut::<INTERLEAVED>().0;
        for (keys, counts) in keys.iter().zip(counts) {
            let mut below = [0; INTERLEAVED];
            let mut step = self.words.len() / 2;
            while step > 0 {
                for (below, &key) in below.iter_mut().zip(keys) {
                    // SAFETY: the steps sum to one less than the length.
                    let word = unsafe { *self.words.get_unchecked(*below + step - 1) };
                    *below = select_unpredictable(word < key, *below + step, *below);
                }
                step /= 2;
            }
            *counts = below.map(|below| below as u32);
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,popcnt")]
    fn descend(&self, keys: &[u64], counts: &mut [u32]) {
        use std::arch::x86_64::*;
        counts.fill(0);
        for layer in &self.layers {
            for (&key, count) in keys.iter().zip(counts.iter_mut()) {
                // SAFETY: each row ends in a maximum, which is below no key, so the child exists.
                let node = unsafe { layer.get_unchecked(*count as usize) };
                let key = _mm512_set1_epi64(key as i64);
                let halves = bytemuck::cast::<_, [[u64; 8]; 2]>(node.0);
                // SAFETY: a vector is any 64 bytes.
                let [low, high] =
                    unsafe { std::mem::transmute::<[[u64; 8]; 2], [__m512i; 2]>(halves) };
                let below = _mm512_kunpackb(
                    _mm512_cmplt_epu64_mask(high, key).into(),
                    _mm512_cmplt_epu64_mask(low, key).into(),
                );
                *count = *count * NODE as u32 + below.count_ones();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_counts_as_a_binary_search_does() {
        let mut rng = fastrand::Rng::with_seed(8);
        let mut word = || [0, u64::MAX, rng.u64(..500), rng.u64(..)][rng.usize(..4)];
        for len in [0, 1, 3, 4, 15, 16, 17, 255, 256, 257, 5000] {
            let mut words: Vec<_> = (0..len).map(|_| word()).collect();
            words.sort_unstable();
            let keys = [(); 256].map(|()| word());
            for set in crate::cpu::available() {
                let mut counts = [7; 256];
                Search::new(words.clone()).count_below(set, &keys, &mut counts);
                assert_eq!(
                    counts,
                    keys.map(|key| words.partition_point(|&word| word < key) as u32)
                );
            }
        }
    }
}
