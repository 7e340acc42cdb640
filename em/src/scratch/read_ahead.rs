//! A queue of reads that the disk works on while the thread is busy with earlier ones.
//!
//! Direct reads land in a circular buffer. Others are left to the page cache, which is asked ahead
//! once one of them has had to wait.

use std::{collections::VecDeque, ops::Range};

use super::{
    direct::{self, PAGE_WORDS, Pages},
    file::ScratchFile,
    ring::{self, Ticket},
};
use crate::{Budget, Buffer, Result};

pub(super) struct ReadAhead<'a> {
    /// Oldest first. They come first, so that dropping waits for them before it frees the pages.
    reads: VecDeque<Read<'a>>,
    pages: Pages,
    /// For what is read when it is taken.
    landing: Buffer,
    is_cold: bool,
}

struct Read<'a> {
    file: &'a ScratchFile,
    offset: u64,
    words: usize,
    started: Option<Started>,
}

struct Started {
    ticket: Ticket,
    /// Its place in the pages, and the words there before those that were asked for.
    place: Range<usize>,
    lead: usize,
}

impl<'a> ReadAhead<'a> {
    /// For reads of up to `longest` words, with `ahead` words for direct ones under way.
    pub(super) fn open(budget: &Budget, longest: usize, ahead: usize) -> Result<Self> {
        Ok(Self {
            reads: VecDeque::new(),
            landing: budget.reserve("an extent", longest + 1)?,
            pages: Pages::reserve(budget, "extents read ahead", ahead / PAGE_WORDS * PAGE_WORDS)?,
            is_cold: false,
        })
    }

    pub(super) fn len(&self) -> usize {
        self.reads.len()
    }

    /// Adds a read to the queue, unless there is no room for it yet. `submit` starts it.
    pub(super) fn ask(&mut self, file: &'a ScratchFile, offset: u64, words: usize) -> bool {
        let mut started = None;
        if let Some(alignment) = file.alignment() {
            // With a spare word, which unpacking may look at.
            let span = direct::widen(offset, (words + 1) * 8, alignment);
            match self.find_room((span.end - span.start) as usize / 8, alignment / 8) {
                Some(place) => {
                    // SAFETY: no other read has the place until this one is taken, and the file
                    // outlives it.
                    let ticket =
                        unsafe { file.start_read(span.start, self.pages.part(place.clone())) };
                    let lead = (offset - span.start) as usize / 8;
                    started = ticket.map(|ticket| Started { ticket, place, lead });
                }
                None if !self.reads.is_empty() => return false,
                None => {}
            }
        } else if self.is_cold {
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

    /// The words of the oldest read, and a spare one.
    pub(super) fn take(&mut self) -> Result<&[u64]> {
        let Read { file, offset, words, started } =
            self.reads.pop_front().expect("a read was asked");
        if let Some(Started { ticket, place, lead }) = started
            && ticket.wait() >= (lead + words) * 8
        {
            let start = place.start + lead;
            // SAFETY: the read has ended, and no other gets its place while this is borrowed.
            return Ok(unsafe { &*self.pages.part(start..start + words + 1) });
        }
        let landing = &mut self.landing[..words];
        if self.is_cold || file.is_direct() {
            file.read(offset, landing)?;
        } else if !file.read_cached(offset, landing) {
            self.is_cold = true;
            for read in &self.reads {
                read.file.read_ahead(read.offset, read.words as u64 * 8);
            }
            file.read(offset, landing)?;
        }
        Ok(&self.landing[..=words])
    }

    pub(super) fn clear(&mut self) {
        self.reads.clear();
    }
}
