//! The input of the kernels that read and select heads.

use crate::text::bits;

/// A vector kernel handles up to this many heads at a time, and may write as many entries too far.
pub const HEAD_LANES: usize = 16;

/// The heads of `count` suffixes, from index `first` of `packed` on. `packed` must have 80 more
/// bytes after the last suffix's first symbol.
#[derive(Clone, Copy)]
pub struct Heads<'a> {
    pub packed: &'a [u64],
    /// The bits of a symbol.
    pub bits: usize,
    pub first: usize,
    pub count: usize,
}

/// A range of heads that includes both bounds.
#[derive(Clone, Copy)]
pub struct HeadBounds {
    pub least: u32,
    pub greatest: u32,
}

impl HeadBounds {
    #[inline(always)]
    pub fn holds(self, head: u32) -> bool {
        head.wrapping_sub(self.least) <= self.greatest - self.least
    }
}

impl Heads<'_> {
    /// The head of the suffix at index `first + at`.
    #[inline(always)]
    pub fn head(&self, at: usize) -> u32 {
        (bits::short_at(self.packed, (self.first + at) * self.bits) >> 32) as u32
    }
}
