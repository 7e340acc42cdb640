//! A scalar sorting network for the shortest slices, which are also the most common.
//!
//! Here vectors lose: a vector load waits for earlier stores that overlap it, and the caller has
//! usually just written these words or sorted their neighbours. One network serves every length,
//! because a branch on the exact length would be mispredicted.

use std::hint::select_unpredictable;

pub const MAX_LEN: usize = 4;

/// Sorts at most `MAX_LEN` words.
#[inline]
pub fn sort(words: &mut [u64]) {
    let Some(last) = words.len().checked_sub(1) else { return };
    let mut padded: [u64; MAX_LEN] =
        std::array::from_fn(|i| select_unpredictable(i <= last, words[i.min(last)], u64::MAX));
    for (i, j) in [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)] {
        let smaller = padded[i].min(padded[j]);
        let larger = padded[i].max(padded[j]);
        padded[i] = smaller;
        padded[j] = larger;
    }
    // Backwards, so that the last word overwrites the padding stored in its place.
    for i in (0..MAX_LEN).rev() {
        words[i.min(last)] = padded[i];
    }
}
