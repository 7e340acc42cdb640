//! The sink that takes decoded text and documents into a spool.

use sufflux_em::{Budget, Buffer, Result, scratch::Spool};

use crate::input::{Part, Sink};

/// The tags of a spool's blocks. An entry is a document's start in symbols and the end of its name,
/// both counted from the spooler's first.
pub const TEXT: usize = 0;
pub const ENTRIES: usize = 1;
pub const NAMES: usize = 2;
pub const ENTRY_BYTES: u64 = 16;

/// Bytes under each tag.
pub type Lengths = [u64; 3];

/// The bytes of the widest symbol.
const HEAD: usize = 4;

/// Where a record began. Until it ends, only blocks of text are written.
#[derive(Clone, Copy, Default)]
struct Mark {
    length: u64,
    filled: usize,
    block: u64,
}

pub struct Spooler<'a> {
    spool: &'a mut Spool,
    check: &'a dyn Fn() -> Result<()>,
    symbol_bytes: u64,
    buffers: [Buffer; 3],
    filled: [usize; 3],
    lengths: Lengths,
    record: Mark,
    /// The first bytes of the text.
    head: Vec<u8>,
}

impl<'a> Spooler<'a> {
    pub fn new(
        spool: &'a mut Spool,
        check: &'a dyn Fn() -> Result<()>,
        symbol_bytes: usize,
        budget: &Budget,
        block_words: usize,
    ) -> Result<Self> {
        let buffer = || budget.reserve("decoded text", block_words);
        Ok(Self {
            spool,
            check,
            symbol_bytes: symbol_bytes as u64,
            buffers: [buffer()?, buffer()?, buffer()?],
            filled: [0; 3],
            lengths: [0; 3],
            record: Mark::default(),
            head: Vec::new(),
        })
    }

    /// Returns the lengths, and the first bytes of the text.
    pub fn finish(mut self) -> Result<(Lengths, Vec<u8>)> {
        [TEXT, ENTRIES, NAMES].into_iter().try_for_each(|tag| self.flush(tag))?;
        Ok((self.lengths, self.head))
    }

    fn push(&mut self, tag: usize, mut bytes: &[u8]) -> Result<()> {
        self.lengths[tag] += bytes.len() as u64;
        loop {
            let room = &mut self.buffers[tag].cast_mut::<u8>()[self.filled[tag]..];
            let (now, later) = bytes.split_at(bytes.len().min(room.len()));
            room[..now.len()].copy_from_slice(now);
            self.filled[tag] += now.len();
            if later.is_empty() {
                return Ok(());
            }
            self.flush(tag)?;
            bytes = later;
        }
    }

    fn flush(&mut self, tag: usize) -> Result<()> {
        (self.check)()?;
        let len = std::mem::take(&mut self.filled[tag]);
        if len == 0 { Ok(()) } else { self.spool.append(tag as u64, &self.buffers[tag], len) }
    }
}

impl Sink for Spooler<'_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        if part == Part::Record {
            self.record = Mark {
                length: self.lengths[TEXT],
                filled: self.filled[TEXT],
                block: self.spool.end(),
            };
        }
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self.head.extend(bytes.iter().take(HEAD - self.head.len()));
        self.push(TEXT, bytes)
    }

    fn retract(&mut self) -> Result<()> {
        let Mark { length, filled, block } = self.record;
        if self.spool.end() > block {
            self.spool.read(&mut { block }, &mut self.buffers[TEXT])?;
            self.spool.rewind(block);
        }
        self.lengths[TEXT] = length;
        self.filled[TEXT] = filled;
        self.head.truncate(length as usize);
        Ok(())
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        self.push(NAMES, name)?;
        let entry = [self.record.length / self.symbol_bytes, self.lengths[NAMES]];
        self.push(ENTRIES, bytemuck::bytes_of(&entry))
    }
}
