//! Sorting, in waves, the records that a source can make again and again.
//!
//! A **wave** is a range of the order, as large as scratch allows. One scan of the source makes the
//! wave's records and sends each to the rank that owns its bucket. Then every rank sorts its
//! buckets one at a time. So a record crosses the network once, is written once and read once.
//! Where scans are cheap, or there is no room on disk, the buckets stay in memory: see [`Method`].
//!
//! A record takes one **row** of the order. A record with a tail takes a row for each item instead.
//!
//! Chance decides only the speed. A wave that overflows is sampled again and made narrower, and a
//! bucket that does not fit memory is split again.
//!
//! A caller describes a sort with `source`, `demand` and `task`. `sizing` and `method` plan it.
//! `sorter` goes from wave to wave, with splitters from `sample`, records from `scan`,
//! and buckets from `classify` and `search`. `wave` sorts each `bucket_part`, and hands it out
//! as `sorted`.

mod bucket_part;
mod classify;
mod demand;
mod method;
mod sample;
mod scan;
mod search;
mod sizing;
mod sorted;
mod sorter;
mod source;
#[cfg(test)]
mod tail_tests;
mod task;
#[cfg(test)]
mod tests;
mod wave;

pub use self::{
    demand::{Demand, Method, Sink, SortMeans, Tails},
    method::{Choice, Resident, ScanCost},
    scan::{Distributor, Pick, Scan},
    sizing::Outline,
    sorted::Sorted,
    sorter::Sorter,
    source::RecordSource,
    task::{SortProgress, SortTask},
    wave::Wave,
};
pub use crate::record::order::{Order, Prefix, Ties, prefix_mask, range_mask};
