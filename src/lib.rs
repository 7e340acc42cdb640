//! Suffix arrays of texts larger than memory, on one machine or under MPI.
//!
//! The `sufflux` command is the interface. `docs/architecture.md` in the repository explains the
//! modules.

mod build;
mod check;
#[doc(hidden)]
pub mod cli;
mod dcx;
mod disks;
mod options;
mod output;
mod plan;
mod report;
mod setup;
mod state;
#[cfg(test)]
mod tests;
mod text;
mod verify;
