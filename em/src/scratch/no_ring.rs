//! The replacement for `ring` on systems other than Linux, where no thread has an io_uring.

use std::fs::File;

pub(super) fn is_available() -> bool {
    false
}

pub(super) fn submit() {}

pub(super) enum Ticket {}

impl Ticket {
    pub(super) unsafe fn read(_: &File, _: u64, _: *mut [u64]) -> Option<Self> {
        None
    }

    pub(super) unsafe fn write(_: &File, _: u64, _: *const [u64]) -> Option<Self> {
        None
    }

    pub(super) fn wait(self) -> usize {
        match self {}
    }
}
