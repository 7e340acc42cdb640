//! Asynchronous reads and writes, with one io_uring for each thread.
//!
//! A thread may have no ring, since many clusters forbid io_uring. In that case, and whenever a
//! transfer fails, the caller makes the plain system call, which also reports any error.

use std::{cell::RefCell, fs::File, io, marker::PhantomData, os::fd::AsRawFd};

use io_uring::{IoUring, opcode, squeue::Entry, types::Fd};
use rustix::process::{Resource, getrlimit};

/// The transfers that a thread may have under way.
const ENTRIES: u32 = 128;
/// A ring takes a file descriptor. It is kept only while at most this fraction of the limit on open
/// files is in use, which leaves the rest to files that the job cannot do without.
const OPEN_FILES_DIVISOR: u64 = 2;

thread_local!(static RING: RefCell<Option<Ring>> = RefCell::new(Ring::open()));

struct Ring {
    uring: IoUring,
    /// For each ticket number, the result of its transfer once that has ended.
    results: [Option<i32>; ENTRIES as usize],
    /// The ticket numbers that are free.
    unused: Vec<usize>,
}

impl Ring {
    fn open() -> Option<Self> {
        let uring = IoUring::new(ENTRIES).ok()?;
        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let has_room = (uring.as_raw_fd() as u64) < limit / OPEN_FILES_DIVISOR;
        // A seccomp filter may forbid only the call that submits, and kernels before 5.6 lack plain
        // reads and writes.
        let works = uring.submit().is_ok() && uring.params().is_feature_rw_cur_pos();
        let unused = (0..ENTRIES as usize).collect();
        (has_room && works).then_some(Self { uring, results: [None; ENTRIES as usize], unused })
    }

    /// Submits the queued transfers to the kernel, and waits until `wanted` transfers have ended.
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
pub(crate) fn is_available() -> bool {
    RING.with_borrow(Option::is_some)
}

/// Starts the transfers that this thread has queued.
pub(crate) fn submit() {
    RING.with_borrow_mut(|ring| {
        if let Some(ring) = ring.as_mut().filter(|ring| ring.unused.len() < ENTRIES as usize) {
            ring.enter(0);
        }
    });
}

/// A transfer under way. Dropping a ticket waits for the transfer on its thread's ring, so a ticket
/// cannot move to another thread.
pub(crate) struct Ticket(usize, PhantomData<*const ()>);

impl Ticket {
    /// Queues a read. Returns `None` if the thread has no ring, or its ring is full.
    ///
    /// # Safety
    /// Until the ticket is gone, `file` must stay open, and `words` must stay allocated and be
    /// touched by nothing else.
    pub(crate) unsafe fn read(file: &File, offset: u64, words: *mut [u64]) -> Option<Self> {
        let read = opcode::Read::new(Fd(file.as_raw_fd()), words.cast(), words.len() as u32 * 8);
        // SAFETY: the caller's promise.
        unsafe { Self::queue(read.offset(offset).build()) }
    }

    /// Queues a write. Returns `None` if the thread has no ring, or its ring is full.
    ///
    /// # Safety
    /// As for `read`.
    pub(crate) unsafe fn write(file: &File, offset: u64, words: *const [u64]) -> Option<Self> {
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

    /// Waits for the transfer, and returns the number of bytes transferred: 0 if it failed.
    pub(crate) fn wait(self) -> usize {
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
