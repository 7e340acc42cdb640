//! Merging the marked windows into ranges, one document after another.

use std::ops::Range;

use sufflux_em::{Budget, Result};
use sufflux_index::Description;

use super::{
    documents::{DocumentReader, DocumentSpan},
    reader::Reader,
    view::View,
};

/// The readers of a [`RangeFinder`]: for the marks, the text, the table's entries and its names.
pub const FINDER_READERS: usize = 4;

/// A summary groups the ranges by this many of their first bytes.
pub const BEGINNING: u64 = 64;

/// The bytes of the longest UTF-8 character.
pub const LONGEST_CHARACTER: u64 = 4;

/// How marks become ranges.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub min_length: u64,
    /// Whether ranges shrink to whole characters.
    pub keeps_characters: bool,
    /// If a document's last token is one of these, a range ends before it.
    pub end_tokens: &'a [u32],
}

pub struct RangeFinder<'a> {
    description: &'a Description,
    rules: Rules<'a>,
    /// The positions in which it finds ranges. A range is cut off at their ends.
    within: Range<u64>,
    marks: Reader<'a>,
    pub text: Reader<'a>,
    pub documents: DocumentReader<'a>,
}

impl<'a> RangeFinder<'a> {
    /// A finder for the positions `within` of a `view` that has marks. It starts at the view's
    /// first document.
    pub fn open(
        view: &'a View,
        rules: Rules<'a>,
        within: Range<u64>,
        budget: &Budget,
    ) -> Result<Self> {
        Ok(Self {
            description: &view.files.description,
            rules,
            within,
            text: view.text(budget)?,
            documents: DocumentReader::open(view, budget)?,
            marks: view.marks(budget)?,
        })
    }

    /// Moves to the positions `within` of the same view, and to the document that holds the first
    /// of them.
    pub fn turn_to(&mut self, within: Range<u64>) -> Result<()> {
        self.documents.seek(within.start)?;
        self.within = within;
        Ok(())
    }

    pub fn within(&self) -> Range<u64> {
        self.within.clone()
    }

    pub fn symbol_bytes(&self) -> u64 {
        self.description.symbol_bytes() as u64
    }

    pub fn next_document(&mut self) -> Result<Option<DocumentSpan>> {
        // No window that matters here reaches further.
        let horizon = (self.within.end + LONGEST_CHARACTER).saturating_add(self.rules.min_length);
        self.documents.next_before(self.within.end, horizon, self.rules.end_tokens, &mut self.text)
    }

    /// Like [`next_document`](Self::next_document), but skips the documents that have no marks.
    /// `last` is the document that was returned before.
    pub fn next_marked_document(
        &mut self,
        last: Option<&DocumentSpan>,
    ) -> Result<Option<DocumentSpan>> {
        let Range { start, end } = self.within;
        let from =
            last.map_or((start + 1).saturating_sub(self.rules.min_length), |last| last.edges.end);
        let marked = self.find(true, from..end)?;
        if marked == end {
            return Ok(None);
        }
        self.documents.seek(marked.max(start))?;
        match self.next_document()? {
            Some(document) if document.edges.end <= marked => Err(self.documents.stale()),
            document => Ok(document),
        }
    }

    /// The first position of `within` whose mark equals `marked`, or else the end of `within`.
    fn find(&mut self, marked: bool, within: Range<u64>) -> Result<u64> {
        let mut at = within.start;
        while at < within.end {
            let word: u64 = self.marks.value(at / 64 * 8)?;
            let hits = if marked { word } else { !word } >> (at % 64);
            if hits != 0 {
                return Ok(within.end.min(at + u64::from(hits.trailing_zeros())));
            }
            at = (at / 64 + 1) * 64;
        }
        Ok(within.end)
    }

    /// The next range of `document`. `from` must first be the document's start, and is advanced.
    pub fn next_range(
        &mut self,
        document: &DocumentSpan,
        from: &mut u64,
    ) -> Result<Option<Range<u64>>> {
        let min_length = self.rules.min_length;
        // To tell how a range shrinks, the finder must see one character beyond its positions.
        let seen = self.within.start.saturating_sub(LONGEST_CHARACTER)
            ..self.within.end + LONGEST_CHARACTER;
        *from = (seen.start + 1).saturating_sub(min_length).max(*from);
        // A window that begins at `limit` or later leaves the document, or begins beyond `seen`.
        let limit = (document.text_end + 1).saturating_sub(min_length).min(seen.end);
        loop {
            let start = self.find(true, *from..limit)?;
            if start == limit {
                return Ok(None);
            }
            let mut marked = start;
            loop {
                let unmarked = self.find(false, marked..limit)?;
                *from = unmarked - 1 + min_length;
                let touching = limit.min(*from + 1);
                marked = self.find(true, unmarked..touching)?;
                if marked == touching {
                    break;
                }
            }
            let [start, end] = [start.max(seen.start), seen.end.min(*from)];
            let start = self.split_character(start)?.map_or(start, |character| character.end);
            let end = self.split_character(end)?.map_or(end, |character| character.start);
            let range =
                start.max(self.within.start)..end.min(self.within.end).min(document.span.end);
            if !range.is_empty() {
                return Ok(Some(range));
            }
        }
    }

    /// The character that a cut before `position` would split, if ranges keep characters whole.
    fn split_character(&mut self, position: u64) -> Result<Option<Range<u64>>> {
        if !self.rules.keeps_characters {
            return Ok(None);
        }
        let mut start = position.saturating_sub(LONGEST_CHARACTER - 1);
        let len = (self.description.n.min(position + LONGEST_CHARACTER - 1) - start) as usize;
        for chunk in self.text.at(start, len)?[..len].utf8_chunks() {
            for character in chunk.valid().chars() {
                let span = start..start + character.len_utf8() as u64;
                if span.start < position && position < span.end {
                    return Ok(Some(span));
                }
                start = span.end;
            }
            start += chunk.invalid().len() as u64;
        }
        Ok(None)
    }

    /// The first bytes of `range`. If the finder has cut the range off, they may go beyond its true
    /// end.
    pub fn beginning(&mut self, range: &Range<u64>) -> Result<&[u8]> {
        let symbol_bytes = self.symbol_bytes();
        let end = if range.end == self.within.end { self.description.n } else { range.end };
        let len = ((end - range.start) * symbol_bytes).min(BEGINNING) as usize;
        Ok(&self.text.at(range.start * symbol_bytes, len)?[..len])
    }
}
