//! A buffer for reading the text, the table of documents or the marks. It is filled from the file
//! if this rank sees all of it, and otherwise from this rank's copy.

use std::{ops::Range, path::Path};

use bytemuck::Pod;
use sufflux_dcx::text::DividedFile;
use sufflux_em::{Budget, Buffer, Error, Result, scratch::Traffic};

use super::fetch::LocalCopy;

/// A buffer has at most `MOST_WORDS`, which stay in the processor's cache. It has at least
/// `LEAST_BLOCKS` blocks of a copy, so that a short read always fits.
const MOST_WORDS: usize = 1 << 13;
const LEAST_WORDS: usize = 64;
const LEAST_BLOCKS: usize = 2;
/// Within those limits, a buffer takes a worker's share divided by this.
const SHARE_DIVISOR: usize = 64;

/// Where a [`Reader`] gets its bytes. Any thread may read from it.
pub struct Source<'a> {
    /// For messages.
    pub path: &'a Path,
    /// The length of the whole file.
    pub len: u64,
    /// If there is a copy, it is read in place of the file.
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
        self.source.len
    }

    /// The buffered bytes from `offset` on. There are at least `least` of them, which must be a
    /// small number.
    #[inline]
    pub fn at(&mut self, offset: u64, least: usize) -> Result<&[u8]> {
        if offset < self.held.start || offset.saturating_add(least as u64) > self.held.end {
            self.load(offset, least, usize::MAX)?;
        }
        let held = &self.buffer.cast()[..(self.held.end - self.held.start) as usize];
        Ok(&held[(offset - self.held.start) as usize..])
    }

    /// Fills the buffer from `offset` on, with at least `least` bytes and not many more than
    /// `most`.
    fn load(&mut self, offset: u64, least: usize, most: usize) -> Result<()> {
        let Source { path, len, copy } = self.source;
        let there = copy.map_or(0..len, |copy| copy.span.start..copy.span.end.min(len));
        if offset < there.start || offset.saturating_add(least as u64) > there.end {
            return Err(Error::damaged(path, "it is cut short"));
        }
        let unit = copy.map_or(1, |copy| copy.block_bytes);
        let start = offset / unit * unit;
        let wanted =
            (offset - start).saturating_add(most as u64).min(size_of_val(&*self.buffer) as u64);
        let held = start..there.end.min(start + wanted.next_multiple_of(unit));
        self.held = 0..0;
        if let Some(copy) = copy {
            let slots = (start - there.start) / unit..(held.end - there.start).div_ceil(unit);
            for (slot, block) in slots.zip(self.buffer.chunks_mut(unit as usize / 8)) {
                copy.blocks.get_sparse(slot, block)?;
            }
        } else {
            let bytes = &mut self.buffer.cast_mut()[..(held.end - start) as usize];
            DividedFile::undivided(path, len).read(self.traffic, start, bytes)?;
        }
        self.held = held;
        Ok(())
    }

    #[inline]
    pub fn value<T: Pod>(&mut self, offset: u64) -> Result<T> {
        Ok(bytemuck::pod_read_unaligned(&self.at(offset, size_of::<T>())?[..size_of::<T>()]))
    }

    /// The word at `offset`, for a binary search. It does not fill the buffer with the bytes that
    /// follow.
    pub fn lone_word(&mut self, offset: u64) -> Result<u64> {
        if offset < self.held.start || offset + 8 > self.held.end {
            self.load(offset, 8, 8)?;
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
