//! Writing a text that has no records: bytes or tokens, with the separators that they came with.

use std::path::Path;

use sufflux_corpus::{Element, Part, Sink, TokenFile};
use sufflux_dcx::text::Encoding;
use sufflux_em::{ErrorKind, Result};
use sufflux_index::{Description, OutputFormat, infinigram};

use super::{other_records, refusal};
use crate::dups::{documents::DocumentSpan, ranges::RangeFinder};
use crate::ingest::built::Built;

/// In symbols. It bounds the buffer on the heap.
const CONVERTED_AT_ONCE: usize = 4096;

pub type Put<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// Takes symbols, and gives them the type that the input's tokens had.
pub struct Converter<'a> {
    symbol_bytes: usize,
    element: Option<Element>,
    converted: Vec<u8>,
    put: Put<'a>,
}

impl<'a> Converter<'a> {
    pub fn new(description: &Description, element: Option<Element>, put: Put<'a>) -> Self {
        let symbol_bytes = description.symbol_bytes();
        let element = element.filter(|&element| element != Element::unsigned(symbol_bytes));
        Self { symbol_bytes, element, converted: Vec::new(), put }
    }

    /// For one file that takes the tokens of all inputs.
    pub fn to_first_form(description: &Description, put: Put<'a>) -> Self {
        Self::new(
            description,
            description.token_file().ok().flatten().map(|file| file.element()),
            put,
        )
    }

    pub fn put(&mut self, symbols: &[u8]) -> Result<()> {
        let Some(element) = self.element else { return (self.put)(symbols) };
        let encoding = Encoding::numeric(self.symbol_bytes);
        symbols.chunks(CONVERTED_AT_ONCE * self.symbol_bytes).try_for_each(|batch| {
            self.converted.clear();
            encoding.symbols(batch).for_each(|token| element.write(token, &mut self.converted));
            (self.put)(&self.converted)
        })
    }
}

/// As a parser's sink, it writes the separators that the input has.
pub struct Copier<'a, 'f> {
    description: &'a Description,
    finder: &'a mut RangeFinder<'f>,
    drop_empty: bool,
    out: Converter<'a>,
    /// Whether a file gets the separator that it lacks at its end, as it must if another is joined to it.
    adds_separators: bool,
    /// While it follows a parser: whether that is past a document's text, and what it found there.
    is_past_text: bool,
    separator: Vec<u8>,
}

impl<'a, 'f> Copier<'a, 'f> {
    pub fn new(
        description: &'a Description,
        finder: &'a mut RangeFinder<'f>,
        drop_empty: bool,
        out: Converter<'a>,
    ) -> Self {
        Self {
            description,
            finder,
            drop_empty,
            out,
            adds_separators: true,
            is_past_text: false,
            separator: Vec::new(),
        }
    }

    /// For a file that ends where its input does.
    pub fn for_twin(self) -> Self {
        Self { adds_separators: false, ..self }
    }

    /// Writes the finder's positions, with the separators that the text has among them.
    pub fn copy(mut self) -> Result<()> {
        let Description { documents, offsets, format, .. } = self.description;
        let symbol_bytes = self.out.symbol_bytes;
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

    fn write(&mut self, document: &DocumentSpan, before: &[u8], after: &[u8]) -> Result<()> {
        let symbol_bytes = self.out.symbol_bytes as u64;
        let span = &document.span;
        let mut from = span.start;
        let within = self.finder.within();
        let mut at = span.start.max(within.start);
        let mut cut = self.finder.next_range(document, &mut from)?;
        if self.drop_empty && (span.is_empty() || cut.as_ref() == Some(span)) {
            return Ok(());
        }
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

/// For a file at `path`, with so many bytes of tokens.
pub fn token_header(file: TokenFile, len: u64, path: &Path) -> Result<Vec<u8>> {
    let cause = "would have more tokens than llm.c's header can count";
    let header = file.header(len / file.element().bytes as u64);
    header.ok_or_else(|| refusal(ErrorKind::Output, path, cause))
}
