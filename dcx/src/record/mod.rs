//! The layouts of the records that a level sorts.
//!
//! A record is a few 64-bit words, read as one big-endian number. [`SampleFormat`] lays out the
//! records that are sorted to name the samples, and [`SuffixFormat`] those of the level's last sort.
//! `field` reads and writes a record's bits. Two fields order suffixes that their keys cannot:
//! `endings` is for suffixes in a run of one symbol, and `cuts` for keys that hold a rare symbol.
//!
//! A stopped run's journal holds records, so these layouts are part of the state's format.

pub(crate) mod cuts;
pub(crate) mod endings;
pub(crate) mod field;
pub(crate) mod format;

pub use self::format::{SampleFormat, SuffixFormat};
