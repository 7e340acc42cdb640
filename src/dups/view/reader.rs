//! A buffer for reading the text, the table of documents or the marks. It is filled from the file
//! as far as this rank has the file, and otherwise from this rank's copy.

use std::ops::Range;

use bytemuck::Pod;
use sufflux_dcx::text::DividedFile;
use sufflux_em::{Budget, Buffer, Error, Result, scratch::Traffic};

use super::fetch::LocalCopy;

/// The bytes of the longest UTF-8 character.
pub const LONGEST_CHARACTER: u64 = 4;

/// A buffer has at most `MOST_WORDS`, which stay in the processor's cache. It has at least
/// `LEAST_BLOCKS` blocks of a copy, so that a short read always fits.
const MOST_WORDS: usize = 1 << 13;
const LEAST_WORDS: usize = 128;
const LEAST_BLOCKS: usize = 2;
/// Within those limits, a buffer takes a worker's share divided by this.
const SHARE_DIVISOR: usize = 64;
/// A read just before the buffered bytes goes back by the buffer's length divided by this.
const BACK_DIVISOR: usize = 4;

/// Where a [`Reader`] gets its bytes. Any thread may read from it.
pub struct Source<'a> {
    /// The file, with the ranges that this rank can read.
    pub file: &'a DividedFile,
    /// The blocks of which this rank cannot read all, if there are any.
    pub copy: Option<&'a LocalCopy>,
}

/// The words of a reader's buffer, for a worker's `share` and for copies with blocks of
/// `block_bytes`.
pub fn reader_words(share: usize, block_bytes: u64) -> usize {
    let block_words = block_bytes as usize / 8;
    let words = (share / SHARE_DIVISOR).clamp(LEAST_WORDS, MOST_WORDS);
    words.max(LEAST_BLOCKS * block_words).next_multiple_of(block_words.max(8))
}

/// A buffered reader. It can read at any offset, and is fast while the offsets ascend.
pub struct Reader<'a> {
    source: Source<'a>,
    traffic: &'a Traffic,
    buffer: Buffer,
    held: Range<u64>,
}

impl<'a> Reader<'a> {
    pub fn open(
        source: Source<'a>,
        traffic: &'a Traffic,
        budget: &Budget,
        words: usize,
    ) -> Result<Self> {
        Ok(Self {
            source,
            traffic,
            buffer: budget.reserve("a part of the index", words)?,
            held: 0..0,
        })
    }

    pub fn len(&self) -> u64 {
        self.source.file.len
    }

    /// The buffered bytes from `offset` on. There are at least `least` of them, which must be a
    /// small number unless they are buffered already.
    #[inline]
    pub fn at(&mut self, offset: u64, least: usize) -> Result<&[u8]> {
        if offset < self.held.start || offset.saturating_add(least as u64) > self.held.end {
            // A reader that steps back is likely to go on doing so.
            let back = (size_of_val(&*self.buffer) / BACK_DIVISOR) as u64;
            let is_stepping_back = (offset..offset + back).contains(&self.held.start);
            let start = if is_stepping_back {
                offset.saturating_sub(back).max(self.there().start)
            } else {
                offset
            };
            self.fill(
                start.min(offset),
                least + offset.saturating_sub(start) as usize,
                usize::MAX,
            )?;
        }
        let held = &self.buffer.cast()[..(self.held.end - self.held.start) as usize];
        Ok(&held[(offset - self.held.start) as usize..])
    }

    /// Buffers `span` and little else, and returns its bytes. The buffer must have room for them, and for two
    /// blocks of a copy.
    pub fn load(&mut self, span: Range<u64>) -> Result<&[u8]> {
        let len = (span.end - span.start) as usize;
        self.fill(span.start, len, len)?;
        Ok(&self.at(span.start, len)?[..len])
    }

    /// The offsets that can be read.
    fn there(&self) -> Range<u64> {
        let Source { file, copy } = self.source;
        copy.map_or(0..file.len, |copy| copy.span.start..copy.span.end.min(file.len))
    }

    /// Fills the buffer from `offset` on, with at least `least` bytes and not many more than
    /// `most`.
    fn fill(&mut self, offset: u64, least: usize, most: usize) -> Result<()> {
        let Source { file, copy } = self.source;
        let there = self.there();
        if offset < there.start || offset.saturating_add(least as u64) > there.end {
            return Err(Error::damaged(&file.path, "it is cut short"));
        }
        let unit = copy.map_or(1, |copy| copy.block_bytes);
        let start = offset / unit * unit;
        let room = size_of_val(&*self.buffer) as u64 / unit * unit;
        let wanted = (offset - start).saturating_add(most as u64).min(room);
        let held = start..there.end.min(start + wanted.next_multiple_of(unit));
        self.held = 0..0;
        if let Some(copy) = copy {
            let starts = held.clone().step_by(unit as usize);
            for (start, block) in starts.zip(self.buffer.chunks_mut(unit as usize / 8)) {
                if !file.holds(start..start + unit) {
                    copy.blocks.get_sparse((start - there.start) / unit, block)?;
                }
            }
        }
        file.read(self.traffic, start, &mut self.buffer.cast_mut()[..(held.end - start) as usize])?;
        self.held = held;
        Ok(())
    }

    /// The character that has the byte at `offset`, with its bytes' offsets. A byte that is not UTF-8 counts as U+FFFD.
    #[inline]
    pub fn character_at(&mut self, offset: u64) -> Result<(Range<u64>, char)> {
        match self.at(offset, 1)?[0] {
            byte if byte.is_ascii() => Ok((offset..offset + 1, byte.into())),
            _ => self.long_character_at(offset),
        }
    }

    fn long_character_at(&mut self, offset: u64) -> Result<(Range<u64>, char)> {
        let mut start = offset.saturating_sub(LONGEST_CHARACTER - 1);
        let len = (self.len().min(offset + LONGEST_CHARACTER) - start) as usize;
        for chunk in self.at(start, len)?[..len].utf8_chunks() {
            for character in chunk.valid().chars() {
                let span = start..start + character.len_utf8() as u64;
                if span.contains(&offset) {
                    return Ok((span, character));
                }
                start = span.end;
            }
            start += chunk.invalid().len() as u64;
        }
        Ok((offset..offset + 1, char::REPLACEMENT_CHARACTER))
    }

    #[inline]
    pub fn value<T: Pod>(&mut self, offset: u64) -> Result<T> {
        Ok(bytemuck::pod_read_unaligned(&self.at(offset, size_of::<T>())?[..size_of::<T>()]))
    }

    /// The word at `offset`, for a binary search. It does not fill the buffer with the bytes that
    /// follow.
    pub fn lone_word(&mut self, offset: u64) -> Result<u64> {
        if offset < self.held.start || offset + 8 > self.held.end {
            self.fill(offset, 8, 8)?;
        }
        self.value(offset)
    }

    /// Calls `visit` with the bytes of `span`, a buffer at a time.
    pub fn each(
        &mut self,
        mut span: Range<u64>,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        while !span.is_empty() {
            let bytes = self.at(span.start, 1)?;
            let bytes = &bytes[..bytes.len().min((span.end - span.start) as usize)];
            visit(bytes)?;
            span.start += bytes.len() as u64;
        }
        Ok(())
    }
}
