//! Counting the sorted words below a key, with no branch that depends on the key.

#[cfg(target_arch = "x86_64")]
use std::hint::black_box;
use std::hint::select_unpredictable;

use crate::cpu::InstructionSet;

/// This many binary searches run side by side, so that their loads overlap.
pub(super) const INTERLEAVED: usize = 8;
/// The words of a node: two AVX-512 vectors.
const NODE: usize = 16;
/// The cells for each word. `MOST_CELLS` keeps their table in the first-level cache.
const CELLS_FOR_A_WORD: usize = 2;
const MOST_CELLS: usize = 1 << 11;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Node([u64; NODE]);

/// A search tree over sorted words. Its leaves hold the words, and its other nodes hold each
/// child's greatest word. Every layer is padded with at least one `u64::MAX`.
pub(super) struct Search {
    /// The root, without its padding. Each of its words is compared with many keys at once.
    root: Vec<u64>,
    /// The layers below the root, from the top down.
    layers: Vec<Vec<Node>>,
    /// The search for processors without AVX-512.
    cells: Cells,
}

/// A binary search that starts from a lookup table. The table cuts the range of the words into
/// equal cells, so evenly spread words, such as those of DNA, leave few steps.
struct Cells {
    /// The sorted words, followed by `window` copies of `u64::MAX`.
    words: Vec<u64>,
    least: u64,
    shift: u32,
    /// For each cell, the number of words before it. Keys beyond the range fall in the last cell.
    starts: Vec<u32>,
    /// A power of two that exceeds the number of words in any cell.
    window: usize,
}

impl Cells {
    fn new(mut words: Vec<u64>) -> Self {
        let least = words.first().copied().unwrap_or(0);
        let range = words.last().map_or(0, |last| last - least);
        let count = (CELLS_FOR_A_WORD * words.len()).next_power_of_two().clamp(2, MOST_CELLS);
        let shift = (u64::BITS - range.leading_zeros()).saturating_sub(count.ilog2());
        let mut sizes = vec![0u32; count];
        words.iter().for_each(|word| sizes[((word - least) >> shift) as usize] += 1);
        let window = (sizes.iter().copied().fold(0, u32::max) as usize + 1).next_power_of_two();
        let before = |sum: &mut u32, size: &u32| Some(std::mem::replace(sum, *sum + size));
        let starts = sizes.iter().scan(0, before).collect();
        words.resize(words.len() + window, u64::MAX);
        Self { words, least, shift, starts, window }
    }

    /// This is never inlined, since in a caller with AVX2 the compiler would vectorise the
    /// searches, which is slower.
    #[inline(never)]
    fn count_below(&self, keys: &[u64], counts: &mut [u32]) {
        let Self { words, least, shift, starts, window } = self;
        let last_cell = starts.len() - 1;
        let keys = keys.as_chunks::<INTERLEAVED>().0;
        let counts = counts.as_chunks_mut::<INTERLEAVED>().0;
        for (keys, counts) in keys.iter().zip(counts) {
            let mut below = [0; INTERLEAVED];
            for (below, key) in below.iter_mut().zip(keys) {
                let cell = (key.saturating_sub(*least) >> shift) as usize;
                *below = starts[cell.min(last_cell)] as usize;
            }
            let mut step = window / 2;
            while step > 0 {
                for (below, &key) in below.iter_mut().zip(keys) {
                    // SAFETY: the steps sum to less than `window`, and at least `window` words
                    // follow any start.
                    let word = unsafe { *words.get_unchecked(*below + step - 1) };
                    *below = select_unpredictable(word < key, *below + step, *below);
                }
                step /= 2;
            }
            *counts = below.map(|below| below as u32);
        }
    }
}

impl Search {
    pub(super) fn new(words: Vec<u64>) -> Self {
        let mut layers = Vec::<Vec<Node>>::new();
        let mut root = [&words[..], &[u64::MAX]].concat();
        while root.len() > NODE {
            root.resize(root.len().next_multiple_of(NODE), u64::MAX);
            layers.insert(0, root.as_chunks().0.iter().copied().map(Node).collect());
            root = layers[0].iter().map(|node| node.0[NODE - 1]).collect();
        }
        root.pop();
        Self { root, layers, cells: Cells::new(words) }
    }

    /// Sets each of `counts` to the number of words below the matching key. Both slices have the
    /// same length, a multiple of `INTERLEAVED`.
    #[inline(always)]
    pub(super) fn count_below(&self, set: InstructionSet, keys: &[u64], counts: &mut [u32]) {
        #[cfg(target_arch = "x86_64")]
        if set == InstructionSet::Avx512 {
            // SAFETY: the instruction set is one that this processor has.
            return unsafe { self.descend(keys, counts) };
        }
        let _ = set;
        if self.layers.is_empty() {
            counts.fill(0);
            for &word in &self.root {
                counts
                    .iter_mut()
                    .zip(keys)
                    .for_each(|(count, &key)| *count += u32::from(word < key));
            }
            return;
        }
        self.cells.count_below(keys, counts);
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,popcnt")]
    fn descend(&self, keys: &[u64], counts: &mut [u32]) {
        use std::arch::x86_64::*;
        // SAFETY: a vector is any 64 bytes.
        let vector = |words: [u64; 8]| unsafe { std::mem::transmute::<[u64; 8], __m512i>(words) };
        let keys = keys.as_chunks::<INTERLEAVED>().0;
        let counts = counts.as_chunks_mut::<INTERLEAVED>().0;
        for (&keys, counts) in keys.iter().zip(counts.iter_mut()) {
            let mut below = _mm512_setzero_si512();
            for &word in &self.root {
                let is_below =
                    _mm512_cmplt_epu64_mask(_mm512_set1_epi64(word as i64), vector(keys));
                below = _mm512_mask_add_epi64(below, is_below, below, _mm512_set1_epi64(1));
            }
            // SAFETY: any 32 bytes are eight counts.
            *counts =
                unsafe { std::mem::transmute::<__m256i, [u32; 8]>(_mm512_cvtepi64_epi32(below)) };
        }
        let step = |layer: &[Node], key: __m512i, count: usize| {
            // SAFETY: each layer ends in `u64::MAX`, which is below no key, so the child exists.
            let [low, high] = bytemuck::cast(unsafe { layer.get_unchecked(count) }.0);
            let below = _mm512_kunpackb(
                _mm512_cmplt_epu64_mask(vector(high), key).into(),
                _mm512_cmplt_epu64_mask(vector(low), key).into(),
            );
            count * NODE + below.count_ones() as usize
        };
        let entries = || keys.as_flattened().iter().map(|&key| _mm512_set1_epi64(key as i64));
        for layers in self.layers.chunks(2) {
            let entries = entries().zip(counts.as_flattened_mut());
            // Hiding the result keeps the compiler from a slower loop over many keys at once.
            match layers {
                [upper, lower] => entries.for_each(|(key, count)| {
                    *count = black_box(step(lower, key, step(upper, key, *count as usize))) as u32;
                }),
                _ => entries.for_each(|(key, count)| {
                    *count = black_box(step(&layers[0], key, *count as usize)) as u32
                }),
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
        let mut word = |kinds: usize| {
            [rng.u64(1000..1500), rng.u64(..), rng.u64(..2000), 0, u64::MAX][rng.usize(..kinds)]
        };
        let lens = [0, 1, 3, 4, 15, 16, 17, 255, 256, 257, 5000];
        for (len, kinds) in lens.into_iter().flat_map(|len| [1, 2, 5].map(|kinds| (len, kinds))) {
            let mut words: Vec<_> = (0..len).map(|_| word(kinds)).collect();
            words.sort_unstable();
            let keys = [(); 256].map(|()| word(5));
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
