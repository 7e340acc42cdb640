//! What to sort, and how far the sort has come.

use serde::{Deserialize, Serialize};

use super::{demand::Demand, source::RecordSource};
use crate::record::order::Order;

/// How far a sort has come, and what it took. It does not depend on the rank or its resources.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SortProgress {
    /// The next row to sort.
    pub row: u64,
    /// The first row of the family that `row` is in.
    #[serde(rename = "group_row")]
    pub(super) family_row: u64,
    /// The record of `row`.
    pub(super) record: Option<Vec<u64>>,
    pub waves: u64,
    pub buckets: u64,
    pub spilled_bytes: u64,
    /// The number of records, which is less than `row` if records have tails.
    #[serde(default)]
    pub records: u64,
    /// The most rows that one rank made for a wave, divided by the mean over the ranks.
    pub imbalance: f64,
}

impl SortProgress {
    /// The progress of a finished sort, for `rows` rows that were sorted some other way.
    pub fn at_end(rows: u64) -> Self {
        Self { row: rows, ..Self::default() }
    }
}

/// What to sort.
pub struct SortTask<'a> {
    pub source: &'a dyn RecordSource,
    pub order: Order<'a>,
    pub demand: Demand,
}
