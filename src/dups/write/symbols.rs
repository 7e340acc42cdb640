//! Writing a text that has no records: bytes or tokens, with the separators that they came with.

use sufflux_corpus::{Part, Sink, write::TokenWriter};
use sufflux_em::Result;
use sufflux_index::{Description, OutputFormat, infinigram};

use super::errors::other_records;
use crate::dups::{dropping::Dropping, ranges::RangeFinder, view::DocumentSpan};

/// Copies the index's text without the ranges. As a parser's sink, it writes the separators that the input
/// has, in place of the text's.
pub struct Copier<'a, 'f> {
    description: &'a Description,
    finder: &'a mut RangeFinder<'f>,
    dropping: Dropping,
    out: TokenWriter<'a>,
    /// Whether a file gets the separator that it lacks at its end, as it must if another is joined to it.
    adds_separators: bool,
    /// As a sink: whether the parser is past a document's text, and the separator that it has found there.
    is_past_text: bool,
    separator: Vec<u8>,
}

impl<'a, 'f> Copier<'a, 'f> {
    pub fn new(
        description: &'a Description,
        finder: &'a mut RangeFinder<'f>,
        dropping: Dropping,
        out: TokenWriter<'a>,
    ) -> Self {
        Self {
            description,
            finder,
            dropping,
            out,
            adds_separators: false,
            is_past_text: false,
            separator: Vec::new(),
        }
    }

    pub fn adding_separators(self, adds_separators: bool) -> Self {
        Self { adds_separators, ..self }
    }

    /// Writes the finder's positions, with the separators that the text has among them.
    pub fn copy(mut self) -> Result<()> {
        let Description { documents, offsets, format, .. } = self.description;
        let symbol_bytes = self.description.symbol_bytes();
        let separator = documents.as_ref().map_or(0, |documents| documents.separator).to_le_bytes();
        let lead_added = offsets.as_ref().is_some_and(|offsets| offsets.lead_added);
        while let Some(document) = self.finder.next_document()? {
            let DocumentSpan { number, edges, span, .. } = &document;
            let within = self.finder.within();
            let is_led = *format == OutputFormat::Infinigram
                && !(lead_added && *number == 0)
                && within.contains(&edges.start);
            let is_ended = span.end < edges.end && within.contains(&span.end);
            let before = if is_led { infinigram::separator(symbol_bytes) } else { &[] };
            let after = if is_ended { &separator[..symbol_bytes] } else { &[] };
            self.write(&document, before, after)?;
        }
        Ok(())
    }

    /// Writes what stays of `document`, between the separators `before` and `after`.
    fn write(&mut self, document: &DocumentSpan, before: &[u8], after: &[u8]) -> Result<()> {
        let symbol_bytes = self.description.symbol_bytes() as u64;
        let span = &document.span;
        let mut from = span.start;
        let within = self.finder.within();
        let mut at = span.start.max(within.start);
        if self.finder.is_dropped(document, self.dropping)? {
            return Ok(());
        }
        let mut cut = self.finder.next_range(document, &mut from)?;
        self.out.put(before)?;
        loop {
            let until = cut.as_ref().map_or(span.end.min(within.end), |cut| cut.start);
            self.finder
                .text
                .each(at * symbol_bytes..until * symbol_bytes, |symbols| self.out.put(symbols))?;
            let Some(passed) = cut else { return self.out.put(after) };
            at = passed.end;
            cut = self.finder.next_range(document, &mut from)?;
        }
    }
}

impl Sink for Copier<'_, '_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.is_past_text =
            part == Part::Rest || part == Part::AddedSeparator && self.adds_separators;
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        if self.is_past_text {
            self.separator = bytes.into();
        }
        Ok(())
    }

    fn document(&mut self, _: &[u8]) -> Result<()> {
        let document = self.finder.next_document()?.ok_or_else(other_records)?;
        let separator = std::mem::take(&mut self.separator);
        self.write(&document, &[], &separator)
    }
}
