//! Slots: equal parts of one reservation, each of which is owned separately.

use std::{
    ops::{Deref, DerefMut},
    sync::Arc,
};

use crate::{Budget, Buffer, Result};

/// The alignment of direct I/O, which suits any disk. Direct writes are whole pages, which a file
/// system need not read or lock first.
pub(crate) const PAGE_BYTES: usize = 4096;
pub(crate) const PAGE_WORDS: usize = PAGE_BYTES / 8;

/// A buffer that can pass between threads, the network and the disk. Moving a slot does not move
/// its words.
pub(crate) struct Slot {
    start: *mut u64,
    len: usize,
    _whole: Arc<Buffer>,
}

// SAFETY: a slot is the only way to its words, like a `Box<[u64]>`.
unsafe impl Send for Slot {}

impl Slot {
    /// Reserves `count` slots of `len` words. If `len` is a whole number of pages, the slots begin
    /// on page boundaries, which takes one extra page.
    pub(crate) fn reserve(
        budget: &Budget,
        name: &'static str,
        count: usize,
        len: usize,
    ) -> Result<Vec<Self>> {
        let slack = if len.is_multiple_of(PAGE_WORDS) { PAGE_WORDS } else { 0 };
        let mut whole = budget.reserve(name, count * len + slack)?;
        let first = whole.as_mut_ptr();
        let first = first.wrapping_add(first.align_offset(PAGE_WORDS * 8).min(slack));
        let whole = Arc::new(whole);
        let slot =
            |index| Self { start: first.wrapping_add(index * len), len, _whole: whole.clone() };
        Ok((0..count).map(slot).collect())
    }

    /// A pointer to the first `words` words, for a transfer that goes on while the slot is moved.
    pub(crate) fn raw(&self, words: usize) -> *mut [u64] {
        assert!(words <= self.len);
        std::ptr::slice_from_raw_parts_mut(self.start, words)
    }
}

impl Deref for Slot {
    type Target = [u64];

    fn deref(&self) -> &[u64] {
        // SAFETY: the words lie within the reservation, which no other slot and no slice covers.
        unsafe { &*self.raw(self.len) }
    }
}

impl DerefMut for Slot {
    fn deref_mut(&mut self) -> &mut [u64] {
        // SAFETY: as in `deref`, and `self` is borrowed mutably.
        unsafe { &mut *self.raw(self.len) }
    }
}
