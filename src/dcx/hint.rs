//! One byte for each row, that says what its suffix shares with the next row's. A small value is
//! that length itself.

/// They may share much, and the same symbol stands before both. So they share one symbol less than
/// the suffixes that begin there, which are neighbours too.
pub const REDUCIBLE: u8 = 0xFE;
/// They may share much, and only the text can tell.
pub const IRREDUCIBLE: u8 = 0xFF;

#[inline(always)]
pub fn is_long(hint: u8) -> bool {
    hint >= REDUCIBLE
}

/// For two neighbours, each a position and the symbol before it.
#[inline(always)]
pub fn long(row: [u64; 2], next: [u64; 2]) -> u8 {
    IRREDUCIBLE - u8::from((row[1] == next[1]) & (row[0] != 0) & (next[0] != 0))
}

/// The same, for neighbours that share `shared` of the `seen` symbols that were compared.
#[inline(always)]
pub fn of(shared: u64, seen: usize, row: [u64; 2], next: [u64; 2]) -> u8 {
    std::hint::select_unpredictable(shared < seen as u64, shared as u8, long(row, next))
}

/// A row carries its hint in the top byte of its second word.
pub const SHIFT: u32 = 56;
