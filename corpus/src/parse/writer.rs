//! Writing an input again while it is parsed. Every byte is copied, but for a record that is dropped, the
//! text of a document that loses something, and the field of `--annotate`.

use std::{ops::Range, path::Path};

use sufflux_em::Result;

use super::{
    json::TokenLists,
    sink::{Part, Sink},
    streamed_text::StreamedText,
    whole::{Span, WholeRecord},
};
use crate::{
    edit::{Fate, Put, StreamEditor},
    errors::too_little_memory,
    file::Input,
    kind::Format,
    piece::Place,
    stream::Decoding,
};

/// A streamed text that is held is allowed this multiple of its length: for itself, what stays, and its ranges.
const HELD_COPIES: u64 = 3;

/// What becomes of the source bytes that a parser passes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Copy,
    Drop,
    /// The bytes are replaced by what stays of the text.
    Text,
    /// The bytes are cut at the same places as the text.
    Qualities,
}

/// A sink that writes the input of its parser, as an editor has changed it.
pub struct RecordWriter<'a> {
    editor: &'a mut dyn StreamEditor,
    out: Put<'a>,
    input: &'a Input,
    annotation: Option<&'a str>,
    fate: Fate,
    mode: Mode,
    /// The mode that a FASTA comment has interrupted.
    interrupted: Option<Mode>,
    streamed: StreamedText,
    /// A streamed text that the editor needs as a whole. It stops growing when it does not fit `memory`.
    held: Vec<u8>,
    memory: u64,
    /// The lists to cut, if the text is token ids.
    token_lists: Option<TokenLists>,
    has_written_record: bool,
}

impl<'a> RecordWriter<'a> {
    /// Writes `input` from `place` on. With an `annotation`, the ranges go to that field, and the text stays.
    pub fn new(
        input: &'a Input,
        place: Place,
        annotation: Option<&'a str>,
        decoding: Decoding,
        editor: &'a mut dyn StreamEditor,
        out: Put<'a>,
    ) -> Result<Self> {
        let cuts_ids = input.kind.id_bytes.is_some() && annotation.is_none();
        Ok(Self {
            editor,
            out,
            input,
            annotation,
            fate: Fate::Kept,
            mode: Mode::Copy,
            interrupted: None,
            streamed: StreamedText::new(input.kind.format, place.follows_crlf),
            held: Vec::new(),
            memory: decoding.memory.saturating_sub(input.reader_bytes),
            token_lists: cuts_ids.then(|| TokenLists::sample(input, decoding)).transpose()?,
            has_written_record: false,
        })
    }

    fn write_what_stays(&mut self, bytes: &[u8]) -> Result<()> {
        self.editor.filter(bytes, &mut |kept| self.streamed.write(kept, self.out))
    }

    /// Ends a streamed text, or its qualities.
    fn end_text(&mut self) -> Result<()> {
        if self.editor.needs_text() {
            let needed = HELD_COPIES * self.streamed.read_len;
            if needed > self.memory {
                let purpose = "a document whose tokens are to be found in its text";
                return Err(too_little_memory(&self.input.path, purpose, needed, self.memory));
            }
            let text = std::mem::take(&mut self.held);
            let ranges = self.editor.ranges(&text, &self.input.path)?;
            self.streamed.write(&without(&ranges, &text, 0..text.len()), self.out)?;
        } else {
            self.editor.check_end()?;
        }
        self.streamed.end(self.out)
    }

    /// Writes `record` from the offset `from` on, without the `ranges` of its text.
    fn write_cut(
        &mut self,
        record: &WholeRecord,
        mut from: usize,
        ranges: &[Range<u64>],
    ) -> Result<()> {
        if let Some(lists) = &self.token_lists {
            return lists.write_cut(record, from, ranges, self.out);
        }
        for Span { source, text } in &record.layout.text.spans {
            (self.out)(&record.bytes[from..source.start])?;
            let kept = without(ranges, record.text(), text.clone());
            let old = &record.bytes[source.clone()];
            record.layout.spelling.write_text(old, text.len(), &kept, self.out)?;
            from = source.end;
        }
        (self.out)(&record.bytes[from..])
    }

    /// Writes `record` from the offset `from` on, with the `ranges` of its text in `field`.
    fn write_annotated(
        &mut self,
        WholeRecord { bytes, layout }: &WholeRecord,
        mut from: usize,
        ranges: &[Range<u64>],
        field: &str,
    ) -> Result<()> {
        let symbol_bytes = self.input.kind.symbol_bytes() as u64;
        let mut list = String::from("[");
        for (index, Range { start, end }) in ranges.iter().enumerate() {
            let comma = if index == 0 { "" } else { ", " };
            list += &format!("{comma}[{}, {}]", start / symbol_bytes, end / symbol_bytes);
        }
        list += "]";
        let added = layout.fields_end.filter(|_| layout.annotations.is_empty()).map(|at| at..at);
        for place in layout.annotations.iter().chain(&added) {
            (self.out)(&bytes[from..place.start])?;
            layout.spelling.write_ranges(added.as_ref().map(|_| field), &list, self.out)?;
            from = place.end;
        }
        (self.out)(&bytes[from..])
    }
}

/// The bytes of `text[span]` that lie in none of the ascending `ranges` of `text`.
fn without(ranges: &[Range<u64>], text: &[u8], span: Range<usize>) -> Vec<u8> {
    let mut kept = Vec::with_capacity(span.len());
    let mut from = span.start;
    let later = &ranges[ranges.partition_point(|range| range.end <= span.start as u64)..];
    for range in later.iter().take_while(|range| range.start < span.end as u64) {
        kept.extend_from_slice(&text[from..from.max(range.start as usize)]);
        from = span.end.min(range.end as usize);
    }
    kept.extend_from_slice(&text[from..span.end]);
    kept
}

impl Sink for RecordWriter<'_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        if let Some(mode) = self.interrupted.take() {
            self.mode = mode;
            return Ok(());
        }
        match part {
            Part::Record => {
                self.fate = self.editor.next_document()?;
                self.mode = if self.fate == Fate::Dropped { Mode::Drop } else { Mode::Copy };
                self.streamed.begin_record();
            }
            // A comment may speak of the next record, so it stays even if this record goes.
            Part::Comment => {
                self.interrupted = Some(std::mem::replace(&mut self.mode, Mode::Copy));
                self.streamed.end(self.out)?;
            }
            _ if self.fate != Fate::Touched => {}
            Part::Text => self.mode = Mode::Text,
            Part::Qualities => {
                self.mode = Mode::Qualities;
                self.editor.rewind()?;
            }
            Part::Rest | Part::AddedSeparator => {
                self.mode = Mode::Copy;
                self.end_text()?;
            }
        }
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        if self.mode != Mode::Text {
            return Ok(());
        }
        self.streamed.read_len += bytes.len() as u64;
        if !self.editor.needs_text() {
            return self.write_what_stays(bytes);
        }
        if HELD_COPIES * self.streamed.read_len <= self.memory {
            self.held.extend_from_slice(bytes);
        }
        Ok(())
    }

    fn whole_record(&mut self, record: &WholeRecord) -> Result<()> {
        if self.fate == Fate::Dropped {
            return Ok(());
        }
        let is_first = !std::mem::replace(&mut self.has_written_record, true);
        let from = record.layout.comma.filter(|_| is_first).map_or(0, |comma| comma + 1);
        let ranges = match self.fate {
            Fate::Touched => self.editor.ranges(record.text(), &self.input.path)?,
            _ => Vec::new(),
        };
        match self.annotation {
            Some(field) => self.write_annotated(record, from, &ranges, field),
            None if self.fate == Fate::Touched => self.write_cut(record, from, &ranges),
            None => (self.out)(&record.bytes[from..]),
        }
    }

    fn source(&mut self, bytes: &[u8]) -> Result<()> {
        self.streamed.watch(bytes);
        match self.mode {
            Mode::Copy => (self.out)(bytes),
            Mode::Qualities => bytes
                .split(u8::is_ascii_whitespace)
                .try_for_each(|part| self.write_what_stays(part)),
            Mode::Drop | Mode::Text => Ok(()),
        }
    }

    fn document(&mut self, _: &[u8]) -> Result<()> {
        // An empty read's line of qualities is passed as a blank line after it, and must go with it.
        if self.input.kind.format != Format::Fastq {
            self.mode = Mode::Copy;
        }
        Ok(())
    }

    fn numbered_document(&mut self, _: &Path, _: u64) -> Result<()> {
        self.document(b"")
    }
}
