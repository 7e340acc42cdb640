//! The replacement for `ring` on systems other than Linux, where no thread has an io_uring.

use std::fs::File;

pub(crate) fn is_available() -> bool {
    false
}

pub(crate) fn submit() {}

pub(crate) enum Ticket {}

impl Ticket {
    pub(crate) unsafe fn read(_: &File, _: u64, _: *mut [u64]) -> Option<Self> {
        None
    }

    pub(crate) unsafe fn write(_: &File, _: u64, _: *const [u64]) -> Option<Self> {
        None
    }

    pub(crate) fn wait(self) -> usize {
        match self {}
    }
}
