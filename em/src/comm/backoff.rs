//! How long to sleep between two polls of the network.

use std::time::Duration;

/// A short wait must not be drawn out, and a long one must leave the core to others.
const SHORTEST: Duration = Duration::from_micros(20);
const LONGEST: Duration = Duration::from_millis(1);
/// A pause adds at most this fraction to the time that was waited so far.
const WAITED_DIVISOR: u32 = 4;

/// For one wait. Its pauses grow with it.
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
