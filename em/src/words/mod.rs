//! Sorting 64-bit words in place, with the widest vectors that the CPU has.
//!
//! `tiny` takes the shortest slices. For the rest, `x86` has a vectorised quicksort, and other CPUs
//! use the standard library's sort.

mod limit;
#[cfg(test)]
mod tests;
mod tiny;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use self::limit::BITS;
use self::limit::LIMIT;

/// Sorts `words` ascending, in O(n log n) time and without allocating.
///
/// The top two bits of every word must be 0. Otherwise the slice is left with unspecified values.
#[inline]
pub fn sort(words: &mut [u64]) {
    debug_assert!(words.iter().all(|&word| word < LIMIT), "a word has one of its top two bits set");
    if words.len() <= tiny::MAX_LEN {
        return tiny::sort(words);
    }
    #[cfg(target_arch = "x86_64")]
    x86::sort(words);
    #[cfg(not(target_arch = "x86_64"))]
    words.sort_unstable();
}
