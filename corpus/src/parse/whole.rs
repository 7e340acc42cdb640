//! A record that is in memory as a whole: its bytes, its text, and where the bytes spell that text.

use std::ops::Range;

use sufflux_em::Result;

/// Takes the bytes that are written.
pub type Put<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// All offsets count from the start of `bytes`.
pub struct WholeRecord<'a> {
    /// As the file has them, with the end of the last line.
    pub(super) bytes: &'a [u8],
    pub(super) text: &'a Text,
    pub(super) spelling: &'a dyn Spelling,
    /// The values that the record already has in the field of `--annotate`.
    pub(super) annotations: &'a [Range<usize>],
    /// Where another field can be added, unless the record is too broken for that.
    pub(super) fields_end: Option<usize>,
    /// In a JSON array, the comma that separates the record from an earlier one.
    pub(super) comma: Option<usize>,
}

/// How a format writes the parts of a record that change.
pub trait Spelling {
    /// Writes `text` in place of the bytes `old`, which spelled `old_len` bytes of text.
    fn write_text(&self, old: &[u8], old_len: usize, text: &[u8], out: Put) -> Result<()>;

    /// Writes a `list` of ranges, which is JSON, as a field's value. A `new_field` is added to the record.
    fn write_ranges(&self, new_field: Option<&str>, list: &str, out: Put) -> Result<()>;
}

/// One string, cell, list of token ids or WARC block.
pub struct Span {
    /// The bytes of the record that spell it.
    pub source: Range<usize>,
    /// Its place in the document's text.
    pub text: Range<usize>,
}

/// A document's text. Its buffers are kept from one record to the next.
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

    /// Adds a span whose text is `record[inner]`. The `joint` separates it from an earlier span.
    pub fn push_verbatim(
        &mut self,
        record: &[u8],
        joint: &[u8],
        source: Range<usize>,
        inner: Range<usize>,
    ) {
        if self.spans.is_empty() {
            self.spans.push(Span { source, text: 0..inner.len() });
            self.verbatim = Some(inner);
        } else {
            self.push(record, joint, source, [&record[inner]]);
        }
    }

    /// Adds a span whose text is the `parts`, one after another.
    pub fn push<'a>(
        &mut self,
        record: &[u8],
        joint: &[u8],
        source: Range<usize>,
        parts: impl IntoIterator<Item = &'a [u8]>,
    ) {
        if let Some(range) = self.verbatim.take() {
            self.decoded.extend_from_slice(&record[range]);
        }
        if !self.spans.is_empty() {
            self.decoded.extend_from_slice(joint);
        }
        let start = self.decoded.len();
        parts.into_iter().for_each(|part| self.decoded.extend_from_slice(part));
        self.spans.push(Span { source, text: start..self.decoded.len() });
    }

    /// Adds the spans of a later field.
    pub fn append(&mut self, record: &[u8], joint: &[u8], later: &Self) {
        for Span { source, text } in &later.spans {
            self.push(record, joint, source.clone(), [&later.bytes(record)[text.clone()]]);
        }
    }
}
