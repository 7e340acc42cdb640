//! Sorting, in waves, the records that a source can make again and again.
//!
//! A **wave** is a range of the order, as large as scratch allows. One scan of the source makes the
//! wave's records and sends each to the rank that owns its bucket. Then every rank sorts its
//! buckets one at a time. So a record crosses the network once, is written once and read once.
//! Where scans are cheap, or there is no room on disk, the buckets stay in memory: see [`Method`].
//!
//! Chance decides only the speed. A wave that overflows is sampled again and made narrower, and a
//! bucket that does not fit memory is split again.
//!
//! A caller describes a sort with `source`, `demand` and `task`. `sizing` and `method` plan it.
//! `sorter` goes from wave to wave, with splitters from `sample`, records from `scan` or `lists`,
//! and buckets from `classify` and `search`. `wave` sorts the buckets and hands them out.

mod classify;
pub(crate) mod in_memory;
mod lists;
mod method;
mod order;
mod refine;
mod sample;
mod scan;
mod search;
mod sizing;
mod sorter;
mod source;
#[cfg(test)]
mod tests;
mod wave;

use serde::{Deserialize, Serialize};

pub use self::{
    method::{Choice, Method, Resident, ScanCost, SortMeans},
    order::{Order, Prefix, Ties, prefix_mask, range_mask},
    sizing::{Demand, Outline, Sink},
    sorter::Sorter,
    source::{Pick, RecordSource, Scan},
    wave::{Sorted, Wave},
};

/// How far a sort has come, and what it took. It does not depend on the rank or its resources.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SortProgress {
    /// The next row to sort.
    pub row: u64,
    /// The first row of the group that `row` is in.
    group_row: u64,
    /// The record of `row`.
    record: Option<Vec<u64>>,
    pub waves: u64,
    pub buckets: u64,
    pub spilled_bytes: u64,
    #[serde(default)]
    pub listed_bytes: u64,
    /// The most records that one rank made for a wave, divided by the mean over the ranks.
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
