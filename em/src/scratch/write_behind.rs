//! A few slots that take turns: one is filled while the others are on their way to the disk.

use std::time::Instant;

use super::{
    direct::{PAGE_WORDS, Pages},
    file::ScratchFile,
    ring::{self, Ticket},
};
use crate::{Budget, Result};

/// So many writes keep a disk busy.
const SLOTS: usize = 4;
/// Larger writes are no faster, and leave the processor's cache.
const MOST_SLOT_WORDS: usize = 1 << 16;

pub(super) struct WriteBehind<'a> {
    /// For each slot. They come first, so that dropping waits for them before it frees the pages.
    writes: Vec<Option<Write<'a>>>,
    pages: Pages,
    slot_words: usize,
    current: usize,
}

struct Write<'a> {
    ticket: Ticket,
    file: &'a ScratchFile,
    offset: u64,
    words: usize,
}

impl<'a> WriteBehind<'a> {
    /// The most words that it has a use for.
    pub(super) const MOST_WORDS: usize = SLOTS * MOST_SLOT_WORDS;

    /// Takes about `words`, and at least one slot of `least`. Writes through the page cache are done
    /// on return, and need only one.
    pub(super) fn open(
        budget: &Budget,
        words: usize,
        least: usize,
        is_direct: bool,
    ) -> Result<Self> {
        let least = if is_direct { least.next_multiple_of(PAGE_WORDS) } else { least };
        let slots = if is_direct { (words / least).clamp(1, SLOTS) } else { 1 };
        let slot_words =
            ((words / slots).min(MOST_SLOT_WORDS) / PAGE_WORDS * PAGE_WORDS).max(least);
        let pages = Pages::reserve(budget, "staged extents", slots * slot_words)?;
        Ok(Self { writes: (0..slots).map(|_| None).collect(), pages, slot_words, current: 0 })
    }

    fn part(&self, slot: usize, words: usize) -> *mut [u64] {
        self.pages.part(slot * self.slot_words..slot * self.slot_words + words)
    }

    /// The slot to fill.
    pub(super) fn slot(&mut self) -> &mut [u64] {
        // SAFETY: the current slot has no write under way.
        unsafe { &mut *self.part(self.current, self.slot_words) }
    }

    /// Writes the slot's first words, and waits until the next slot is free.
    pub(super) fn write(&mut self, file: &'a ScratchFile, offset: u64, words: usize) -> Result<()> {
        let part = self.part(self.current, words);
        // SAFETY: the slot is not current again until its ticket is gone, and the file outlives it.
        let ticket = unsafe { file.start_write(offset, part) }?;
        let began = Instant::now();
        match ticket {
            Some(ticket) => {
                ring::submit();
                self.writes[self.current] = Some(Write { ticket, file, offset, words });
            }
            None => file.write(offset, &self.slot()[..words])?,
        }
        self.current = (self.current + 1) % self.writes.len();
        self.end_write(self.current)?;
        file.pace().wrote(words * 8, began.elapsed());
        Ok(())
    }

    fn end_write(&mut self, slot: usize) -> Result<()> {
        let Some(Write { ticket, file, offset, words }) = self.writes[slot].take() else {
            return Ok(());
        };
        if file.end_write(ticket) < words * 8 {
            // SAFETY: the slot's write has ended.
            file.write(offset, unsafe { &*self.part(slot, words) })?;
        }
        Ok(())
    }

    /// Waits for all writes.
    pub(super) fn finish(&mut self) -> Result<()> {
        (0..self.writes.len()).try_for_each(|slot| self.end_write(slot))
    }
}
