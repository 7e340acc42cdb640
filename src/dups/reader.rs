//! Reading the text, the table of documents and the marks: from a file that this rank sees whole, or
//! from its copy of some of them.

use std::{ops::Range, path::Path};

use bytemuck::Pod;
use sufflux_dcx::text::FileRange;
use sufflux_em::{Budget, Buffer, Error, Result, scratch::Traffic};

use super::fetch::LocalCopy;

/// A reader holds at most so many words, which stay in the cache, and at least so many blocks of a
/// copy, so that a short read never goes beyond them.
const MOST_WORDS: usize = 1 << 13;
const LEAST_WORDS: usize = 64;
const LEAST_BLOCKS: usize = 2;
/// Otherwise it takes this fraction of a worker's share.
const SHARE_DIVISOR: usize = 64;

/// Some bytes, for any thread to read.
pub struct Source<'a> {
    /// For messages.
    pub path: &'a Path,
    /// Of the whole.
    pub len: u64,
    /// Unless the file itself is read.
    pub copy: Option<&'a LocalCopy>,
}

/// The words of a reader, for workers with this share and copies with blocks of so many bytes.
pub fn reader_words(share: usize, block_bytes: u64) -> usize {
    let block_words = block_bytes as usize / 8;
    let words = (share / SHARE_DIVISOR).clamp(LEAST_WORDS, MOST_WORDS);
    words.max(LEAST_BLOCKS * block_words).next_multiple_of(block_words.max(8))
}

/// It is fast while it goes forward.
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

    /// The bytes from `offset` on: at least `least` of them, which is small.
    #[inline]
    pub fn at(&mut self, offset: u64, least: usize) -> Result<&[u8]> {
        if offset < self.held.start || offset.saturating_add(least as u64) > self.held.end {
            self.load(offset, least, usize::MAX)?;
        }
        let held = &self.buffer.cast()[..(self.held.end - self.held.start) as usize];
        Ok(&held[(offset - self.held.start) as usize..])
    }

    /// Fills the buffer, with about `most` bytes if it has room for more.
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
            FileRange::whole(path, len).open(self.traffic)?.read(start, bytes)?;
        }
        self.held = held;
        Ok(())
    }

    #[inline]
    pub fn value<T: Pod>(&mut self, offset: u64) -> Result<T> {
        Ok(bytemuck::pod_read_unaligned(&self.at(offset, size_of::<T>())?[..size_of::<T>()]))
    }

    /// For a search, which has no use for the bytes after it.
    pub fn lone_word(&mut self, offset: u64) -> Result<u64> {
        if offset < self.held.start || offset + 8 > self.held.end {
            self.load(offset, 8, 8)?;
        }
        self.value(offset)
    }

    /// Shows `visit` some bytes, in parts.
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
