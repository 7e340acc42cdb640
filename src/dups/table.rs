//! Where the documents of an index begin. A text that is no collection is one document.

use std::ops::Range;

use sufflux_em::{Error, Result};
use sufflux_index::{IndexFiles, documents::TableEntry, stale};

/// The layout of an index's table.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    pub files: &'a IndexFiles,
    pub kind: TableKind,
    pub count: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TableKind {
    None,
    /// `OUT.docs`.
    Docs,
    /// infini-gram's, whose separators stand before their documents.
    Offsets,
}

/// Gives the word at an offset of the table's file.
pub type WordAt<'a> = &'a mut dyn FnMut(u64) -> Result<u64>;

impl<'a> Table<'a> {
    pub fn of(files: &'a IndexFiles) -> Self {
        let (kind, count) = match (&files.documents, &files.description.documents) {
            (None, _) => (TableKind::None, 1),
            (Some(file), None) => (TableKind::Offsets, file.len / size_of::<u64>() as u64),
            (Some(_), Some(described)) => (TableKind::Docs, described.count),
        };
        Self { files, kind, count }
    }

    /// The separators in the text, unless only its documents can tell: the last one of a token file may
    /// lack its own.
    pub fn separators(&self) -> Option<u64> {
        let tokens = self.files.description.tokens.as_ref();
        match self.kind {
            TableKind::None => Some(0),
            TableKind::Docs if tokens.is_some_and(|tokens| tokens.separator.is_some()) => None,
            TableKind::Docs | TableKind::Offsets => Some(self.count.min(self.files.description.n)),
        }
    }

    /// Of a document's entry in the file. The names begin where one more would be.
    pub fn offset(&self, number: u64) -> u64 {
        match self.kind {
            TableKind::Docs => TableEntry::offset(number),
            _ => number * size_of::<u64>() as u64,
        }
    }

    /// The position at which a document begins, with any separator before it. After the last, that
    /// is the text's end. It reads one word, also where it needs none.
    pub fn edge(&self, number: u64, word_at: WordAt) -> Result<u64> {
        let description = &self.files.description;
        let word = match self.kind {
            TableKind::None => 0,
            _ => word_at(self.offset(number.min(self.count.saturating_sub(1))))?,
        };
        let is_offset = self.kind == TableKind::Offsets;
        let position = if is_offset { word / description.symbol_bytes() as u64 } else { word };
        match position {
            _ if number >= self.count => Ok(description.n),
            position if position <= description.n => Ok(position),
            _ => Err(self.stale()),
        }
    }

    /// The first of some documents that begins at a position or later, or else their end. The number
    /// of its reads depends only on how many they are.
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

    /// Among the bytes of all names, those before a document's. It reads one word, as `edge` does.
    pub fn name_start(&self, number: u64, word_at: WordAt) -> Result<u64> {
        let name_end = std::mem::offset_of!(TableEntry, name_end) as u64;
        let word = word_at(self.offset(number.saturating_sub(1)) + name_end)?;
        Ok(if number == 0 { 0 } else { word })
    }

    pub fn stale(&self) -> Error {
        let IndexFiles { documents, path, .. } = self.files;
        stale(documents.as_ref().map_or(path, |table| &table.path), path)
    }
}
