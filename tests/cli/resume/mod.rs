//! Builds that are killed, stopped or harmed, and then run again.

mod crashes;
mod damage;
mod faults;
mod job;
mod lcp;
mod locks;
mod meddle;
#[cfg(feature = "mpi")]
mod ranks;
mod refusals;
mod self_check;
mod settings;
mod signals;

const STOPPED: i32 = 75;
