//! Named memory reservations, released on drop.
//!
//! All buffers are cut from one mapping, so the budget bounds resident memory by construction,
//! and a page faults once in a job, not once in each phase.

use std::{
    ops::{Deref, DerefMut, Range},
    sync::{Arc, Mutex, atomic::AtomicU64},
};

use memmap2::{MmapMut, MmapOptions};

use crate::{Error, ErrorKind, Result, allocator, lock};

/// The words of a cache line, on which every buffer starts.
const CACHE_LINE: usize = 8;

/// A stretch of memory to reserve from. Sizes are in words.
pub struct Budget(Arc<Pool>);

/// The number of workers that use a spill, and their memory.
#[derive(Clone, Copy)]
pub(crate) struct Workers {
    pub threads: usize,
    /// Each worker's words of the budget.
    pub share: usize,
}

struct Pool {
    base: *mut u64,
    words: usize,
    /// The current reservations, which are disjoint and ascending.
    taken: Mutex<Vec<Reservation>>,
    _map: Option<MmapMut>,
    _parent: Option<Buffer>,
}

struct Reservation {
    span: Range<usize>,
    name: &'static str,
}

// SAFETY: `base` points into memory that the pool owns, and is reached only through buffers,
// whose ranges `taken` keeps disjoint.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

/// Reserved words. They start with whatever their last holder left in them.
pub struct Buffer {
    pool: Arc<Pool>,
    start: *mut u64,
    len: usize,
}

// SAFETY: a buffer is the only way to its words, like a `Box<[u64]>`.
unsafe impl Send for Buffer {}
// SAFETY: as above.
unsafe impl Sync for Buffer {}

impl Budget {
    pub fn new(bytes: usize) -> Result<Self> {
        let words = bytes / 8 / CACHE_LINE * CACHE_LINE;
        let mapped = MmapOptions::new().len(words * 8).no_reserve_swap().map_anon();
        let mut map = mapped.map_err(|cause| {
            let message = format!("cannot map {bytes} bytes of memory: {cause}; lower --memory");
            Error::new(ErrorKind::Memory, message)
        })?;
        // Huge pages only save time: sorting and distributing jump all over their buffers.
        #[cfg(target_os = "linux")]
        map.advise(memmap2::Advice::HugePage).ok();
        // A child of `fork` has no use for the buffers. If it shared their pages, a direct read that is
        // under way could fill the child's copy in place of ours.
        #[cfg(target_os = "linux")]
        map.advise(memmap2::Advice::DontFork).ok();
        let base = map.as_mut_ptr().cast();
        let taken = Mutex::default();
        Ok(Self(Arc::new(Pool { base, words, taken, _map: Some(map), _parent: None })))
    }

    pub fn total(&self) -> usize {
        self.0.words
    }

    /// The largest reservation that would succeed.
    pub fn free(&self) -> usize {
        self.0.gaps(&lock(&self.0.taken)).map(|gap| gap.len()).max().unwrap_or(0)
    }

    pub fn reserve(&self, name: &'static str, len: usize) -> Result<Buffer> {
        let padded = len.max(1).next_multiple_of(CACHE_LINE);
        let mut taken = lock(&self.0.taken);
        let found = self.0.gaps(&taken).enumerate().find(|(_, gap)| gap.len() >= padded);
        let Some((index, gap)) = found else {
            let held: Vec<_> = taken
                .iter()
                .map(|Reservation { span, name }| format!("{name} {}", span.len() * 8))
                .collect();
            let message = format!(
                "no room for {} bytes of {name} in {} bytes that hold [{}]; raise --memory",
                len * 8,
                self.0.words * 8,
                held.join(", ")
            );
            return Err(Error::new(ErrorKind::Memory, message));
        };
        taken.insert(index, Reservation { span: gap.start..gap.start + padded, name });
        Ok(Buffer { pool: self.0.clone(), start: self.0.base.wrapping_add(gap.start), len })
    }

    /// Reserves `len` words and hands their pages back to the system, to make room on the heap.
    pub fn lend(&self, name: &'static str, len: usize) -> Result<Buffer> {
        let buffer = self.reserve(name, len)?;
        let page = rustix::param::page_size();
        let start = buffer.start.addr().next_multiple_of(page);
        let len = (buffer.start.addr() + buffer.len * 8).saturating_sub(start) / page * page;
        // SAFETY: the pages lie within the buffer, of which no slice exists yet, and will read as
        // zeros.
        unsafe {
            let pages = buffer.start.with_addr(start).cast();
            // Otherwise a huge page that a neighbouring buffer touches would bring some of these
            // pages back.
            #[cfg(target_os = "linux")]
            libc::madvise(pages, len, libc::MADV_NOHUGEPAGE);
            libc::madvise(pages, len, libc::MADV_DONTNEED);
        }

        Ok(buffer)
    }

    /// Ends a loan. The heap gives back its free pages, and the words may get huge pages again.
    pub fn reclaim(&self, buffer: Buffer) {
        allocator::trim_small_blocks();
        #[cfg(target_os = "linux")]
        // SAFETY: the advice changes no data, and the pages lie within the mapping.
        unsafe {
            let page = rustix::param::page_size();
            let pages = buffer.start.with_addr(buffer.start.addr() / page * page).cast();
            libc::madvise(pages, buffer.len * 8, libc::MADV_HUGEPAGE);
        }
        drop(buffer);
    }

    /// Reserves `len` words as a budget of their own.
    pub fn carve(&self, name: &'static str, len: usize) -> Result<Self> {
        let words = len / CACHE_LINE * CACHE_LINE;
        let parent = self.reserve(name, words)?;
        let base = parent.start;
        let taken = Mutex::default();
        Ok(Self(Arc::new(Pool { base, words, taken, _map: None, _parent: Some(parent) })))
    }
}

impl Pool {
    fn gaps(&self, taken: &[Reservation]) -> impl Iterator<Item = Range<usize>> {
        let starts = [0].into_iter().chain(taken.iter().map(|held| held.span.end));
        let ends = taken.iter().map(|held| held.span.start).chain([self.words]);
        starts.zip(ends).map(|(start, end)| start..end)
    }
}

impl Buffer {
    /// The words as a slice of a smaller plain type.
    pub fn cast<T: bytemuck::Pod>(&self) -> &[T] {
        bytemuck::cast_slice(self)
    }

    pub fn cast_mut<T: bytemuck::Pod>(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(self)
    }

    /// The words, for threads that change them at the same time.
    pub fn atomic(&mut self) -> &[AtomicU64] {
        // SAFETY: an atomic word has a word's layout, the buffer starts on a cache line, and the
        // mutable borrow keeps all other access away.
        unsafe { std::slice::from_raw_parts(self.start.cast(), self.len) }
    }

    /// Moves as many of `bytes` as fit into the buffer, from its byte `at` on. Returns their
    /// number, and leaves the rest in `bytes`.
    #[inline]
    pub fn take_from(&mut self, bytes: &mut &[u8], at: usize) -> usize {
        let room = &mut self.cast_mut::<u8>()[at..];
        let (now, later) = bytes.split_at(bytes.len().min(room.len()));
        room[..now.len()].copy_from_slice(now);
        *bytes = later;
        now.len()
    }
}

impl Deref for Buffer {
    type Target = [u64];

    #[inline(always)]
    fn deref(&self) -> &[u64] {
        // SAFETY: the range is ours until drop, the pool outlives it, and mapped memory is
        // always initialised.
        unsafe { std::slice::from_raw_parts(self.start, self.len) }
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u64] {
        // SAFETY: as in `deref`, and `self` is borrowed mutably.
        unsafe { std::slice::from_raw_parts_mut(self.start, self.len) }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let start = (self.start.addr() - self.pool.base.addr()) / 8;
        lock(&self.pool.taken).retain(|held| held.span.start != start);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_overrun_names_the_holders_and_a_drop_frees() {
        let budget = Budget::new(8192).unwrap();
        let held = budget.reserve("splitters", 1000).unwrap();
        let error = budget.reserve("bucket", 100).err().unwrap();
        assert_eq!(error.kind(), ErrorKind::Memory);
        assert!(error.to_string().contains("splitters 8000"), "{error}");
        drop(held);
        assert_eq!(budget.free(), 1024);
    }

    #[test]
    fn buffers_do_not_overlap() {
        let budget = Budget::new(8192).unwrap();
        let inner = budget.carve("worker", 512).unwrap();
        let mut buffers = [&inner, &budget, &inner].map(|b| b.reserve("x", 101).unwrap());
        for (buffer, value) in buffers.iter_mut().zip(1..) {
            buffer.fill(value);
        }
        assert_eq!(buffers.map(|buffer| buffer.iter().sum::<u64>()), [101, 202, 303]);
    }
}
