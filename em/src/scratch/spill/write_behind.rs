//! Writing from a few slots in turn: one slot is filled while the others are on their way to the
//! disk.

use std::{collections::VecDeque, time::Instant};

use crate::{
    Budget, Result,
    scratch::{
        file::ScratchFile,
        io::ring::{self, Ticket},
    },
    slot::{PAGE_WORDS, Slot},
};

/// This many writes under way keep a disk busy.
const SLOTS: usize = 4;
/// Larger writes are no faster, and do not fit the CPU's cache.
const MOST_SLOT_WORDS: usize = 1 << 16;

pub(super) struct WriteBehind<'a> {
    /// The writes under way, oldest first.
    writes: VecDeque<Write<'a>>,
    idle: Vec<Slot>,
}

struct Write<'a> {
    /// This field precedes `slot`, so that a drop waits for the write before it frees the slot.
    ticket: Ticket,
    slot: Slot,
    file: &'a ScratchFile,
    offset: u64,
    words: usize,
}

impl<'a> WriteBehind<'a> {
    /// The most words that the slots can make use of.
    pub(super) const MOST_WORDS: usize = SLOTS * MOST_SLOT_WORDS;

    /// Reserves about `words` words as slots of at least `least` words, and returns the first slot
    /// to fill. Without direct I/O there is only one slot, since a write to the page cache is done
    /// when it returns.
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

    /// Like `open` for direct I/O, with slots of exactly `slot_words`, so that they can be swapped
    /// with packets' slots. Returns `None` unless `words` holds at least two slots.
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

    /// Writes the first `words` words of `slot`. If the write goes on after the call, `slot` is
    /// swapped for an idle slot, so all slots must have the same length.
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
        file.disk_wait().wrote(words * 8, began.elapsed());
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

/// Waits for a write. If it fell short, it is repeated with a plain system call, which also reports
/// any error.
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
