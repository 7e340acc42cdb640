//! TODO

use crate::text::bits;

/// Vector kernels work in groups of up to this many heads, and write as many entries too far.
pub const GROUP: usize = 16;

/// The symbols from index `first` on, `count` of them.
#[derive(Clone, Copy)]
pub struct Heads<'a> {
    pub packed: &'a [u64],
    pub bits: usize,
    pub first: usize,
    pub count: usize,
}

/// Both are inclusive.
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
    #[inline(always)]
    pub fn head(&self, at: usize) -> u32 {
        (bits::short_at(self.packed, (self.first + at) * self.bits) >> 32) as u32
    }
}
