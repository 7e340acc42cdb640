//! A hint is one byte for each row. It says what is known of the prefix that the row's suffix
//! shares with the next row's.

use std::hint::select_unpredictable;

use bytemuck::{Pod, Zeroable};

use crate::check::Row;

/// The length of the shared prefix, or one of two values that say that the prefix may be long.
#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct LcpHint(pub u8);

impl LcpHint {
    /// The prefix may be long, and the same symbol precedes both suffixes. The two suffixes that
    /// begin one position earlier are then neighbours too, and share one symbol more.
    pub(super) const REDUCIBLE: Self = Self(0xFE);
    /// The prefix may be long, and only a comparison in the text can give its length.
    pub(super) const IRREDUCIBLE: Self = Self(0xFF);

    /// The hint for `row`, if it shares `shared` symbols with `next`, out of the `seen` that were
    /// compared.
    #[inline(always)]
    pub(super) fn new(shared: u64, seen: usize, row: Row, next: Row) -> Self {
        let is_reducible =
            (row.preceding == next.preceding) & (row.position != 0) & (next.position != 0);
        let long = Self::IRREDUCIBLE.0 - u8::from(is_reducible);
        Self(select_unpredictable(shared < seen as u64, shared as u8, long))
    }

    #[inline(always)]
    pub fn is_long(self) -> bool {
        self.0 >= Self::REDUCIBLE.0
    }
}
