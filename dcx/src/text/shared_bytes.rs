//! The length of the common prefix or suffix of two slices. Both are compared a word at a time, as
//! far as they have whole words.

/// The number of bytes that `a` and `b` both begin with.
#[inline(always)]
pub fn at_start(a: &[u8], b: &[u8]) -> usize {
    let mut shared = 0;
    for (&a, &b) in a.as_chunks().0.iter().zip(b.as_chunks().0) {
        let differences = u64::from_le_bytes(a) ^ u64::from_le_bytes(b);
        if differences != 0 {
            return shared + differences.trailing_zeros() as usize / 8;
        }
        shared += 8;
    }
    shared + a[shared..].iter().zip(&b[shared..]).take_while(|(a, b)| a == b).count()
}

/// The number of bytes that `a` and `b` both end with. They must have the same length.
#[inline(always)]
pub fn at_end(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_rchunks::<8>().1.iter().zip(b.as_rchunks::<8>().1);
    let shared = 8 * words.rev().take_while(|(a, b)| a == b).count();
    let left = a.len() - shared;
    shared + a[..left].iter().zip(&b[..left]).rev().take_while(|(a, b)| a == b).count()
}
