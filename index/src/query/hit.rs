//! The results of searches, as rows of the array.

use std::ops::Range;

/// The rows of a pattern, and the rows of its reverse complement.
pub type StrandRows = [Range<u64>; 2];

/// A maximal match: its symbols in the query, and its rows in the array.
#[derive(Clone)]
pub struct Hit {
    pub range: Range<u64>,
    pub rows: StrandRows,
}

/// The number of rows on both strands.
#[inline]
pub fn count(rows: &StrandRows) -> u64 {
    rows.iter().map(|rows| rows.end - rows.start).sum()
}
