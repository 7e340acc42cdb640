//! How long writers wait for the disk, and so how much time `auto` spends on the tight coding.
//!
//! Waiting earns credit, and coding spends it. On a slow disk there is always some, and on a fast one
//! none. In between, just so many extents are tight that cores and disk are both busy.

use std::{
    sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed},
    time::Duration,
};

/// Tight coding does not pay where a writer is held up for less than this by a byte.
const FAST_NANOS: i64 = 1;

/// On a slow disk, a writer waits so long for a byte, which is more than it takes to make one.
const SLOW_NANOS: u64 = 2;
/// Counted on top of the bytes that were written, so that one slow write does not decide.
const GRACE_BYTES: u64 = 8 << 20;

/// A byte that is not written is not read either. So waiting buys this many times as much coding.
const CODING_FOR_WAITING: i64 = 2;
/// Neither credit nor debt grows beyond this, so that the choice follows a disk whose speed changes.
const MOST_CREDIT: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Pace {
    /// The nanoseconds that tight coding may yet take.
    credit: AtomicI64,
    /// Of all writes so far.
    bytes: AtomicU64,
    nanos: AtomicU64,
}

impl Pace {
    /// Notes how long a writer was held up by some bytes.
    pub(super) fn wrote(&self, bytes: usize, time: Duration) {
        self.bytes.fetch_add(bytes as u64, Relaxed);
        self.nanos.fetch_add(time.as_nanos() as u64, Relaxed);
        let earned = CODING_FOR_WAITING * (time.as_nanos() as i64 - FAST_NANOS * bytes as i64);
        let most = MOST_CREDIT.as_nanos() as i64;
        let add = |credit: i64| Some((credit + earned).clamp(-most, most));
        self.credit.fetch_update(Relaxed, Relaxed, add).ok();
    }

    /// Whether writers have mostly been waiting.
    pub(super) fn is_slow(&self) -> bool {
        self.nanos.load(Relaxed) > SLOW_NANOS * (self.bytes.load(Relaxed) + GRACE_BYTES)
    }

    /// Whether writers have waited long enough to pay for more tight coding.
    pub(super) fn has_credit(&self) -> bool {
        self.credit.load(Relaxed) > 0
    }

    pub(super) fn spend(&self, time: Duration) {
        self.credit.fetch_sub(time.as_nanos() as i64, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 1,000 extents of 100 kB, those that are coded tightly if that takes 200 µs and halves
    /// them, on a disk that takes so long for a byte while the writer works 100 µs on each.
    fn tight_extents(disk_nanos: u64) -> usize {
        let pace = Pace::default();
        let write = |_: &usize| {
            let is_tight = pace.has_credit();
            let (bytes, coding) = if is_tight { (50_000, 200_000) } else { (100_000, 0) };
            pace.spend(Duration::from_nanos(coding));
            let waited = (bytes * disk_nanos).saturating_sub(100_000 + coding);
            pace.wrote(bytes as usize, Duration::from_nanos(waited));
            is_tight
        };
        (0..1000).filter(write).count()
    }

    #[test]
    fn the_slower_the_disk_the_more_is_coded_tightly() {
        assert_eq!(tight_extents(1), 0);
        assert!((300..700).contains(&tight_extents(3)), "{}", tight_extents(3));
        assert_eq!(tight_extents(10), 999);
    }
}
