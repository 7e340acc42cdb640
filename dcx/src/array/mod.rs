//! A finished suffix array, as all ranks read it together: its rows in blocks, and a [`lookup`] of
//! what a table holds at the rows' positions.

pub mod lookup;
mod rows;

pub use self::rows::{NumberFile, RowReader, RowSlice, position_in, widen};
