//! What both kinds of buffer for buckets do when a buffer is full.

use crate::Result;

/// The multiples of this number, modulo 1, are spread evenly however many are taken.
const GOLDEN_RATIO: f64 = 0.618_033_988_75;

/// Receives a bucket's number, at least one record, and the records' tails in `Shape::tail_words`
/// words. It may overwrite the records.
pub(crate) type Flush<'a> = &'a mut dyn FnMut(usize, &mut [u64], &[u64]) -> Result<()>;

/// How much sooner than usual the first buffer of `bucket` is full: less than `range`.
pub(super) fn staggered(bucket: usize, range: usize) -> usize {
    ((bucket as f64 * GOLDEN_RATIO).fract() * range as f64) as usize
}
