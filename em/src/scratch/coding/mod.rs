//! Coding a batch of records as an **extent**, for the disk or the network.
//!
//! `extent` has the header, and the encoder and decoder that choose among the codings:
//!
//! | coding | what it does | files |
//! |---|---|---|
//! | raw | keeps the records as they are | `extent` |
//! | packed | drops the bits in which all records agree | `columns`, `pack`, `lanes` |
//! | strings | as packed, and drops the padding of each string and its common prefix with the string before | `strings` |
//! | tight | sorts the records, and drops each record's common prefix with the record before | `tight` |
//! | zstd | compresses the records | `extent` |
//!
//! `pack_v1` reads the packed coding of state version 1. Nothing here touches a file.

mod columns;
pub(crate) mod extent;
mod lanes;
mod pack;
mod pack_v1;
mod strings;
mod tight;

pub(super) use self::lanes::LANES;
