//! TODO

use sufflux_em::sort::Sorted;

use crate::{check::Row, record::format::SuffixFormat};

/// A kind of row that a sink can take.
pub trait SinkRow: Copy + Sync {
    /// What a sink gets with each batch of such rows.
    type Keys<'a>;
}

impl SinkRow for Row {
    type Keys<'a> = Keys<'a>;
}

/// How the suffixes of some rows begin, as far as the sort has that at hand.
pub struct Keys<'a> {
    pub sorted: SortedKeys<'a>,
    /// The row after these, unless they are the last.
    pub next: Option<Row>,
}

pub enum SortedKeys<'a> {
    /// A record for each row, and that of the next row.
    Records {
        records: &'a [u64],
        next: Option<&'a [u64]>,
        format: &'a SuffixFormat,
    },
    /// The codes of the whole text.
    Bytes(&'a [u8]),
    Tokens(&'a [u32]),
}

/// The record in a row of a bucket, or in the row after it.
pub fn record_at<'a>(sorted: &'a Sorted, row: u64) -> Option<&'a [u64]> {
    if row < sorted.rows().end { Some(sorted.get(row)) } else { sorted.next }
}
