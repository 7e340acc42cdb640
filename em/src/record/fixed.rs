//! Records with named fields, for callers whose records have a fixed width.

use bytemuck::Pod;

/// A struct of words. As a record of a scatter, its first word is its address.
pub trait Record: Pod {
    /// The words in a record.
    const WIDTH: usize = size_of::<Self>() / size_of::<u64>();

    /// Reads a record from the first `WIDTH` of `words`.
    #[inline(always)]
    fn from_words(words: &[u64]) -> Self {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&words[..Self::WIDTH]))
    }

    #[inline(always)]
    fn all_in(words: &[u64]) -> &[Self] {
        bytemuck::cast_slice(words)
    }

    #[inline(always)]
    fn words_of(records: &[Self]) -> &[u64] {
        bytemuck::cast_slice(records)
    }
}

/// A record that is only an address.
impl Record for u64 {}
