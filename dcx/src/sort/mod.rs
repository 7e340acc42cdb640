//! Step 4 where suffixes form no groups: ordering each suffix by its key and its samples' ranks.
//!
//! [`SuffixRecords`] scans the chunks, and `chunk_suffixes` makes a record for each suffix of a
//! wave. `narrow` cuts the keys that hold a rare symbol.
//! With a cover, `ties` orders the records whose keys are equal, with a shortcut for
//! long `runs`. `rows` turns the sorted records into rows
//! for the sink. A short level skips all steps, and is sorted `in_memory`.

mod chunk_suffixes;
pub(crate) mod in_memory;
mod narrow;
pub(crate) mod rows;
mod runs;
pub(crate) mod suffix_records;
pub(crate) mod ties;

pub use self::suffix_records::SuffixRecords;
