//! Writing an input again while it is parsed. Every byte is copied, but for a record that is dropped, the
//! text of a document that loses something, and the field of `--annotate`.

use std::{ops::Range, path::Path};

use sufflux_em::Result;

use super::{
    sink::{Part, Sink},
    streamed_text::StreamedText,
    whole::{Put, Span, WholeRecord},
};
use crate::{
    edit::{Fate, StreamEditor},
    errors::too_little_memory,
    file::Input,
    kind::Format,
    piece::Place,
};

/// A streamed text that is held takes its bytes twice while its buffer grows, and its ranges come on top.
const HELD_COPIES: u64 = 3;

/// What becomes of the source bytes that a parser passes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Copy,
    Drop,
    /// They are replaced by what is left of the text.
    Text,
    /// They are cut as the text was.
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
    /// What stays of a whole record's text.
    kept: Vec<u8>,
    has_written_record: bool,
}

impl<'a> RecordWriter<'a> {
    /// Writes `input` from `place` on. With an `annotation`, the ranges go to that field, and the text stays.
    /// `memory` is for a line or a file whose text must be held for a tokenizer.
    pub fn new(
        input: &'a Input,
        place: Place,
        annotation: Option<&'a str>,
        memory: u64,
        editor: &'a mut dyn StreamEditor,
        out: Put<'a>,
    ) -> Self {
        Self {
            editor,
            out,
            input,
            annotation,
            fate: Fate::Kept,
            mode: Mode::Copy,
            interrupted: None,
            streamed: StreamedText::new(input.kind.format, place.follows_crlf),
            held: Vec::new(),
            memory,
            kept: Vec::new(),
            has_written_record: false,
        }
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
            self.editor.align(&text, &self.input.path)?;
            self.write_what_stays(&text)?;
        }
        self.editor.check_end()?;
        self.streamed.end(self.out)
    }

    /// Writes `record` from the offset `from` on, with what stays of each span.
    fn write_cut(&mut self, record: &WholeRecord, mut from: usize) -> Result<()> {
        let text = record.text.bytes(record.bytes);
        self.editor.align(text, &self.input.path)?;
        self.kept.clear();
        let mut changes: Vec<(&Span, Range<usize>)> = Vec::new();
        let mut passed = 0;
        for span in &record.text.spans {
            // The record does not spell the newline that joins two spans.
            self.editor.filter(&text[passed..span.text.start], &mut |_| Ok(()))?;
            let start = self.kept.len();
            self.editor.filter(&text[span.text.clone()], &mut |kept| {
                self.kept.extend_from_slice(kept);
                Ok(())
            })?;
            changes.push((span, start..self.kept.len()));
            passed = span.text.end;
        }
        self.editor.check_end()?;
        // Fields may be given in any order, and two may lead to one string, whose first copy counts.
        changes.sort_unstable_by_key(|(span, _)| (span.source.start, span.text.start));
        changes.dedup_by_key(|(span, _)| span.source.start);
        for (Span { source, text }, kept) in changes {
            (self.out)(&record.bytes[from..source.start])?;
            let old = &record.bytes[source.clone()];
            record.spelling.write_text(old, text.len(), &self.kept[kept], self.out)?;
            from = source.end;
        }
        (self.out)(&record.bytes[from..])
    }

    /// Writes `record` from the offset `from` on, with its ranges in `field`.
    fn write_annotated(
        &mut self,
        record: &WholeRecord,
        mut from: usize,
        field: &str,
    ) -> Result<()> {
        let ranges = match self.fate {
            Fate::Touched => {
                self.editor.ranges(record.text.bytes(record.bytes), &self.input.path)?
            }
            _ => Vec::new(),
        };
        let symbol_bytes = self.input.kind.symbol_bytes() as u64;
        let mut list = String::from("[");
        for (index, Range { start, end }) in ranges.into_iter().enumerate() {
            let comma = if index == 0 { "" } else { ", " };
            list += &format!("{comma}[{}, {}]", start / symbol_bytes, end / symbol_bytes);
        }
        list += "]";
        let added = record.fields_end.filter(|_| record.annotations.is_empty()).map(|at| at..at);
        for place in record.annotations.iter().chain(&added) {
            (self.out)(&record.bytes[from..place.start])?;
            record.spelling.write_ranges(added.as_ref().map(|_| field), &list, self.out)?;
            from = place.end;
        }
        (self.out)(&record.bytes[from..])
    }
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
        let from = record.comma.filter(|_| is_first).map_or(0, |comma| comma + 1);
        match self.annotation {
            Some(field) => self.write_annotated(record, from, field),
            None if self.fate == Fate::Touched => self.write_cut(record, from),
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
