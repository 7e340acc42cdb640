//! The quicksort's control: presorted input, pivots, equal words and the bound on depth.

use std::mem::MaybeUninit;

use super::network::MAX_ROWS;
use super::partition::partition;
use super::simd::Simd;

/// From this length on, a better pivot repays sorting a sample.
const SAMPLE_FROM: usize = 2048;
/// The size of that sample, which one network can sort.
const SAMPLE: usize = 32;
/// Splits may go this many times as deep as perfect pivots would take them, as in introsort.
const DEPTH_FACTOR: u32 = 2;

/// Sorts more than `S::LANES` words.
#[inline(always)]
pub fn sort<S: Simd>(simd: S, words: &mut [u64]) {
    let descending = words[0] > words[words.len() - 1];
    if !is_monotonic(simd, words, descending) {
        let depth = DEPTH_FACTOR * words.len().ilog2();
        sort_to_depth(simd, words, depth);
    } else if descending {
        words.reverse();
    }
}

/// Whether `words` is already in order, `descending` or not. It needs more than `S::LANES` words.
/// Unordered input nearly always fails on the first vector.
#[inline(always)]
fn is_monotonic<S: Simd>(simd: S, words: &[u64], descending: bool) -> bool {
    assert!(words.len() > S::LANES);
    let last = words.len() - S::LANES - 1;
    let lesser = usize::from(descending);
    let greater = usize::from(!descending);
    for at in (0..last + S::LANES).step_by(S::LANES) {
        // SAFETY: `LANES + 1` words remain from `last` on.
        let (a, b) = unsafe {
            let from = words.as_ptr().add(at.min(last));
            (simd.load(from.add(lesser)), simd.load(from.add(greater)))
        };
        if simd.greater(a, b) != 0 {
            return false;
        }
    }
    true
}

/// Pieces still long after `depth` splits go to the standard sort, whose worst case is O(n log n).
#[inline(always)]
pub fn sort_to_depth<S: Simd>(simd: S, mut words: &mut [u64], mut depth: u32) {
    // The longer side waits on this stack, so the current piece at least halves with each entry.
    // The entries are uninitialised because clearing them would show in the time of short slices.
    let mut waiting = [const { MaybeUninit::<(&mut [u64], u32)>::uninit() }; usize::BITS as usize];
    let mut count = 0;
    loop {
        if words.len() <= MAX_ROWS * S::LANES {
            simd.sort_short(words);
        } else if depth == 0 {
            words.sort_unstable();
        } else {
            depth -= 1;
            let (low, high) = split(simd, words);
            let (short, long) = if low.len() < high.len() { (low, high) } else { (high, low) };
            waiting[count].write((long, depth));
            count += 1;
            words = short;
            continue;
        }
        if count == 0 {
            return;
        }
        count -= 1;
        // SAFETY: the entry was written when `count` last rose past it, and is read only once.
        (words, depth) = unsafe { waiting[count].assume_init_read() };
    }
}

/// Partitions `words`, and returns the two pieces that remain to be sorted.
#[inline(always)]
fn split<S: Simd>(simd: S, words: &mut [u64]) -> (&mut [u64], &mut [u64]) {
    let pivot = choose_pivot(simd, words);
    let mut low = partition(simd, words, pivot);
    if low < words.len() {
        return words.split_at_mut(low);
    }
    // The pivot is the maximum. Its copies are done once they stand at the end.
    low = if pivot == 0 { 0 } else { partition(simd, words, pivot - 1) };
    (&mut words[..low], &mut [])
}

/// Picks a median of single words from all over the slice, because neighbouring words tend to be
/// alike.
#[inline(always)]
fn choose_pivot<S: Simd>(simd: S, words: &[u64]) -> u64 {
    if words.len() < SAMPLE_FROM {
        // The median of three medians of three.
        let step = words.len() / 9;
        let at = |i: usize| words[step / 2 + i * step];
        let third = |i: usize| median(at(i), at(i + 3), at(i + 6));
        return median(third(0), third(1), third(2));
    }
    // An odd step keeps out of phase with periods that are powers of two.
    let step = (words.len() / SAMPLE - 1) | 1;
    let mut sample: [u64; SAMPLE] = std::array::from_fn(|i| words[step / 2 + i * step]);
    simd.sort_short(&mut sample);
    sample[SAMPLE / 2]
}

#[inline(always)]
fn median(a: u64, b: u64, c: u64) -> u64 {
    a.min(b).max(a.max(b).min(c))
}
