//! The machine and the job around this process.

pub mod paths;
