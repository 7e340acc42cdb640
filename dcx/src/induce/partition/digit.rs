//! The input of the kernels that partition a walk's items.

/// A longer symbol is partitioned by one digit after another.
pub const MOST_DIGIT_BITS: usize = 10;
/// A kernel may write this many items past those that it keeps.
pub const SPARE_ITEMS: usize = 4;

/// The bits by which items are partitioned.
#[derive(Clone, Copy)]
pub struct Digit {
    /// An item's digit is its `bits` bits above the lowest `shift`.
    pub shift: usize,
    pub bits: usize,
    /// Only items whose phrases reach beyond this depth are kept.
    pub depth: u32,
}
