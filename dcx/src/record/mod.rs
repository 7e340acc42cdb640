//! The layouts of the records that a level sorts or scatters.
//!
//! A record is a few 64-bit words, read as one big-endian number. [`SampleFormat`] lays out the
//! records that are sorted to name the samples. A last sort by induction scatters each
//! `phrase`, and sorts records in the [`GroupFormat`]. Any other last sort has records in the
//! [`SuffixFormat`].
//!
//! `field` reads and writes a record's bits. Two fields order samples that their keys cannot:
//! `endings` is for keys in a run of one symbol, and `cuts` for keys that hold a rare symbol.
//!
//! A stopped run's journal holds records, so these layouts are part of the state's format.

pub(crate) mod cuts;
pub(crate) mod endings;
pub(crate) mod field;
pub(crate) mod format;
pub(crate) mod group;
pub(crate) mod phrase;

pub use self::{
    format::{SampleFormat, SuffixFormat},
    group::GroupFormat,
};
