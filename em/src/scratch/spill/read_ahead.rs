//! A queue of reads that the disk works on while the thread is busy with earlier reads.
//!
//! Direct reads go into a circular buffer. Other reads go through the page cache. Once such a read
//! has had to wait for the disk, the kernel is asked to prefetch all later reads.

use std::{collections::VecDeque, ops::Range};

use crate::{
    Budget, Buffer, Result,
    scratch::{
        file::ScratchFile,
        io::{
            direct::{self, Pages},
            ring::{self, Ticket},
        },
    },
    slot::PAGE_WORDS,
};

pub(super) struct ReadAhead<'a> {
    /// Oldest first. This field precedes `pages`, so that a drop waits for the reads before it
    /// frees their memory.
    reads: VecDeque<Read<'a>>,
    pages: Pages,
    /// Receives a read that was not started ahead, and so is made in `take`.
    late_read: Buffer,
    /// Whether a read has missed the page cache.
    has_missed_cache: bool,
}

struct Read<'a> {
    file: &'a ScratchFile,
    offset: u64,
    words: usize,
    started: Option<Started>,
}

struct Started {
    ticket: Ticket,
    /// The words of `pages` that the read fills, and how many of them precede the requested words
    /// because of alignment.
    place: Range<usize>,
    lead: usize,
}

impl<'a> ReadAhead<'a> {
    /// Opens a queue for reads of up to `longest` words, with `ahead` words of buffer for direct
    /// reads that are under way.
    pub(super) fn open(budget: &Budget, longest: usize, ahead: usize) -> Result<Self> {
        Ok(Self {
            reads: VecDeque::new(),
            late_read: budget.reserve("an extent", longest + 1)?,
            pages: Pages::reserve(budget, "extents read ahead", ahead / PAGE_WORDS * PAGE_WORDS)?,
            has_missed_cache: false,
        })
    }

    pub(super) fn len(&self) -> usize {
        self.reads.len()
    }

    /// Adds a read to the queue, or returns false if there is no room for it yet. `submit` starts
    /// it.
    pub(super) fn ask(&mut self, file: &'a ScratchFile, offset: u64, words: usize) -> bool {
        let mut started = None;
        if let Some(alignment) = file.alignment() {
            // The span includes a spare word, which a decoder may read.
            let span = direct::widen(offset, (words + 1) * 8, alignment);
            match self.find_room((span.end - span.start) as usize / 8, alignment / 8) {
                Some(place) => {
                    // SAFETY: no other read gets `place` until this read is taken, and the file
                    // outlives the queue.
                    let ticket =
                        unsafe { file.start_read(span.start, self.pages.part(place.clone())) };
                    let lead = (offset - span.start) as usize / 8;
                    started = ticket.map(|ticket| Started { ticket, place, lead });
                }
                None if !self.reads.is_empty() => return false,
                None => {}
            }
        } else if self.has_missed_cache {
            file.read_ahead(offset, words as u64 * 8);
        }
        self.reads.push_back(Read { file, offset, words, started });
        true
    }

    fn find_room(&self, words: usize, alignment: usize) -> Option<Range<usize>> {
        let places = || self.reads.iter().filter_map(|read| Some(&read.started.as_ref()?.place));
        let fit = |start: usize, end: usize| {
            let start = start.next_multiple_of(alignment.max(1));
            (start + words <= end).then_some(start..start + words)
        };
        match places().next().zip(places().next_back()) {
            None => fit(0, self.pages.len()),
            Some((oldest, newest)) if newest.start < oldest.start => fit(newest.end, oldest.start),
            Some((oldest, newest)) => fit(newest.end, self.pages.len()).or(fit(0, oldest.start)),
        }
    }

    pub(super) fn submit(&self) {
        if self.reads.back().is_some_and(|read| read.started.is_some()) {
            ring::submit();
        }
    }

    /// Waits for the oldest read, and returns its words followed by a spare word.
    pub(super) fn take(&mut self) -> Result<&[u64]> {
        let Read { file, offset, words, started } =
            self.reads.pop_front().expect("a read was asked");
        if let Some(Started { ticket, place, lead }) = started
            && ticket.wait() >= (lead + words) * 8
        {
            let start = place.start + lead;
            // SAFETY: the read has ended, and no other read gets its place while `self` is
            // borrowed.
            return Ok(unsafe { &*self.pages.part(start..start + words + 1) });
        }
        let late_read = &mut self.late_read[..words];
        if self.has_missed_cache || file.is_direct() {
            file.read(offset, late_read)?;
        } else if !file.read_cached(offset, late_read) {
            self.has_missed_cache = true;
            for read in &self.reads {
                read.file.read_ahead(read.offset, read.words as u64 * 8);
            }
            file.read(offset, late_read)?;
        }
        Ok(&self.late_read[..=words])
    }

    pub(super) fn clear(&mut self) {
        self.reads.clear();
    }
}
