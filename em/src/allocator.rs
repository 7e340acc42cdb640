//! Making the heap give back what a loan from the budget let it take.
//!
//! glibc keeps large blocks that were freed, which would then count twice against the limit on
//! memory. A setting stops that, but holds for the whole process. So it is changed only where the
//! process is ours. In any other, the heap is trimmed when a loan ends.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static MAY_CHANGE_SETTINGS: AtomicBool = AtomicBool::new(false);

/// For a process that does nothing but run one job.
pub fn allow_changing_settings() {
    MAY_CHANGE_SETTINGS.store(true, Relaxed);
}

pub(crate) fn begin_loan() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if MAY_CHANGE_SETTINGS.load(Relaxed) {
        /// glibc's own first value. Setting it keeps it from growing.
        const SMALLEST_MAPPED_BLOCK: libc::c_int = 128 << 10;
        // SAFETY: this only sets a number.
        unsafe { libc::mallopt(libc::M_MMAP_THRESHOLD, SMALLEST_MAPPED_BLOCK) };
    }
}

pub(crate) fn end_loan() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if !MAY_CHANGE_SETTINGS.load(Relaxed) {
        // SAFETY: this only releases pages that no block uses.
        unsafe { libc::malloc_trim(0) };
    }
}
