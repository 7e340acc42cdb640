//! The kinds of row that a sink can take, and the keys that come with the top level's rows.

use crate::check::Row;

/// A kind of row that a sink can take.
pub trait SinkRow: Copy + Sync {
    /// What a sink gets with each batch of such rows.
    type Keys<'a>;
}

impl SinkRow for Row {
    type Keys<'a> = Keys<'a>;
}

/// What a sort knows of the prefix that each of a batch's suffixes shares with the next. `next`
/// is the row after the batch, or `None` at the end of the array.
pub enum Keys<'a> {
    /// Nothing, since the sink has not asked for hints.
    Unknown,
    /// The shared symbols of each row, among the first `seen`. `next_preceding` is the symbol before
    /// the row after the batch, unless there is no such symbol.
    Compared { shared: &'a [u8], seen: usize, next_preceding: Option<u64> },
    /// The codes of a whole text of bytes, which was sorted in memory.
    Bytes { text: &'a [u8], next: Option<Row> },
    /// The codes of a whole text of tokens, which was sorted in memory.
    Tokens { text: &'a [u32], next: Option<Row> },
}
