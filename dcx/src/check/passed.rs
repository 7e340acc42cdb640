//! The result of a successful check.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Evidence that an array has passed the check. Only the check makes it, and no array is published
/// without it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Passed {
    pub(super) primary_row: Option<u64>,
}

impl Passed {
    /// The evidence for state of version 1, which stores none. There, the journal's entry for
    /// checked outputs shows that the array passed.
    pub fn in_an_earlier_run() -> Self {
        Self { primary_row: None }
    }

    /// The row that holds position 0.
    pub fn primary_row(self) -> Option<u64> {
        self.primary_row
    }
}

impl fmt::Display for Passed {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("passed")
    }
}
