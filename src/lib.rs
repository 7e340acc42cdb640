//! Suffix arrays of texts larger than memory.
//!
//! [`Build`] makes one in this process, and [`Index`] answers queries on it. Builds under MPI go
//! through the `sufflux` command.

#![warn(missing_docs)]

mod api;
mod build;
mod check;
#[doc(hidden)]
pub mod cli;

mod dcx;

mod dups;
mod index;
mod ingest;
mod input;
mod lcp;
mod options;
mod output;
mod plan;
mod report;
mod rows;

mod state;
mod sys;
#[cfg(test)]
mod tests;
mod text;
mod verify;

pub use api::{Build, Progress};
pub use index::{Document, Index};
pub use input::InputFormat;
pub use output::OutputFormat;
pub use sufflux_em::{Error, ErrorKind};
