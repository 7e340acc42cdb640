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
mod demand;
mod lists;
mod method;
mod sample;
mod scan;
mod search;
mod sizing;
mod sorter;
mod source;
mod task;
#[cfg(test)]
mod tests;
mod wave;

pub use self::{
    demand::{Demand, Method, Sink, SortMeans},
    method::{Choice, Resident, ScanCost},
    sizing::Outline,
    sorter::Sorter,
    source::{Pick, RecordSource, Scan},
    task::{SortProgress, SortTask},
    wave::{Sorted, Wave},
};
pub use crate::record::order::{Order, Prefix, Ties, prefix_mask, range_mask};
