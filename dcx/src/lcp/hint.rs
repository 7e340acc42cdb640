//! One byte for each row, that says what its suffix shares with the next row's.

use std::hint::select_unpredictable;

use bytemuck::{Pod, Zeroable};
use sufflux_em::Result;

use crate::{array::RowReader, check::Row};

/// A small value is that length itself.
#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct LcpHint(pub u8);

impl LcpHint {
    /// They may share much, and the same symbol stands before both. So they share one symbol less
    /// than the suffixes that begin there, which are neighbours too.
    pub(super) const REDUCIBLE: Self = Self(0xFE);
    /// They may share much, and only the text can tell.
    pub(super) const IRREDUCIBLE: Self = Self(0xFF);

    /// For neighbours that share `shared` of the `seen` symbols that were compared.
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

/// The hints of a rank's rows.
pub trait HintSource: Sync {
    /// Fills `hints` with those of a block.
    fn read(&self, rows: &RowReader, block: u64, hints: &mut [LcpHint]) -> Result<()>;
}
