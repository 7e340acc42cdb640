//! The machine and the job around this process: memory, cores, disks and launchers.
//!
//! [`Resources`] says what a rank may use, and [`budget`] turns that into buffers and threads.
//! Only the command runs under a launcher, so the modules for that come with its feature.

pub mod audience;
pub mod budget;
mod cgroup;
#[cfg(feature = "cli")]
pub mod cores;
pub mod disks;
mod draft;
#[cfg(feature = "cli")]
pub mod launcher;
pub mod memory;
mod once;
pub mod ordered;
#[cfg(any(feature = "cli", feature = "parquet", feature = "tokenizer"))]
pub mod panics;
pub mod paths;
pub mod program;
mod resources;
pub mod shared;
pub mod sizes;
mod tuning;
#[cfg(feature = "cli")]
pub mod world;

pub use self::{draft::DraftFile, once::once, resources::Resources, tuning::Tuning};
