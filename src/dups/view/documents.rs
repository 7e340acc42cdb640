//! Reading the documents of a view in order.

use std::ops::Range;

use sufflux_dcx::text::Encoding;
use sufflux_em::{Budget, Error, Result};
use sufflux_index::table::{Table, TableKind, WordAt};

use super::{reader::Reader, spread::View};

/// Passing this many documents in order takes about as long as a binary search in the table.
const NEAR_DOCUMENTS: u64 = 1024;

/// The positions of a document in the text.
#[derive(Default)]
pub struct DocumentSpan {
    pub number: u64,
    /// The document with its separator.
    pub edges: Range<u64>,
    /// The symbols that a range may hold: `edges` without the separator, and without an end token
    /// that must stay.
    pub span: Range<u64>,
    /// The end of the document with such an end token. A window may hold that token, though no
    /// range does.
    pub text_end: u64,
}

impl DocumentSpan {
    /// The positions of `span` that lie in `task`. The range may be empty.
    pub fn within(&self, task: &Range<u64>) -> Range<u64> {
        let start = self.span.start.max(task.start);
        start..self.span.end.min(task.end).max(start)
    }
}

pub struct DocumentReader<'a> {
    table: Table<'a>,
    /// The readers of the table's entries and of its names, if the index has a table.
    readers: Option<[Reader<'a>; 2]>,
    /// The numbers of the view's documents.
    all: Range<u64>,
    next: u64,
}

impl<'a> DocumentReader<'a> {
    /// Opens a reader at the view's first document.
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

    /// Goes to the document that holds `position`, which must lie in the view.
    pub fn seek(&mut self, position: u64) -> Result<()> {
        self.next = self.first_from(position + 1)?.saturating_sub(1).max(self.all.start);
        Ok(())
    }

    /// Like [`seek`](Self::seek), for a `position` that does not lie before the next document.
    pub fn skip_to(&mut self, position: u64) -> Result<()> {
        for number in self.next..self.all.end.min(self.next + NEAR_DOCUMENTS) {
            if self.with_entries(|table, word_at| table.edges(number, word_at))?.end > position {
                self.next = number;
                return Ok(());
            }
        }
        self.seek(position)
    }

    /// The start of the first document that begins at `position` or later.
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

    /// The next document, if it begins before `end`. `text` is not read beyond the position
    /// `horizon`.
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
        let edges = self.with_entries(|table, word_at| table.edges(number, word_at))?;
        if edges.start >= end {
            return Ok(None);
        }
        self.next += 1;
        let mut span = edges.clone();
        match self.table.kind {
            TableKind::None | TableKind::Sources => {}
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
        let encoding = Encoding::numeric(self.table.description.symbol_bytes());
        let bytes = text.at((position - 1) * encoding.bytes as u64, encoding.bytes)?;
        Ok(encoding.symbol(&bytes[..encoding.bytes]))
    }

    /// Whether the symbol before `edge`, the end of a document, is a separator. Only the last
    /// document of a token file may lack one, so in a text of bytes that is an error. Past the
    /// `horizon` the answer cannot matter, and is true.
    fn is_ended(&self, edge: u64, horizon: u64, text: &mut Reader) -> Result<bool> {
        let description = self.table.description;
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

    /// The name of document `number`. In infini-gram's index, the number serves as the name.
    pub fn name(&mut self, number: u64) -> Result<Vec<u8>> {
        let mut name = Vec::new();
        match (self.table.kind, &mut self.readers) {
            (TableKind::Offsets, _) => name = number.to_string().into(),
            (_, None) => {}
            (_, Some([entries, names])) => {
                let bytes = self.table.name(number, &mut |offset| entries.value(offset))?;
                names.each(bytes, |bytes| {
                    name.extend(bytes);
                    Ok(())
                })?;
            }
        }
        Ok(name)
    }
}
