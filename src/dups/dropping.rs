//! The policies that leave whole documents out.

use serde::{Deserialize, Serialize};

/// Which documents are left out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Dropping {
    /// `--drop-empty`
    pub empty: bool,
    /// `--drop-over`, which is from 0 to 1.
    pub over: Option<f64>,
    /// `--min-remaining`
    pub min_remaining: Option<u64>,
}

/// The policy that drops a document.
#[derive(Clone, Copy)]
pub enum Policy {
    Empty,
    Over,
    MinRemaining,
}

/// The number of documents that each policy has left out. A document counts for the first of these policies that
/// would drop it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DroppedCounts {
    /// The documents that have no text left.
    pub drop_empty: u64,
    /// The documents of which too large a share is in ranges.
    pub drop_over: u64,
    /// The documents that have a range, and too little outside their ranges.
    pub min_remaining: u64,
}

impl Dropping {
    /// The flag of the first policy that is in force, if any is.
    pub fn flag(&self) -> Option<&'static str> {
        self.empty.then_some("--drop-empty").or(self.flag_for_ranges())
    }

    /// Likewise, among the policies that drop only documents with a range.
    pub fn flag_for_ranges(&self) -> Option<&'static str> {
        self.over.map(|_| "--drop-over").or(self.min_remaining.map(|_| "--min-remaining"))
    }

    /// The policy that drops a document of `len` symbols, of which `in_ranges` are in ranges.
    pub fn policy_for(&self, len: u64, in_ranges: u64) -> Option<Policy> {
        let remaining = len - in_ranges;
        if self.empty && remaining == 0 {
            Some(Policy::Empty)
        } else if in_ranges == 0 {
            None
        } else if self.over.is_some_and(|share| in_ranges as f64 / len as f64 > share) {
            Some(Policy::Over)
        } else {
            self.min_remaining.filter(|&least| remaining < least).map(|_| Policy::MinRemaining)
        }
    }
}

impl DroppedCounts {
    pub(super) fn add(&mut self, policy: Policy, documents: u64) {
        *match policy {
            Policy::Empty => &mut self.drop_empty,
            Policy::Over => &mut self.drop_over,
            Policy::MinRemaining => &mut self.min_remaining,
        } += documents;
    }

    pub(super) fn total(&self) -> u64 {
        self.drop_empty + self.drop_over + self.min_remaining
    }
}
