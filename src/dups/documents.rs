//! Going through the documents of a view in order.

use std::ops::Range;

use sufflux_corpus::LONGEST_NAME;
use sufflux_dcx::text::Encoding;
use sufflux_em::{Budget, Error, Result};

use super::{
    reader::Reader,
    table::{Table, TableKind, WordAt},
    view::View,
};

#[derive(Default)]
pub struct DocumentSpan {
    pub number: u64,
    /// Where it begins and ends with its separator.
    pub edges: Range<u64>,
    /// Without that, and without an end token that must stay.
    pub span: Range<u64>,
    /// With such a token. A window may hold that, though no range does.
    pub text_end: u64,
}

pub struct DocumentReader<'a> {
    table: Table<'a>,
    /// Of its entries and of its names, if there is a table.
    readers: Option<[Reader<'a>; 2]>,
    /// Those that the view has.
    all: Range<u64>,
    next: u64,
}

impl<'a> DocumentReader<'a> {
    /// It is at the view's first document.
    pub fn open(view: &'a View, budget: &Budget) -> Result<Self> {
        let all = view.documents.clone();
        Ok(Self { table: view.table, readers: view.table_readers(budget)?, next: all.start, all })
    }

    pub fn stale(&self) -> Error {
        self.table.stale()
    }

    pub fn go_to(&mut self, number: u64) {
        self.next = number;
    }

    /// Goes to the document that has a position of the view.
    pub fn seek(&mut self, position: u64) -> Result<()> {
        self.next = self.first_from(position + 1)?.saturating_sub(1).max(self.all.start);
        Ok(())
    }

    /// Where the first document begins that does at a position or later.
    pub fn edge_from(&mut self, position: u64) -> Result<u64> {
        let number = self.first_from(position)?;
        self.with_entries(|table, word_at| table.edge(number, word_at))
    }

    fn first_from(&mut self, position: u64) -> Result<u64> {
        let word_at = &mut |offset| {
            self.readers.as_mut().map_or(Ok(0), |[entries, _]| entries.lone_word(offset))
        };
        self.table.first_from(position, self.all.clone(), word_at)
    }

    #[inline]
    fn with_entries<T>(&mut self, read: impl FnOnce(&Table, WordAt) -> Result<T>) -> Result<T> {
        let readers = &mut self.readers;
        read(&self.table, &mut |offset| {
            readers.as_mut().map_or(Ok(0), |[entries, _]| entries.value(offset))
        })
    }

    /// The next one, if it begins before a position. Its text is not read beyond the `horizon`.
    pub fn next_before(
        &mut self,
        end: u64,
        horizon: u64,
        end_tokens: &[u32],
        text: &mut Reader,
    ) -> Result<Option<DocumentSpan>> {
        let number = self.next;
        if number >= self.all.end {
            return Ok(None);
        }
        let edges = self.with_entries(|table, word_at| {
            Ok(table.edge(number, word_at)?..table.edge(number + 1, word_at)?)
        })?;
        if edges.start >= end {
            return Ok(None);
        }
        self.next += 1;
        let mut span = edges.clone();
        match self.table.kind {
            TableKind::None => {}
            _ if edges.is_empty() || number == 0 && edges.start > 0 => {
                return Err(self.table.stale());
            }
            TableKind::Offsets => span.start += 1,
            TableKind::Docs => span.end -= u64::from(self.is_ended(edges.end, horizon, text)?),
        }
        let text_end = span.end;
        if !end_tokens.is_empty() && !span.is_empty() && text_end <= horizon {
            span.end -= u64::from(end_tokens.contains(&self.symbol_before(text_end, text)?));
        }
        Ok(Some(DocumentSpan { number, edges, span, text_end }))
    }

    fn symbol_before(&self, position: u64, text: &mut Reader) -> Result<u32> {
        let encoding = Encoding::numeric(self.table.files.description.symbol_bytes());
        let bytes = text.at((position - 1) * encoding.bytes as u64, encoding.bytes)?;
        Ok(encoding.symbol(&bytes[..encoding.bytes]))
    }

    /// Whether the symbol before a document's `edge` is a separator, which only the last one of a token
    /// file may lack. It fails if it must be and is not. Past the `horizon` it cannot matter.
    fn is_ended(&self, edge: u64, horizon: u64, text: &mut Reader) -> Result<bool> {
        let description = &self.table.files.description;
        let Some(described) = &description.documents else { return Ok(false) };
        let encoding = description.encoding();
        if edge > horizon || encoding.bytes == 1 && described.checksum.is_some() {
            return Ok(true);
        }
        let is_ended = self.symbol_before(edge, text)? == described.separator;
        if !is_ended && encoding.bytes == 1 {
            return Err(self.table.stale());
        }
        Ok(is_ended)
    }

    /// A document's name, which in infini-gram's index is its number.
    pub fn name(&mut self, number: u64) -> Result<Vec<u8>> {
        match self.table.kind {
            TableKind::None => return Ok(Vec::new()),
            TableKind::Offsets => return Ok(number.to_string().into()),
            TableKind::Docs => {}
        }
        let Range { start, end } = self.with_entries(|table, word_at| {
            let start = if number == 0 { 0 } else { table.name_start(number, word_at)? };
            Ok(start..table.name_start(number + 1, word_at)?)
        })?;
        let mut name = Vec::new();
        if let Some([_, names]) = &mut self.readers {
            if start > end || end > names.len() || end - start > LONGEST_NAME as u64 {
                return Err(self.table.stale());
            }
            let origin = self.table.offset(self.table.count);
            names.each(origin + start..origin + end, |bytes| {
                name.extend(bytes);
                Ok(())
            })?;
        }
        Ok(name)
    }
}
