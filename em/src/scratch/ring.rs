//! Reads and writes that go on while their thread works: one io_uring for each thread.
//!
//! A thread may have none, since many clusters forbid them. Then, and whenever a transfer fails, the
//! caller makes the plain system call, which also gives the error.

use std::{cell::RefCell, fs::File, io, marker::PhantomData, os::fd::AsRawFd};

use io_uring::{IoUring, opcode, squeue::Entry, types::Fd};
use rustix::process::{Resource, getrlimit};

/// The transfers that a thread may have under way.
const ENTRIES: u32 = 128;
/// A ring is an open file. It leaves all but this fraction of the limit to those that must be open.
const OPEN_FILES_DIVISOR: u64 = 2;

thread_local!(static RING: RefCell<Option<Ring>> = RefCell::new(Ring::open()));

struct Ring {
    uring: IoUring,
    /// For each ticket's number, what its transfer returned once it has ended.
    results: [Option<i32>; ENTRIES as usize],
    unused: Vec<usize>,
}

impl Ring {
    fn open() -> Option<Self> {
        let uring = IoUring::new(ENTRIES).ok()?;
        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let has_room = (uring.as_raw_fd() as u64) < limit / OPEN_FILES_DIVISOR;
        // A filter may forbid this call alone, and kernels before 5.6 lack plain reads and writes.
        let works = uring.submit().is_ok() && uring.params().is_feature_rw_cur_pos();
        let unused = (0..ENTRIES as usize).collect();
        (has_room && works).then_some(Self { uring, results: [None; ENTRIES as usize], unused })
    }

    /// Hands the kernel what is queued, and waits for so many transfers to end.
    fn enter(&mut self, wanted: usize) {
        if let Err(cause) = self.uring.submit_and_wait(wanted) {
            use io::ErrorKind::{Interrupted, OutOfMemory, ResourceBusy, WouldBlock};
            let passes =
                matches!(cause.kind(), Interrupted | OutOfMemory | ResourceBusy | WouldBlock);
            assert!(passes, "io_uring failed: {cause}");
        }
    }

    fn wait(&mut self, number: usize) -> i32 {
        loop {
            for ended in self.uring.completion() {
                self.results[ended.user_data() as usize] = Some(ended.result());
            }
            if let Some(result) = self.results[number].take() {
                self.unused.push(number);
                return result;
            }
            self.enter(1);
        }
    }
}

/// Whether this thread has a ring.
pub(super) fn is_available() -> bool {
    RING.with_borrow(Option::is_some)
}

/// Starts the transfers that this thread has queued.
pub(super) fn submit() {
    RING.with_borrow_mut(|ring| {
        if let Some(ring) = ring.as_mut().filter(|ring| ring.unused.len() < ENTRIES as usize) {
            ring.enter(0);
        }
    });
}

/// A transfer under way. Dropping it waits for its end, so it stays on its thread.
pub(super) struct Ticket(usize, PhantomData<*const ()>);

impl Ticket {
    /// Queues a read, unless the thread has no ring or that is full.
    ///
    /// # Safety
    /// The file and the words must stay, and nothing else may touch those, until the ticket is gone.
    pub(super) unsafe fn read(file: &File, offset: u64, words: *mut [u64]) -> Option<Self> {
        let read = opcode::Read::new(Fd(file.as_raw_fd()), words.cast(), words.len() as u32 * 8);
        // SAFETY: the caller's promise.
        unsafe { Self::queue(read.offset(offset).build()) }
    }

    /// The same for a write.
    ///
    /// # Safety
    /// As for `read`.
    pub(super) unsafe fn write(file: &File, offset: u64, words: *const [u64]) -> Option<Self> {
        let write = opcode::Write::new(Fd(file.as_raw_fd()), words.cast(), words.len() as u32 * 8);
        // SAFETY: the caller's promise.
        unsafe { Self::queue(write.offset(offset).build()) }
    }

    unsafe fn queue(entry: Entry) -> Option<Self> {
        RING.with_borrow_mut(|ring| {
            let ring = ring.as_mut()?;
            let number = *ring.unused.last()?;
            // SAFETY: what the entry points to outlives the ticket.
            unsafe { ring.uring.submission().push(&entry.user_data(number as u64)) }.ok()?;
            ring.unused.pop();
            Some(Self(number, PhantomData))
        })
    }

    /// The bytes that were transferred, which are none if it failed.
    pub(super) fn wait(self) -> usize {
        std::mem::ManuallyDrop::new(self).end()
    }

    fn end(&self) -> usize {
        let result = RING.with_borrow_mut(|ring| ring.as_mut().map(|ring| ring.wait(self.0)));
        result.unwrap_or(0).max(0) as usize
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.end();
    }
}
