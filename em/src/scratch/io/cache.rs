//! Advice to the page cache, and a bound on its dirty pages.
//!
//! If the cache has room to spare, short-lived files never reach the disk. If it has not, dirty
//! pages can fill a memory cgroup, which then kills the job. So writers periodically start a
//! write-back, after waiting for the previous write-back to end.

use std::{
    fs::File,
    io,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

/// A writer waits for the disk each time it has written this fraction of the cache. The rest of the
/// cache is left to other files.
const STEP_CACHE_DIVISOR: u64 = 16;
/// The least bytes between two waits. Each wait is a system call, too costly for every write.
const LEAST_STEP_BYTES: u64 = 256 << 10;
/// The most bytes between two waits, so that a sync has little left to write even with a large
/// cache.
const MOST_STEP_BYTES: u64 = 32 << 20;

/// Bounds one file's dirty pages.
#[derive(Default)]
pub struct Throttle(AtomicU64);

impl Throttle {
    /// To be called after each write of `bytes`. `cache` is the bytes of page cache that this rank
    /// can count on.
    pub fn wrote(&self, file: &File, bytes: usize, cache: u64) -> io::Result<()> {
        let step = (cache / STEP_CACHE_DIVISOR).clamp(LEAST_STEP_BYTES, MOST_STEP_BYTES);
        let before = self.0.fetch_add(bytes as u64, Relaxed);
        if before / step < (before + bytes as u64) / step {
            write_back(file, 0, 0, true)?;
        }
        Ok(())
    }
}

/// Starts writing a range to the disk. If `wait`, it first waits for earlier write-backs. A `len`
/// of 0 means the rest of the file.
pub fn write_back(file: &File, offset: u64, len: u64, wait: bool) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    {
        let flags =
            libc::SYNC_FILE_RANGE_WRITE | if wait { libc::SYNC_FILE_RANGE_WAIT_BEFORE } else { 0 };
        let fd = std::os::fd::AsRawFd::as_raw_fd(file);
        // SAFETY: the call takes no pointer, and the descriptor is open.
        if unsafe { libc::sync_file_range(fd, offset as i64, len as i64, flags) } != 0 {
            // The kernel reports a failed write only once, so it must be returned here. Any other
            // error means that the call is not supported.
            let cause = io::Error::last_os_error();
            if matches!(cause.raw_os_error(), Some(libc::EIO | libc::ENOSPC | libc::EDQUOT)) {
                return Err(cause);
            }
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (file, offset, len, wait);
    Ok(())
}

/// Drops the clean pages of a range from the cache, whose memory the next writes can then reuse.
pub fn release(file: &File, offset: u64, len: u64) {
    #[cfg(target_os = "linux")]
    rustix::fs::fadvise(file, offset, len.try_into().ok(), rustix::fs::Advice::DontNeed).ok();
    #[cfg(not(target_os = "linux"))]
    let _ = (file, offset, len);
}

/// Turns off the kernel's read-ahead for a file.
pub fn expect_random_reads(file: &File) {
    #[cfg(target_os = "linux")]
    rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::Random).ok();
    #[cfg(not(target_os = "linux"))]
    let _ = file;
}

/// Starts reading a range into the cache.
pub fn will_need(file: &File, offset: u64, len: u64) {
    #[cfg(target_os = "linux")]
    if let Ok(len) = len.try_into() {
        rustix::fs::fadvise(file, offset, Some(len), rustix::fs::Advice::WillNeed).ok();
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (file, offset, len);
}
