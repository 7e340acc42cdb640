//! What the tests share: a folder to work in, a way to run the binary, texts, and the oracle.

pub mod oracle;
mod run;
mod running;
mod sandbox;
pub mod texts;

pub use run::{Run, SUFFLUX};
pub use running::{Outcome, Running};
pub use sandbox::Sandbox;

pub const MIB: u64 = 1 << 20;
pub const COVERS: [usize; 6] = [3, 7, 13, 21, 31, 39];

/// Exit statuses.
pub const FAILED: i32 = 1;
pub const USAGE: i32 = 2;
