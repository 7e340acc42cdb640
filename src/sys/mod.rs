//! The machine and the job around this process: memory, cores, disks and launchers.
//!
//! [`Resources`] says what a rank may use, and [`budget`] turns that into buffers and threads. Only the command
//! runs under a launcher, so the modules for launchers need the feature `cli`.

pub mod budget;
mod cgroup;
#[cfg(feature = "cli")]
pub mod cores;
pub mod disks;
#[cfg(feature = "cli")]
pub mod launcher;
pub mod memory;
mod resources;
#[cfg(feature = "cli")]
pub mod world;

pub use self::resources::Resources;
