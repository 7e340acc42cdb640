//! The range of the words that can be sorted.

/// The number of low bits that may be set in a word.
pub const BITS: usize = 62;
/// Every word is below this limit. Such words compare alike as signed integers, as unsigned
/// integers and as doubles. That matters because AVX2 has a 64-bit minimum only for doubles.
pub(super) const LIMIT: u64 = 1 << BITS;
