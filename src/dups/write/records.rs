//! Passing records through while a parser reads them. Every byte is copied as it is, but for the
//! text of a document that loses something, which is written anew.

use std::{cell::RefCell, ops::Range};

use sufflux_em::{Error, Result};

use super::{other_records, segment::SegmentWriter};
use crate::{
    dups::{documents::DocumentSpan, ranges::RangeFinder},
    input::{Format, OnConsumed, Part, Place, Sink},
};

/// What becomes of the bytes that the parser takes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Copy,
    Drop,
    /// They are replaced by what is left of the text.
    Text,
    /// They are cut as the text was.
    Qualities,
}

pub struct Cutter<'a, 'f, 'e> {
    finder: &'a mut RangeFinder<'f>,
    out: &'a mut SegmentWriter<'e>,
    drop_empty: bool,
    format: Format,
    mode: Mode,
    /// The mode that a comment has interrupted.
    interrupted: Option<Mode>,
    document: DocumentSpan,
    /// Whether the document is written, and has ranges.
    touched: bool,
    /// The position of the next symbol, the next range, and where to look for the one after.
    at: u64,
    cut: Option<Range<u64>>,
    from: u64,
    /// The length of a FASTA record's first line, once known, and of the line being written.
    width: Option<u64>,
    column: u64,
    /// The last byte that the parser took, and whether its last line ended in CRLF.
    behind: u8,
    crlf: bool,
    /// From `on_consumed`, which cannot return one.
    failure: Option<Error>,
}

impl<'a, 'f, 'e> Cutter<'a, 'f, 'e> {
    /// For an input of a format, from a place on.
    pub fn new(
        finder: &'a mut RangeFinder<'f>,
        out: &'a mut SegmentWriter<'e>,
        drop_empty: bool,
        format: Format,
        place: Place,
    ) -> Self {
        Self {
            finder,
            out,
            drop_empty,
            format,
            mode: Mode::Copy,
            interrupted: None,
            document: DocumentSpan::default(),
            touched: false,
            at: 0,
            cut: None,
            from: 0,
            width: None,
            column: 0,
            behind: 0,
            crlf: place.follows_crlf,
            failure: None,
        }
    }

    /// Takes what `parse` shows it of the input.
    pub fn take<T>(
        mut self,
        parse: impl FnOnce(&mut dyn Sink, OnConsumed) -> Result<T>,
    ) -> Result<T> {
        let shared = RefCell::new(&mut self);
        let parsed = parse(&mut &shared, &|bytes| {
            let cutter = &mut *shared.borrow_mut();
            if let Err(error) = cutter.on_consumed(bytes) {
                cutter.failure.get_or_insert(error);
            }
        })?;
        self.failure.map_or(Ok(parsed), Err)
    }

    fn on_consumed(&mut self, bytes: &[u8]) -> Result<()> {
        // The parser takes each newline by itself.
        self.crlf = if bytes == b"\n" { self.behind == b'\r' } else { self.crlf };
        self.behind = bytes.last().copied().unwrap_or(self.behind);
        match self.mode {
            Mode::Copy => self.out.put(bytes),
            Mode::Qualities => {
                bytes.split(u8::is_ascii_whitespace).try_for_each(|part| self.filter(part))
            }
            Mode::Text if bytes == b"\n" && self.at > self.document.span.start => {
                self.width.get_or_insert(self.at - self.document.span.start);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn rewind(&mut self) -> Result<()> {
        self.at = self.document.span.start;
        self.from = self.document.span.start;
        self.width = None;
        self.column = 0;
        self.cut = self.finder.next_range(&self.document, &mut self.from)?;
        Ok(())
    }

    fn begin(&mut self, part: Part) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)?;
        if let Some(mode) = self.interrupted.take() {
            self.mode = mode;
            return Ok(());
        }
        match part {
            // It may speak of the next record, so it stays even if this one goes.
            Part::Comment => {
                self.interrupted = Some(std::mem::replace(&mut self.mode, Mode::Copy));
                if std::mem::take(&mut self.column) > 0 {
                    self.end_line()?;
                }
            }
            Part::Record => {
                self.document = self.finder.next_document()?.ok_or_else(other_records)?;
                self.rewind()?;
                let span = &self.document.span;
                let dropped =
                    self.drop_empty && (span.is_empty() || self.cut.as_ref() == Some(span));
                self.touched = self.cut.is_some() && !dropped;
                self.mode = if dropped { Mode::Drop } else { Mode::Copy };
            }
            _ if !self.touched => {}
            Part::Text => {
                self.mode = Mode::Text;
                self.out.put(if self.format == Format::Jsonl { b"\"" } else { b"" })?;
            }
            Part::Qualities => {
                self.mode = Mode::Qualities;
                self.rewind()?;
            }
            Part::Rest => {
                self.mode = Mode::Copy;
                match self.format {
                    _ if self.at != self.document.span.end => return Err(other_records()),
                    Format::Jsonl => self.out.put(b"\"")?,
                    Format::Fasta if self.column == 0 => {}
                    _ => self.end_line()?,
                }
                self.column = 0;
            }
        }
        Ok(())
    }

    /// As the input last ended one.
    fn end_line(&mut self) -> Result<()> {
        self.out.put(if self.crlf { b"\r\n" } else { b"\n" })
    }

    /// Writes those of the next symbols that stay.
    fn filter(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let cut = self.cut.clone().unwrap_or(u64::MAX..u64::MAX);
            let stays = self.at < cut.start;
            let until = if stays { cut.start } else { cut.end };
            let (now, later) = bytes.split_at((bytes.len() as u64).min(until - self.at) as usize);
            self.at += now.len() as u64;
            bytes = later;
            match self.format {
                _ if self.at == cut.end => {
                    self.cut = self.finder.next_range(&self.document, &mut self.from)?
                }
                _ if !stays => {}
                Format::Jsonl => self.put_escaped(now)?,
                Format::Fasta => self.put_wrapped(now)?,
                _ => self.out.put(now)?,
            }
        }
        Ok(())
    }

    /// A piece may end within a character, so this cannot be left to a crate that takes strings.
    fn put_escaped(&mut self, bytes: &[u8]) -> Result<()> {
        let special = |byte: &u8| matches!(byte, ..b' ' | b'"' | b'\\');
        for run in bytes.split_inclusive(special) {
            let Some((&last, plain)) = run.split_last().filter(|(last, _)| special(last)) else {
                return self.out.put(run);
            };
            self.out.put(plain)?;
            match last {
                b'\n' => self.out.put(b"\\n"),
                b'\t' => self.out.put(b"\\t"),
                b'\r' => self.out.put(b"\\r"),
                b'"' | b'\\' => self.out.put(&[b'\\', last]),
                _ => self.out.put(format!("\\u{last:04x}").as_bytes()),
            }?;
        }
        Ok(())
    }

    /// The first line has been read to its end before one as long can have been written.
    fn put_wrapped(&mut self, mut bytes: &[u8]) -> Result<()> {
        let width = self.width.unwrap_or(u64::MAX);
        while !bytes.is_empty() {
            if self.column == width {
                self.column = 0;
                self.end_line()?;
            }
            let (now, later) =
                bytes.split_at((bytes.len() as u64).min(width - self.column) as usize);
            self.column += now.len() as u64;
            bytes = later;
            self.out.put(now)?;
        }
        Ok(())
    }
}

impl Sink for &RefCell<&mut Cutter<'_, '_, '_>> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.borrow_mut().begin(part)
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        let cutter = &mut *self.borrow_mut();
        if cutter.mode == Mode::Text { cutter.filter(bytes) } else { Ok(()) }
    }

    fn numbered_document(&mut self, _: &std::path::Path, _: u64) -> Result<()> {
        Ok(())
    }
}
