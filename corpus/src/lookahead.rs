//! A buffered reader that can show any number of bytes before they are taken.

use std::{
    io::{self, BufRead, Read},
    path::Path,
};

use sufflux_em::Result;

use super::errors::read_error_at_start;

/// Makes system calls rare, yet is small enough for each open input. A longer look ahead grows it.
const BUFFER_BYTES: usize = 1 << 16;

pub struct Lookahead<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    /// `buffer[start..end]` is read and not yet taken.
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

    /// For a source whose first byte has that position.
    pub fn at(origin: u64, source: impl Read + 'a) -> Self {
        let buffer = vec![0; BUFFER_BYTES];
        Self { source: Box::new(source), buffer, start: 0, end: 0, origin, ended: false }
    }

    /// Of the next byte to be taken.
    #[inline]
    pub fn position(&self) -> u64 {
        self.origin + self.start as u64
    }

    /// Passes over so many bytes, or all that are left.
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

    /// As `peek`, for the start of the input at `path`, which an error names.
    pub fn head(&mut self, len: usize, path: &Path) -> Result<&[u8]> {
        self.peek(len).map_err(|cause| read_error_at_start(cause, path))
    }

    /// As `peek`, with any more bytes that are buffered.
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
        self.buffer.copy_within(self.start..self.end, 0);
        self.end -= self.start;
        self.origin += self.start as u64;
        self.start = 0;
        if len > self.buffer.len() {
            self.buffer.resize(len.next_multiple_of(BUFFER_BYTES), 0);
        }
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
