//! Black-box tests: they run the real binary and look only at its files, messages and status.

mod bad_input;
mod budget;
mod documents;
mod dups;
mod exact;
mod fixtures;
mod inputs;
#[cfg(feature = "mpi")]
mod mpi;
mod outputs;
mod plan;
mod queries;
mod readers;
#[cfg(feature = "failpoints")]
mod resume;
mod support;
mod tokens;
mod verify;
#[cfg(not(feature = "mpi"))]
mod without_mpi;
