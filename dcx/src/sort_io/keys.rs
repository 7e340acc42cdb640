//! The kinds of row that a sink can take, and the keys that come with the top level's rows.

use crate::{check::Row, record::format::SuffixFormat};

/// A kind of row that a sink can take.
pub trait SinkRow: Copy + Sync {
    /// What a sink gets with each batch of such rows.
    type Keys<'a>;
}

impl SinkRow for Row {
    /// Induction has no keys to give, so it never serves a sink that wants hints.
    type Keys<'a> = Option<Keys<'a>>;
}

/// The first symbols of the suffixes in a batch of rows, in whichever form the sort has them.
pub struct Keys<'a> {
    pub sorted: SortedKeys<'a>,
    /// The row after the batch, or `None` at the end of the array.
    pub next: Option<Row>,
}

pub enum SortedKeys<'a> {
    /// The record of each row, and the record of the row after the batch.
    Records { records: &'a [u64], next: Option<&'a [u64]>, format: &'a SuffixFormat },
    /// The codes of a whole text of bytes, which was sorted in memory.
    Bytes(&'a [u8]),
    /// The codes of a whole text of tokens, which was sorted in memory.
    Tokens(&'a [u32]),
}
