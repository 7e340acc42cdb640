//! A few slots that take turns: one is filled while the others are on their way to the disk.

use std::{collections::VecDeque, time::Instant};

use super::{
    direct::PAGE_WORDS,
    file::ScratchFile,
    ring::{self, Ticket},
};
use crate::{Budget, Result, slot::Slot};

/// So many writes keep a disk busy.
const SLOTS: usize = 4;
/// Larger writes are no faster, and leave the processor's cache.
const MOST_SLOT_WORDS: usize = 1 << 16;

pub(super) struct WriteBehind<'a> {
    /// The oldest first.
    writes: VecDeque<Write<'a>>,
    idle: Vec<Slot>,
}

struct Write<'a> {
    /// It comes first, so that dropping waits for it before it frees the slot.
    ticket: Ticket,
    slot: Slot,
    file: &'a ScratchFile,
    offset: u64,
    words: usize,
}

impl<'a> WriteBehind<'a> {
    /// The most words that it has a use for.
    pub(super) const MOST_WORDS: usize = SLOTS * MOST_SLOT_WORDS;

    /// Takes about `words`, and at least one slot of `least`, which it returns. Writes through the
    /// page cache are done on return, and need only one.
    pub(super) fn open(
        budget: &Budget,
        words: usize,
        least: usize,
        is_direct: bool,
    ) -> Result<(Self, Slot)> {
        let least = if is_direct { least.next_multiple_of(PAGE_WORDS) } else { least };
        let slots = if is_direct { (words / least).clamp(1, SLOTS) } else { 1 };
        let slot_words =
            ((words / slots).min(MOST_SLOT_WORDS) / PAGE_WORDS * PAGE_WORDS).max(least);
        Self::with_slots(budget, slots, slot_words)
    }

    /// For direct writes from slots of a given length, if `words` hold several.
    pub(super) fn open_like(
        budget: &Budget,
        words: usize,
        slot_words: usize,
    ) -> Option<Result<(Self, Slot)>> {
        let slots = (words / slot_words).min(SLOTS);
        (slots > 1).then(|| Self::with_slots(budget, slots, slot_words))
    }

    fn with_slots(budget: &Budget, slots: usize, slot_words: usize) -> Result<(Self, Slot)> {
        let mut idle = Slot::reserve(budget, "staged extents", slots, slot_words)?;
        let first = idle.pop().expect("there is at least one");
        Ok((Self { writes: VecDeque::new(), idle }, first))
    }

    /// Writes a slot's first words. While the disk is at work on them, the caller gets another slot
    /// in its place, so all must have one length.
    pub(super) fn write(
        &mut self,
        slot: &mut Slot,
        file: &'a ScratchFile,
        offset: u64,
        words: usize,
    ) -> Result<()> {
        // SAFETY: the slot is not touched until its ticket is gone, and the file outlives it.
        let ticket = unsafe { file.start_write(offset, slot.raw(words)) }?;
        let began = Instant::now();
        if let Some(ticket) = ticket {
            ring::submit();
            if self.idle.is_empty() {
                self.end_oldest()?;
            }
            if let Some(other) = self.idle.pop() {
                let slot = std::mem::replace(slot, other);
                self.writes.push_back(Write { ticket, slot, file, offset, words });
            } else {
                end_write(ticket, slot, file, offset, words)?;
            }
        } else {
            file.write(offset, &slot[..words])?;
        }
        file.pace().wrote(words * 8, began.elapsed());
        Ok(())
    }

    fn end_oldest(&mut self) -> Result<()> {
        if let Some(Write { ticket, slot, file, offset, words }) = self.writes.pop_front() {
            end_write(ticket, &slot, file, offset, words)?;
            self.idle.push(slot);
        }
        Ok(())
    }

    /// Waits for all writes.
    pub(super) fn finish(&mut self) -> Result<()> {
        (0..self.writes.len()).try_for_each(|_| self.end_oldest())
    }
}

/// A write that fell short is made again in the plain way, which also tells its error.
fn end_write(
    ticket: Ticket,
    slot: &Slot,
    file: &ScratchFile,
    offset: u64,
    words: usize,
) -> Result<()> {
    if file.end_write(ticket) < words * 8 {
        file.write(offset, &slot[..words])?;
    }
    Ok(())
}
