//! Step 4 with a record for each suffix: ordering the suffixes by their keys and their samples' ranks.
//!
//! [`SuffixRecords`] scans the chunks and makes a record for each suffix of a wave. It has helpers:
//!
//! - `chunk_suffixes` picks the wave's positions in one chunk, and makes their records.
//! - `kernel` is the inner loop that makes records where the samples are minimizers.
//! - `finisher` adds the fields for runs and rare symbols.
//!
//! With a difference cover, `ties` orders the records whose keys are equal, with a shortcut for long
//! `runs`. `rows` turns the sorted
//! records into rows for the sink. A short level skips all steps, and is sorted `in_memory`.

mod chunk_suffixes;
mod finisher;
pub(crate) mod in_memory;
mod kernel;
pub(crate) mod rows;
mod runs;
pub(crate) mod suffix_records;
pub(crate) mod ties;

pub use self::suffix_records::SuffixRecords;
