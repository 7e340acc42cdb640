//! An input that one thread decompresses, and holds some of for others to parse.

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
    identify::{Unopened, sniff::HEAD_BYTES},
    lookahead::Lookahead,
    notes::Notes,
    reading::Reading,
};

/// A buffer has at least so many blocks, and none is longer than this.
const LEAST_BLOCKS: usize = 16;
const MOST_BLOCK_BYTES: usize = 1 << 16;
/// A parser that reads the buffer as it moves gets so many bytes at a time. With what it looks at
/// ahead, it then stops well within the least that a buffer holds.
const READ_BYTES: usize = 1 << 14;
pub const LEAST_BUFFER_BYTES: usize = 4 * READ_BYTES;

/// An input of which only the first bytes have been read.
pub struct Begun<'a> {
    input: &'a Input,
    source: Lookahead<'a>,
}

/// Some consecutive blocks of decompressed bytes. Only the input's last is not full.
pub struct DecompressedBuffer<'a> {
    pub layout: Layout,
    /// What the decompressor has found odd.
    pub notes: &'a RefCell<Notes>,
    input: &'a Input,
    source: Lookahead<'a>,
    budget: Budget,
    block_bytes: usize,
    /// The most blocks.
    capacity: usize,
    held: BufferView,
    /// Why there are no more bytes. An error is kept for the parser that gets that far.
    end: Option<io::Result<()>>,
}

/// Some of a buffer's bytes, for another thread.
#[derive(Clone, Default)]
pub struct BufferView {
    blocks: VecDeque<Arc<Buffer>>,
    /// Offsets among the decompressed bytes. The first is that of the first block.
    span: Range<u64>,
    /// Whether the input ends there.
    is_last: bool,
}

impl<'a> Begun<'a> {
    /// `source` has the input's own bytes.
    pub fn new(input: &'a Input, source: impl Read + 'a) -> Self {
        Self { input, source: Lookahead::new(source) }
    }

    /// What a decompressor would need for its start.
    pub fn window_bytes(&mut self) -> Result<u64> {
        let head = self.source.head(HEAD_BYTES, &self.input.path)?;
        Ok(Codec::sniff(head).map_or(0, |codec| window_bytes(codec, head)))
    }

    /// The blocks fill `budget`, and a decompressor may take `memory`.
    pub fn into_buffer(
        self,
        reading: &'a Reading,
        budget: Budget,
        memory: u64,
        notes: &'a RefCell<Notes>,
    ) -> Result<DecompressedBuffer<'a>> {
        let input = self.input;
        let opened = Unopened::of(input, reading).open(self.source, memory, notes)?;
        // Files were identified when they were found, but a stream only now.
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
    /// The offset of the first byte that it still holds. At first, that is past any header.
    pub fn start(&self) -> u64 {
        self.held.span.start
    }

    /// Drops what lies before an offset, and decompresses up to there if need be. No view may have
    /// those bytes any more.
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

    /// Those of some bytes that the input has, if they can be held beside the others.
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

    /// All bytes from an offset on, for which the buffer moves. No view may be left.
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
                // Such an error says all there is to say.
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
    /// Its bytes from an offset on. To read past them is an error, unless the input ends there.
    pub fn reader(self, layout: Layout, offset: u64) -> Decompressed<'static> {
        Decompressed { layout, bytes: Box::new(ViewReader { view: self, offset }) }
    }

    /// Copies some of the bytes at an offset, if it has any.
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
