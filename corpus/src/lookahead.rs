//! A buffered reader that can show any number of bytes before they are taken.

use std::{
    io::{self, BufRead, Read},
    path::Path,
};

use sufflux_em::Result;

use super::errors::read_error_at_start;

/// Large enough to make system calls rare, and small enough to have for each open input. The buffer
/// grows for a longer look ahead.
const BUFFER_BYTES: usize = 1 << 16;

pub struct Lookahead<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    /// `buffer[start..end]` has been read from the source and not yet consumed.
    start: usize,
    end: usize,
    /// The position of the buffer's first byte.
    origin: u64,
    /// The source is not read again once it has ended, since a terminal would wait for more.
    ended: bool,
}

impl<'a> Lookahead<'a> {
    pub fn new(source: impl Read + 'a) -> Self {
        Self::at(0, source)
    }

    /// A reader that has ended, and takes no memory.
    pub fn empty() -> Self {
        let source = Box::new(io::empty());
        Self { source, buffer: Vec::new(), start: 0, end: 0, origin: 0, ended: true }
    }

    /// Reads a `source` whose first byte has the position `origin`.
    pub fn at(origin: u64, source: impl Read + 'a) -> Self {
        let buffer = vec![0; BUFFER_BYTES];
        Self { source: Box::new(source), buffer, start: 0, end: 0, origin, ended: false }
    }

    /// The position of the next byte to be consumed.
    #[inline]
    pub fn position(&self) -> u64 {
        self.origin + self.start as u64
    }

    /// Passes over `count` bytes, or all that are left.
    pub fn discard(&mut self, count: u64) -> io::Result<()> {
        let end = self.position() + count;
        while self.position() < end && !self.fill_buf()?.is_empty() {
            self.consume(self.buffered().len().min((end - self.position()) as usize));
        }
        Ok(())
    }

    /// The next `len` bytes, and fewer only at the end.
    pub fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        let bytes = self.at_least(len)?;
        Ok(&bytes[..len.min(bytes.len())])
    }

    /// The first `len` bytes of the input at `path`, and fewer only if it is shorter. An error names `path`.
    pub fn head(&mut self, len: usize, path: &Path) -> Result<&[u8]> {
        self.peek(len).map_err(|cause| read_error_at_start(cause, path))
    }

    /// The next `len` bytes and any more that are buffered, and fewer only at the end.
    #[inline]
    pub fn at_least(&mut self, len: usize) -> io::Result<&[u8]> {
        if self.end - self.start < len {
            self.fill(len)?;
        }
        Ok(self.buffered())
    }

    #[inline]
    pub fn buffered(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    #[cold]
    fn fill(&mut self, len: usize) -> io::Result<()> {
        if self.ended {
            return Ok(());
        }
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
        }
        self.end -= self.start;
        self.origin += self.start as u64;
        self.start = 0;
        // The room beyond `len` keeps a repeated long look ahead from moving the bytes each time.
        self.buffer.resize((len + len.min(BUFFER_BYTES)).next_multiple_of(BUFFER_BYTES), 0);
        while self.end < len && !self.ended {
            let count = self.source.read(&mut self.buffer[self.end..])?;
            self.end += count;
            self.ended = count == 0;
        }
        Ok(())
    }
}

impl Read for Lookahead<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(into)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Lookahead<'_> {
    #[inline]
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.at_least(1)
    }

    #[inline]
    fn consume(&mut self, count: usize) {
        self.start += count;
    }
}
