//! What goes into a level's two sorts, and what comes out.
//!
//! A sort reads records from a `source`, which makes them from the level's chunks. Each sorted record
//! becomes a row, and the rows go to a `sink`. At the top level's last sort, the caller supplies the
//! sink, which writes the suffix array and may also look at the rows' `keys`. Every other sort finds
//! names or ranks, which [`to_samples`] brings back to the chunks of their samples.

pub(crate) mod keys;
pub(crate) mod rank_counter;
pub(crate) mod sink;
pub(crate) mod source;
pub mod to_samples;
