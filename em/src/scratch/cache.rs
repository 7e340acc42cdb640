//! Advice to the page cache, and bounding its dirty pages.
//!
//! With room to spare, short-lived files never reach the disk. Without, a memory cgroup that is
//! full of dirty pages kills the job, so writers wait for the disk, one step behind.

use std::{
    fs::File,
    io,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

/// A writer waits each time it has written this fraction of the cache, which other files need too.
const STEP_CACHE_DIVISOR: u64 = 16;
/// Each wait is a system call, which must not come with every write.
const LEAST_STEP_BYTES: u64 = 256 << 10;
/// However large the cache, a sync then has little left to write.
const MOST_STEP_BYTES: u64 = 32 << 20;

/// Bounds one file's dirty pages.
#[derive(Default)]
pub struct Throttle(AtomicU64);

impl Throttle {
    /// To be called after each write. `cache` is the page cache that this rank can count on.
    pub fn wrote(&self, file: &File, bytes: usize, cache: u64) -> io::Result<()> {
        let step = (cache / STEP_CACHE_DIVISOR).clamp(LEAST_STEP_BYTES, MOST_STEP_BYTES);
        let before = self.0.fetch_add(bytes as u64, Relaxed);
        if before / step < (before + bytes as u64) / step {
            write_back(file, 0, 0, true)?;
        }
        Ok(())
    }
}

/// Starts writing a range to the disk, after waiting for earlier writes if asked to. A length of
/// 0 means the rest of the file.
pub fn write_back(file: &File, offset: u64, len: u64, wait: bool) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    {
        let flags =
            libc::SYNC_FILE_RANGE_WRITE | if wait { libc::SYNC_FILE_RANGE_WAIT_BEFORE } else { 0 };
        let fd = std::os::fd::AsRawFd::as_raw_fd(file);
        // SAFETY: the call takes no pointer, and the descriptor is open.
        if unsafe { libc::sync_file_range(fd, offset as i64, len as i64, flags) } != 0 {
            // A failed write is reported only once. Any other error means that the hint is unknown.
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

/// Has the kernel read no more of a file than is asked for.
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
