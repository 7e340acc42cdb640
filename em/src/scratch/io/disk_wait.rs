//! Measuring how long writers wait for the disk. That decides how much time `Compress::Auto` spends
//! on the tight coding.
//!
//! Waiting earns credit, and coding spends it. On a slow disk there is always credit, and on a fast
//! disk there is none. In between, just enough extents are tight to keep both the cores and the
//! disk busy.

use std::{
    sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed},
    time::Duration,
};

/// A wait earns credit only beyond this many nanoseconds for each byte. On a faster disk the tight
/// coding does not pay.
const FAST_NANOS: i64 = 1;

/// A disk is slow if writers wait longer than this for each byte, which is more than it takes to
/// produce a byte.
const SLOW_NANOS: u64 = 2;
/// Added to the bytes written when judging the disk, so that one slow write does not decide.
const GRACE_BYTES: u64 = 8 << 20;

/// The nanoseconds of coding that one nanosecond of waiting earns. A byte that is not written need
/// not be read either.
const CODING_FOR_WAITING: i64 = 2;
/// Neither credit nor debt grows beyond this, so that the choice follows a disk whose speed
/// changes.
const MOST_CREDIT: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(crate) struct DiskWait {
    /// The nanoseconds that the tight coding may still take. It can be negative.
    credit: AtomicI64,
    /// The bytes of all writes so far, and the time that writers waited for them.
    bytes: AtomicU64,
    nanos: AtomicU64,
}

impl DiskWait {
    /// Notes that a writer waited `time` to write `bytes`.
    pub(crate) fn wrote(&self, bytes: usize, time: Duration) {
        self.bytes.fetch_add(bytes as u64, Relaxed);
        self.nanos.fetch_add(time.as_nanos() as u64, Relaxed);
        let earned = CODING_FOR_WAITING * (time.as_nanos() as i64 - FAST_NANOS * bytes as i64);
        let most = MOST_CREDIT.as_nanos() as i64;
        let add = |credit: i64| Some((credit + earned).clamp(-most, most));
        self.credit.fetch_update(Relaxed, Relaxed, add).ok();
    }

    /// Whether writers have mostly been waiting.
    pub(crate) fn is_slow(&self) -> bool {
        self.nanos.load(Relaxed) > SLOW_NANOS * (self.bytes.load(Relaxed) + GRACE_BYTES)
    }

    /// Whether writers have waited long enough to pay for more tight coding.
    pub(crate) fn has_credit(&self) -> bool {
        self.credit.load(Relaxed) > 0
    }

    pub(crate) fn spend(&self, time: Duration) {
        self.credit.fetch_sub(time.as_nanos() as i64, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Simulates 1,000 extents of 100 kB, and counts how many get the tight coding. The disk takes
    /// `disk_nanos` for a byte, and the writer works 100 µs on each extent. The tight coding takes
    /// another 200 µs and halves the extent.
    fn tight_extents(disk_nanos: u64) -> usize {
        let disk_wait = DiskWait::default();
        let write = |_: &usize| {
            let is_tight = disk_wait.has_credit();
            let (bytes, coding) = if is_tight { (50_000, 200_000) } else { (100_000, 0) };
            disk_wait.spend(Duration::from_nanos(coding));
            let waited = (bytes * disk_nanos).saturating_sub(100_000 + coding);
            disk_wait.wrote(bytes as usize, Duration::from_nanos(waited));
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
