//! Jobs that are killed, stopped or harmed, and then run again.

mod corrupt;
mod crashes;
mod damage;
mod decoding;
mod dups;
mod faults;
mod job;
mod lcp;
mod locks;
pub mod process;
#[cfg(feature = "mpi")]
mod ranks;
mod refusals;
mod search;
mod self_check;
mod settings;
mod signals;

/// The exit status after a signal.
const STOPPED: i32 = 75;
