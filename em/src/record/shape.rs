//! The layout of a record.

use serde::{Deserialize, Serialize};

/// The layout of a record, as far as storing it needs to know.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Shape {
    /// The words in a record.
    pub width: usize,
    /// A mask of adjacent bits in the last word whose value tends to decrease from one record to
    /// the next, such as a complemented position. These bits are stored as differences, or
    /// **deltas**, where that is shorter.
    pub countdown: u64,
}

impl Shape {
    /// A shape with no countdown.
    pub(crate) fn plain(width: usize) -> Self {
        Self { width, countdown: 0 }
    }
}
