//! Black-box tests: they run the real binary and look only at its files, messages and status.

mod bad_input;
mod budget;
mod compression;
mod direct_io;
mod documents;
mod dups;
mod exact;
mod fixtures;
mod folders;
mod help;
mod inputs;
mod kinds;
mod launchers;
mod lost_writes;
#[cfg(feature = "mpi")]
mod mpi;
mod outputs;
mod patterns;
mod plan;
mod queries;
mod readers;
#[cfg(feature = "failpoints")]
mod resume;
mod shared_disks;
mod soundness;
mod support;
mod token_files;
mod tokens;
mod verify;
#[cfg(not(feature = "mpi"))]
mod without_mpi;
