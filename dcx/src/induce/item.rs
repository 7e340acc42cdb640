//! An **item** stands for a phrase during a walk.
//!
//! ```text
//! ┌──────────────────────────────┬─────────┬────────────────────┐
//! │ bits to the left: 33         │ far: 10 │ phrase's index: 21 │
//! └──────────────────────────────┴─────────┴────────────────────┘
//! ```
//!
//! It carries some bits from its phrase's symbols, with the nearest last. So most steps of a walk read
//! nothing else.

use crate::{record::phrase::DEPTH_BITS, text::bits};

pub const INDEX_BITS: usize = 21;
pub const LEFT_SHIFT: usize = INDEX_BITS + DEPTH_BITS as usize;
pub const LEFT_BITS: usize = 64 - LEFT_SHIFT;
pub const FAR_MASK: u64 = ((1 << DEPTH_BITS) - 1) << INDEX_BITS;

/// The index of an item's phrase.
#[inline(always)]
pub fn index_of(item: u64) -> usize {
    item as usize % (1 << INDEX_BITS)
}

/// The greatest depth of an item's phrase.
#[inline(always)]
pub fn far_of(item: u64) -> u32 {
    (item as u32 & FAR_MASK as u32) >> INDEX_BITS
}

/// `item` with the bits before bit `at` of `symbols` in place of its own.
#[inline(always)]
pub fn filled(item: u64, symbols: &[u64], at: usize) -> u64 {
    bits::short_at(symbols, at - LEFT_BITS) & u64::MAX << LEFT_SHIFT | (item % (1 << LEFT_SHIFT))
}
