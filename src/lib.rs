//! Suffix arrays of texts larger than memory.

#[doc(hidden)]
pub mod cli;
mod options;
mod report;
