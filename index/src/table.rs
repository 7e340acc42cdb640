//! Looking up documents in `OUT.docs` or infini-gram's offsets, and input files in `OUT.sources`.
//!
//! The lookups get the table's words from a [`WordAt`]. Queries answer that from a mapping, and `dups`
//! from a buffer or from other ranks. Since that can be collective, each lookup says how many words
//! it reads.

use std::{ops::Range, path::Path};

use sufflux_dcx::text::DividedFile;
use sufflux_em::{Error, ErrorKind, Result, symbols::LONGEST_NAME};

use crate::{
    description::{Description, SOURCES, side_file},
    documents::{NameTable, TableEntry, TableHeader},
    files::stale,
};

const WORD_BYTES: u64 = size_of::<u64>() as u64;

/// The layout of one of an index's tables.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    /// The index's path, for messages.
    path: &'a Path,
    pub description: &'a Description,
    pub kind: TableKind,
    /// The number of entries.
    pub count: u64,
    /// The bytes of the table's file.
    len: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TableKind {
    /// There is no file, and the whole text counts as one document.
    None,
    /// `OUT.docs`. A document's separator is its last symbol.
    Docs,
    /// infini-gram's offsets. A document's separator is its first symbol, and it has no name.
    Offsets,
    /// `OUT.sources`, whose entries are input files. Unlike a document, a file can have no symbols.
    Sources,
}

/// Gives the word at an offset of the table's file.
pub type WordAt<'a> = &'a mut dyn FnMut(u64) -> Result<u64>;

impl<'a> Table<'a> {
    /// The table of the documents of the index at `path`, whose `file` that is.
    pub fn of(path: &'a Path, description: &'a Description, file: Option<&DividedFile>) -> Self {
        let kind = match (file, &description.documents) {
            (None, _) => TableKind::None,
            (Some(_), None) => TableKind::Offsets,
            (Some(_), Some(_)) => TableKind::Docs,
        };
        Self::new(path, description, kind, file.map_or(0, |file| file.len))
    }

    /// A table whose file has `len` bytes.
    pub(crate) fn new(
        path: &'a Path,
        description: &'a Description,
        kind: TableKind,
        len: u64,
    ) -> Self {
        let count = match kind {
            TableKind::None => 1,
            TableKind::Docs => description.documents.as_ref().map_or(0, |note| note.count),
            TableKind::Offsets => len / WORD_BYTES,
            TableKind::Sources => description.sources.as_ref().map_or(0, |note| note.count),
        };
        Self { path, description, kind, count, len }
    }

    /// The number of separators in the text. It is `None` for token files with a `--separator`, where
    /// the last document of a file may lack one.
    pub fn separators(&self) -> Option<u64> {
        let tokens = self.description.tokens.as_ref();
        match self.kind {
            TableKind::None => Some(0),
            TableKind::Docs if tokens.is_some_and(|tokens| tokens.separator.is_some()) => None,
            _ => Some(self.count.min(self.description.n)),
        }
    }

    /// Fails unless the `header` of `OUT.docs` or `OUT.sources` and the file's length suit the index.
    pub fn check_header(&self, header: TableHeader) -> Result<()> {
        let is_sources = self.kind == TableKind::Sources;
        let names = if is_sources { NameTable::Sources } else { NameTable::Documents };
        if header.is_of_later_format(names) {
            let (path, version) = (self.path(), header.version);
            let message = format!("{} has format {version}; use a newer sufflux", path.display());
            return Err(Error::new(ErrorKind::Input, message));
        }
        let room = self.len.checked_sub(TableHeader::BYTES).map(|rest| rest / TableEntry::BYTES);
        let is_sound = header == TableHeader::new(names, self.count) && room >= Some(self.count);
        if is_sound { Ok(()) } else { Err(self.stale()) }
    }

    /// The offset of entry `number` in the file. The names begin at `offset(count)`.
    #[inline]
    pub fn offset(&self, number: u64) -> u64 {
        match self.kind {
            TableKind::Docs | TableKind::Sources => TableEntry::offset(number),
            TableKind::None | TableKind::Offsets => number * WORD_BYTES,
        }
    }

    /// The position at which entry `number` begins, including any separator before its text. Past the
    /// last entry, that is the end of the text. If there is a file, it always reads one word.
    #[inline]
    pub fn edge(&self, number: u64, word_at: WordAt) -> Result<u64> {
        let description = self.description;
        let offset = self.offset(number.min(self.count.saturating_sub(1)));
        let position = match self.kind {
            TableKind::None => 0,
            TableKind::Offsets => word_at(offset)? / description.symbol_bytes() as u64,
            TableKind::Docs | TableKind::Sources => word_at(offset)?,
        };
        match position {
            _ if number >= self.count => Ok(description.n),
            position if position <= description.n => Ok(position),
            _ => Err(self.stale()),
        }
    }

    /// The positions of entry `number`, including its separator. It reads two words, and fails if they
    /// cannot be right.
    #[inline]
    pub fn edges(&self, number: u64, word_at: WordAt) -> Result<Range<u64>> {
        let edges = self.edge(number, word_at)?..self.edge(number + 1, word_at)?;
        let has_separator = matches!(self.kind, TableKind::Docs | TableKind::Offsets);
        let is_sound =
            edges.start + u64::from(has_separator) <= edges.end && (number > 0 || edges.start == 0);
        if is_sound { Ok(edges) } else { Err(self.stale()) }
    }

    /// The first entry of `among` that begins at `position` or later, or else the end of `among`. The
    /// number of words that it reads depends only on the length of `among`.
    #[inline]
    pub fn first_from(&self, position: u64, among: Range<u64>, word_at: WordAt) -> Result<u64> {
        let Range { start: mut first, end } = among;
        let mut len = end - first;
        while len > 1 {
            let half = len / 2;
            if self.edge(first + half - 1, word_at)? < position {
                first += half;
            }
            len -= half;
        }
        Ok(first + u64::from(len > 0 && self.edge(first, word_at)? < position))
    }

    /// The offset in the file at which the name of entry `number` begins. It always reads one word,
    /// and does not check it.
    #[inline]
    pub fn name_start(&self, number: u64, word_at: WordAt) -> Result<u64> {
        let name_end = std::mem::offset_of!(TableEntry, name_end) as u64;
        let word = word_at(self.offset(number.saturating_sub(1)) + name_end)?;
        Ok(self.offset(self.count).saturating_add(if number == 0 { 0 } else { word }))
    }

    /// The offsets in the file of the name of entry `number`. It reads two words, and fails if they
    /// cannot be right.
    #[inline]
    pub fn name(&self, number: u64, word_at: WordAt) -> Result<Range<u64>> {
        let name = self.name_start(number, word_at)?..self.name_start(number + 1, word_at)?;
        let is_last = number + 1 == self.count;
        let is_sound =
            name.end.checked_sub(name.start).is_some_and(|len| len <= LONGEST_NAME as u64)
                && if is_last { name.end == self.len } else { name.end <= self.len };
        if is_sound { Ok(name) } else { Err(self.stale()) }
    }

    fn path(&self) -> std::path::PathBuf {
        let Self { path, description, .. } = *self;
        match self.kind {
            TableKind::Sources => side_file(path, SOURCES),
            _ => description.table(path).map_or_else(|| path.into(), |note| note.path),
        }
    }

    /// The error for a table that does not suit its index.
    #[cold]
    pub fn stale(&self) -> Error {
        stale(&self.path(), self.path)
    }
}
