//! The sink that takes decoded text and documents into a spool.

use std::ops::{Add, Index, IndexMut};

use serde::{Deserialize, Serialize};
use sufflux_em::{Budget, Buffer, Result, scratch::Spool};

use crate::{
    index::documents::TableEntry,
    input::{Part, Sink},
};

/// The bytes of the widest symbol.
const FIRST_BYTES: usize = 4;

/// What a block of a spool holds, and so its tag.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Section {
    Text,
    /// Of `OUT.docs`, counted from the spooler's first document.
    Entries,
    Names,
}

impl Section {
    pub const ALL: [Self; 3] = [Self::Text, Self::Entries, Self::Names];
}

/// Bytes in each section.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct SectionBytes {
    pub text: u64,
    pub entries: u64,
    pub names: u64,
}

impl Index<Section> for SectionBytes {
    type Output = u64;

    fn index(&self, section: Section) -> &u64 {
        match section {
            Section::Text => &self.text,
            Section::Entries => &self.entries,
            Section::Names => &self.names,
        }
    }
}

impl IndexMut<Section> for SectionBytes {
    fn index_mut(&mut self, section: Section) -> &mut u64 {
        match section {
            Section::Text => &mut self.text,
            Section::Entries => &mut self.entries,
            Section::Names => &mut self.names,
        }
    }
}

impl Add for SectionBytes {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self {
            text: self.text + more.text,
            entries: self.entries + more.entries,
            names: self.names + more.names,
        }
    }
}

impl std::iter::Sum for SectionBytes {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}

/// Where a record began. Until it ends, only blocks of text are written.
#[derive(Clone, Copy, Default)]
struct RecordStart {
    text_bytes: u64,
    filled: usize,
    block: u64,
}

/// The block of a section that is being filled.
struct OpenBlock {
    buffer: Buffer,
    filled: usize,
}

pub struct Spooler<'a> {
    spool: &'a mut Spool,
    check: &'a dyn Fn() -> Result<()>,
    symbol_bytes: u64,
    /// For each section.
    blocks: [OpenBlock; 3],
    record: RecordStart,
    pub lengths: SectionBytes,
    /// Of the text.
    pub first_bytes: Vec<u8>,
}

impl<'a> Spooler<'a> {
    pub fn new(
        spool: &'a mut Spool,
        check: &'a dyn Fn() -> Result<()>,
        symbol_bytes: usize,
        budget: &Budget,
        block_words: usize,
    ) -> Result<Self> {
        let block = || {
            budget
                .reserve("decoded text", block_words)
                .map(|buffer| OpenBlock { buffer, filled: 0 })
        };
        Ok(Self {
            spool,
            check,
            symbol_bytes: symbol_bytes as u64,
            blocks: [block()?, block()?, block()?],
            record: RecordStart::default(),
            lengths: SectionBytes::default(),
            first_bytes: Vec::new(),
        })
    }

    pub fn finish(&mut self) -> Result<()> {
        Section::ALL.into_iter().try_for_each(|section| self.flush(section))
    }

    #[inline]
    fn push(&mut self, section: Section, mut bytes: &[u8]) -> Result<()> {
        self.lengths[section] += bytes.len() as u64;
        loop {
            let OpenBlock { buffer, filled } = &mut self.blocks[section as usize];
            let room = &mut buffer.cast_mut::<u8>()[*filled..];
            let (now, later) = bytes.split_at(bytes.len().min(room.len()));
            room[..now.len()].copy_from_slice(now);
            *filled += now.len();
            if later.is_empty() {
                return Ok(());
            }
            self.flush(section)?;
            bytes = later;
        }
    }

    fn flush(&mut self, section: Section) -> Result<()> {
        (self.check)()?;
        let OpenBlock { buffer, filled } = &mut self.blocks[section as usize];
        match std::mem::take(filled) {
            0 => Ok(()),
            len => self.spool.append(section as u64, buffer, len),
        }
    }
}

impl Sink for Spooler<'_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        if part == Part::Record {
            self.record = RecordStart {
                text_bytes: self.lengths.text,
                filled: self.blocks[Section::Text as usize].filled,
                block: self.spool.end(),
            };
        }
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self.first_bytes.extend(bytes.iter().take(FIRST_BYTES - self.first_bytes.len()));
        self.push(Section::Text, bytes)
    }

    fn retract(&mut self) -> Result<()> {
        let RecordStart { text_bytes, filled, block } = self.record;
        let open = &mut self.blocks[Section::Text as usize];
        if self.spool.end() > block {
            self.spool.read(&mut { block }, &mut open.buffer)?;
            self.spool.rewind(block);
        }
        open.filled = filled;
        self.lengths.text = text_bytes;
        self.first_bytes.truncate(text_bytes as usize);
        Ok(())
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        self.push(Section::Names, name)?;
        let entry = TableEntry {
            start: self.record.text_bytes / self.symbol_bytes,
            name_end: self.lengths.names,
        };
        self.push(Section::Entries, bytemuck::bytes_of(&entry))
    }
}
