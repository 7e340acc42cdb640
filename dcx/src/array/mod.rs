//! Reading a finished suffix array on all ranks together. A [`RowReader`] gives each rank its rows
//! in blocks. A [`lookup`] fetches for each row what a table holds at the row's position.

pub mod lookup;
mod rows;

pub use self::rows::{NumberFile, RowReader, RowSlice, position_in, widen};
