//! Waiting for MPI without spinning, and aborting the job from inside a wait.

use std::{sync::OnceLock, thread};

use mpi::{topology::SimpleCommunicator, traits::Communicator};

use crate::comm::backoff::Backoff;

/// The polls between two sleeps. A message takes several steps inside MPI, and a poll may advance
/// it by only one.
pub(super) const POLLS: usize = 16;

/// The status with which another thread wants the job ended.
pub(super) static ABORT_REQUEST: OnceLock<u8> = OnceLock::new();

/// Ends every rank with `status`, if MPI is running.
pub(super) fn abort(status: u8) {
    if mpi::is_initialized() && !mpi::is_finalized() {
        SimpleCommunicator::world().abort(status.into());
    }
}

pub(super) fn abort_if_requested() {
    if let Some(&status) = ABORT_REQUEST.get() {
        abort(status);
    }
}

/// Polls until `is_complete` returns true. The sleeps between polls grow as the wait goes on.
pub(super) fn poll_until(mut is_complete: impl FnMut() -> bool) {
    let mut backoff = Backoff::default();
    while !(0..POLLS).any(|_| is_complete()) {
        abort_if_requested();
        thread::sleep(backoff.next_pause());
    }
}
