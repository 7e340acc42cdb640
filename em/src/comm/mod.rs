//! Talking to the other ranks.
//!
//! Every collective opens with the same `handshake`, in which each pair of ranks swaps a word and a
//! tag. A rank that has failed can therefore join whichever collective the others have reached, and
//! tell them. Ranks in different collectives get an error, so all ranks must call each collective
//! from the same place in the source. On many ranks, the handshake and small messages travel in two
//! levels: see `two_level` and `groups`.
//!
//! `communicator` has the handshake and the sharing of errors, and `collectives` is built on them.
//! Records in bulk go through `exchange`. The network sits behind the traits in `transport` and
//! `packet`, which `mpi` implements for processes and `local` for threads.

mod backoff;
mod collectives;
mod communicator;
pub(crate) mod exchange;
mod groups;
mod handshake;
mod local;
#[cfg(feature = "mpi")]
mod mpi;
pub(crate) mod packet;
mod rank;
mod spans;
#[cfg(test)]
mod tests;
mod transport;
mod two_level;
mod value;

#[cfg(feature = "mpi")]
pub use self::mpi::MpiSession;
pub use self::{
    communicator::{Comm, describe_process, host_name},
    exchange::ExchangeSizes,
    local::in_process,
    rank::ProcessRank,
    transport::Sent,
};
