//! How long to sleep between two polls of the network.

use std::time::Duration;

/// The bounds of a pause. A short wait must not be drawn out, and a long wait must leave the core
/// to other threads.
const SHORTEST: Duration = Duration::from_micros(20);
const LONGEST: Duration = Duration::from_millis(1);
/// A pause adds at most this fraction to the time that was waited so far.
const WAITED_DIVISOR: u32 = 4;

/// The state of one wait. The pauses grow as the wait goes on.
#[derive(Default)]
pub(super) struct Backoff {
    waited: Duration,
}

impl Backoff {
    pub(super) fn next_pause(&mut self) -> Duration {
        let pause = (self.waited / WAITED_DIVISOR).clamp(SHORTEST, LONGEST);
        self.waited += pause;
        pause
    }
}
