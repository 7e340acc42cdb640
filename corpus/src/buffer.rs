//! Sharing an input that cannot be cut, such as a pipe or plain gzip. One thread decompresses it
//! into a buffer that slides along the input, and other threads parse views of that buffer.

use std::{
    cell::RefCell,
    collections::VecDeque,
    io::{self, Read},
    ops::Range,
    sync::Arc,
};

use sufflux_em::{Budget, Buffer, Error, Result};

use super::{
    codec::Codec,
    cut::{Decompressed, Layout},
    decompress::window_bytes,
    errors::read_error,
    file::{Input, Reach},
    identify::Unopened,
    lookahead::Lookahead,
    notes::Notes,
    reading::Reading,
    signature::sniff::HEAD_BYTES,
};

/// A buffer is divided into at least this many blocks, of at most `MOST_BLOCK_BYTES` each.
const LEAST_BLOCKS: usize = 16;
const MOST_BLOCK_BYTES: usize = 1 << 16;
/// The most bytes that one read of a [`MovingReader`] gives. A parser reads ahead of where it
/// stops, and small reads keep that place well within even the smallest buffer.
const READ_BYTES: usize = 1 << 14;
pub const LEAST_BUFFER_BYTES: usize = 4 * READ_BYTES;

/// An input of which only the first bytes have been read.
pub struct Begun<'a> {
    input: &'a Input,
    source: Lookahead<'a>,
}

/// Consecutive blocks of an input's decompressed bytes. All are full, but for the input's last
/// block.
pub struct DecompressedBuffer<'a> {
    pub layout: Layout,
    /// The decompressor's warnings.
    pub notes: &'a RefCell<Notes>,
    input: &'a Input,
    source: Lookahead<'a>,
    budget: Budget,
    block_bytes: usize,
    /// The most blocks that the buffer can hold.
    capacity: usize,
    held: BufferView,
    /// Why there are no more bytes: the input's end, or an error. The error is kept until a parser
    /// gets that far.
    end: Option<io::Result<()>>,
}

/// Some of a buffer's blocks, which another thread can read.
#[derive(Clone, Default)]
pub struct BufferView {
    blocks: VecDeque<Arc<Buffer>>,
    /// The offsets of its bytes in the decompressed input. It starts at the start of the first
    /// block.
    span: Range<u64>,
    /// Whether the input ends where `span` does.
    is_last: bool,
}

impl<'a> Begun<'a> {
    /// `source` gives the input's bytes as they are stored.
    pub fn new(input: &'a Input, source: impl Read + 'a) -> Self {
        Self { input, source: Lookahead::new(source) }
    }

    /// The memory that a decompressor needs for the start of the input.
    pub fn window_bytes(&mut self) -> Result<u64> {
        let head = self.source.head(HEAD_BYTES, &self.input.path)?;
        Ok(Codec::sniff(head).map_or(0, |codec| window_bytes(codec, head)))
    }

    /// Opens the input. The buffer's blocks may fill `budget`, and the decompressor may take
    /// `memory` bytes.
    pub fn into_buffer(
        self,
        reading: &'a Reading,
        budget: Budget,
        memory: u64,
        notes: &'a RefCell<Notes>,
    ) -> Result<DecompressedBuffer<'a>> {
        let input = self.input;
        let opened = Unopened::of(input, reading).open(self.source, memory, notes)?;
        // A file's kind was reported when the file was found. Only a stream's kind is news.
        if input.reach != Reach::Stream {
            notes.borrow_mut().drop_identification();
        }
        let bytes = 8 * budget.total();
        let block_bytes = MOST_BLOCK_BYTES.min(1 << (bytes / LEAST_BLOCKS).ilog2());
        let start = opened.bytes.position();
        Ok(DecompressedBuffer {
            layout: Layout { kind: opened.kind, header: opened.header, preamble: opened.preamble },
            notes,
            input,
            source: opened.bytes,
            budget,
            block_bytes,
            capacity: bytes / block_bytes,
            held: BufferView { span: start..start, ..BufferView::default() },
            end: None,
        })
    }
}

impl<'a> DecompressedBuffer<'a> {
    /// The offset of the first byte that the buffer still holds. At first, that is the byte after
    /// any header.
    pub fn start(&self) -> u64 {
        self.held.span.start
    }

    /// Drops the blocks before `offset`, and decompresses up to there if need be. No view may still
    /// hold those blocks.
    pub fn release(&mut self, offset: u64) -> Result<()> {
        loop {
            while self.start() + self.block_bytes as u64 <= offset.min(self.held.span.end) {
                self.drop_block();
            }
            if self.held.span.end >= offset || self.end.is_some() {
                return Ok(());
            }
            self.add_block()?;
        }
    }

    /// A view of the offsets `bytes`, as far as the input goes. There is none if they were dropped,
    /// or do not fit in the buffer beside the blocks before them.
    pub fn view(&mut self, bytes: Range<u64>) -> Result<Option<BufferView>> {
        let block_bytes = self.block_bytes as u64;
        let start = self.start();
        if bytes.start < start || bytes.end - start > self.capacity as u64 * block_bytes {
            return Ok(None);
        }
        while self.held.span.end < bytes.end && self.end.is_none() {
            self.add_block()?;
        }
        let BufferView { blocks, span, is_last } = &self.held;
        let first = (bytes.start.min(span.end) - start) / block_bytes;
        let end = (bytes.end - start).div_ceil(block_bytes).min(blocks.len() as u64);
        let span_end = span.end.min(start + end * block_bytes);
        Ok(Some(BufferView {
            blocks: blocks.range(first as usize..end as usize).cloned().collect(),
            span: start + first * block_bytes..span_end,
            is_last: *is_last && span_end == span.end,
        }))
    }

    /// Reads from `offset` on, sliding the buffer along as needed. No view may still exist.
    pub fn reader(&mut self, offset: u64) -> Decompressed<'_> {
        Decompressed {
            layout: self.layout.clone(),
            bytes: Box::new(MovingReader { buffer: self, offset }),
        }
    }

    fn drop_block(&mut self) {
        self.held.blocks.pop_front();
        self.held.span.start += self.block_bytes as u64;
    }

    fn add_block(&mut self) -> Result<()> {
        let mut block = self.budget.reserve("decompressed input", self.block_bytes / 8)?;
        let mut room = block.cast_mut::<u8>();
        while !room.is_empty() && self.end.is_none() {
            match self.source.read(room) {
                Ok(0) => self.end = Some(Ok(())),
                Ok(count) => {
                    self.held.span.end += count as u64;
                    room = &mut room[count..];
                }
                // Our own errors need no line number from a parser, so they are returned at once.
                Err(cause) if cause.get_ref().is_some_and(|inner| inner.is::<Error>()) => {
                    return Err(read_error(cause, &self.input.path, ""));
                }
                Err(cause) => self.end = Some(Err(cause)),
            }
        }
        self.held.is_last = matches!(self.end, Some(Ok(())));
        self.held.blocks.push_back(Arc::new(block));
        Ok(())
    }
}

impl BufferView {
    /// Reads the view from `offset` on. To read past its end is an error, unless the input ends
    /// there.
    pub fn reader(self, layout: Layout, offset: u64) -> Decompressed<'static> {
        Decompressed { layout, bytes: Box::new(ViewReader { view: self, offset }) }
    }

    /// Copies bytes from `offset` on, advances `offset`, and returns their number, which is 0
    /// outside the view.
    fn read_at(&self, offset: &mut u64, into: &mut [u8]) -> usize {
        if !self.span.contains(offset) {
            return 0;
        }
        let block_bytes = size_of_val(&**self.blocks[0]);
        let at = (*offset - self.span.start) as usize;
        let bytes = &self.blocks[at / block_bytes].cast::<u8>()[at % block_bytes..];
        let count = bytes.len().min(into.len()).min((self.span.end - *offset) as usize);
        into[..count].copy_from_slice(&bytes[..count]);
        *offset += count as u64;
        count
    }
}

struct ViewReader {
    view: BufferView,
    offset: u64,
}

impl Read for ViewReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        match self.view.read_at(&mut self.offset, into) {
            0 if !self.view.is_last => Err(io::Error::other("a record goes on beyond the view")),
            count => Ok(count),
        }
    }
}

struct MovingReader<'a, 'b> {
    buffer: &'a mut DecompressedBuffer<'b>,
    offset: u64,
}

impl Read for MovingReader<'_, '_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let buffer = &mut *self.buffer;
        assert!(self.offset >= buffer.start(), "a parser stops within what the buffer holds");
        while self.offset >= buffer.held.span.end {
            match &buffer.end {
                Some(Ok(())) => return Ok(0),
                Some(Err(cause)) => return Err(io::Error::other(cause.to_string())),
                None if buffer.held.blocks.len() == buffer.capacity => buffer.drop_block(),
                None => buffer.add_block().map_err(io::Error::other)?,
            }
        }
        let len = into.len().min(READ_BYTES);
        Ok(buffer.held.read_at(&mut self.offset, &mut into[..len]))
    }
}
