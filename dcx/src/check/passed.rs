//! TODO

use std::fmt;

use serde::{Deserialize, Serialize};

/// That an array has passed. Only the check makes one, and nothing is published without it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Passed {
    pub(super) primary_row: Option<u64>,
}

impl Passed {
    /// For state of version 1, which says so by having an entry for checked outputs.
    pub fn in_an_earlier_run() -> Self {
        Self { primary_row: None }
    }

    /// The row with A = 0.
    pub fn primary_row(self) -> Option<u64> {
        self.primary_row
    }
}

impl fmt::Display for Passed {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("passed")
    }
}
