//! A record that is in memory as a whole: its bytes, its text, and where the bytes spell that text.

use std::ops::Range;

use sufflux_em::Result;

use crate::{edit::Put, field::JOINT};

/// What a parser has found in a record. All offsets count from the record's start.
pub struct Layout<'a> {
    pub text: &'a Text,
    pub spelling: &'a dyn Spelling,
    /// The values that the record already has in the field of `--annotate`.
    pub annotations: &'a [Range<usize>],
    /// Where another field can be added, unless the format or a broken record has no such place.
    pub fields_end: Option<usize>,
    /// In a JSON array, the comma that separates the record from an earlier record.
    pub comma: Option<usize>,
}

pub struct WholeRecord<'a> {
    /// The record as the file has it, with the end of its last line.
    pub(super) bytes: &'a [u8],
    pub(super) layout: Layout<'a>,
}

impl WholeRecord<'_> {
    pub(super) fn text(&self) -> &[u8] {
        self.layout.text.bytes(self.bytes)
    }
}

/// How a format writes the parts of a record that change.
pub trait Spelling {
    /// Writes `text` in place of the bytes `old`, which spelled `old_len` bytes of text.
    fn write_text(&self, old: &[u8], old_len: usize, text: &[u8], out: Put) -> Result<()>;

    /// Writes a `list` of ranges, which is JSON, as a field's value. A `new_field` is added to the record.
    fn write_ranges(&self, _new_field: Option<&str>, list: &str, out: Put) -> Result<()> {
        out(list.as_bytes())
    }
}

/// One string, cell, list of token ids or WARC block.
pub struct Span {
    /// The bytes of the record that spell the span.
    pub source: Range<usize>,
    /// The span's place in the document's text.
    pub text: Range<usize>,
}

/// A document's text: its spans, with `JOINT` between them. The buffers are kept from one record to the next.
#[derive(Default)]
pub struct Text {
    pub spans: Vec<Span>,
    decoded: Vec<u8>,
    /// Where the record has the whole text as it is. Nothing is copied to `decoded` then.
    verbatim: Option<Range<usize>>,
}

impl Text {
    pub fn clear(&mut self) {
        self.spans.clear();
        self.decoded.clear();
        self.verbatim = None;
    }

    pub fn bytes<'a>(&'a self, record: &'a [u8]) -> &'a [u8] {
        self.verbatim.clone().map_or(&self.decoded, |range| &record[range])
    }

    /// Adds a span whose text is `record[inner]`.
    pub fn push_verbatim(&mut self, record: &[u8], source: Range<usize>, inner: Range<usize>) {
        if self.spans.is_empty() {
            self.spans.push(Span { source, text: 0..inner.len() });
            self.verbatim = Some(inner);
        } else {
            self.begin_span(record);
            self.extend(&record[inner]);
            self.end_span(source);
        }
    }

    /// Begins a span whose text must be decoded. `extend` takes that text, and `end_span` must follow.
    pub fn begin_span(&mut self, record: &[u8]) {
        if let Some(range) = self.verbatim.take() {
            self.decoded.extend_from_slice(&record[range]);
        }
        if !self.spans.is_empty() {
            self.decoded.extend_from_slice(JOINT);
        }
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        self.decoded.extend_from_slice(bytes);
    }

    pub fn end_span(&mut self, source: Range<usize>) {
        let start = self.spans.last().map_or(0, |span| span.text.end + JOINT.len());
        self.spans.push(Span { source, text: start..self.decoded.len() });
    }

    /// Adds the spans of a `later` field.
    pub fn append(&mut self, record: &[u8], later: &Self) {
        for Span { source, text } in &later.spans {
            self.begin_span(record);
            self.extend(&later.bytes(record)[text.clone()]);
            self.end_span(source.clone());
        }
    }

    /// Puts the spans in the record's order, once all are there. Fields may be given in any order, and two may
    /// lead to one string, whose first copy in the text counts.
    pub fn sort_spans(&mut self) {
        self.spans.sort_unstable_by_key(|span| (span.source.start, span.text.start));
        self.spans.dedup_by_key(|span| span.source.start);
    }
}
