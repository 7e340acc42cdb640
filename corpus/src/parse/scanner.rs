//! Reading an input by bytes and by parts of lines, and knowing the place for an error.

use std::{cell::RefCell, fmt::Display, io::BufRead, path::Path};

use sufflux_em::{Error, Result};

use super::sink::Sink;
use crate::{
    decompress::{Edge, FoundEdge},
    errors::{bad_input, label, read_error},
    lookahead::Lookahead,
    notes::{Notes, Topic},
    piece::{Covered, Place, Start},
    reading::Reading,
    signature::sniff::BYTE_ORDER_MARK,
};

pub const LONE_RETURN: &str = "a line ends in CR alone; convert that to LF";
pub const WIDE_ENCODING: &str = "the text is UTF-16 or UTF-32; convert it to UTF-8";

/// Whether a file begins with the mark of UTF-16 or UTF-32, or with their zeros around ASCII characters.
pub fn is_wide_encoding(head: &[u8]) -> bool {
    matches!(
        head,
        [0xFF, 0xFE, ..]
            | [0xFE, 0xFF, ..]
            | [1..=255, 0, 1..=255, 0, ..]
            | [0, 1..=255, 0, 1..=255, ..]
            | [1..=255, 0, 0, 0, ..]
            | [0, 0, 0, 1..=255, ..]
            | [0, 0, 0xFE, 0xFF, ..]
    )
}

/// What is wrong with some bytes, if anything.
pub type Problem = Option<String>;

/// The piece of an input that is to be parsed.
#[derive(Clone, Copy)]
pub struct Bounds<'a> {
    pub start: Start,
    pub edge: &'a Edge,
}

/// What is wrong with a record.
struct Fault {
    /// `None` if the record is the whole file.
    line: Option<u64>,
    cause: String,
}

/// A parser's place in its input. The bytes that a method *takes* go to the sink as source bytes. The bytes
/// that a method *moves past* do not.
pub struct Scanner<'a, 's> {
    /// Positions count from the piece's first block.
    source: Lookahead<'a>,
    bounds: Bounds<'a>,
    pub path: &'a Path,
    pub notes: &'a RefCell<Notes>,
    pub sink: &'s mut dyn Sink,
    /// The bytes that a whole record and its copies may take.
    pub memory: u64,
    line: u64,
    line_start: u64,
    /// How the last line that `read_line` took has ended.
    ends_in_crlf: Option<bool>,
    /// Whether the line ahead was begun, and so cannot be the start of another record.
    within_line: bool,
    /// The last error, if the record caused it, and not the file or a sink.
    fault: RefCell<Option<Fault>>,
}

impl<'a, 's> Scanner<'a, 's> {
    pub fn new(
        source: Lookahead<'a>,
        bounds: Bounds<'a>,
        path: &'a Path,
        memory: u64,
        notes: &'a RefCell<Notes>,
        sink: &'s mut dyn Sink,
    ) -> Self {
        Self {
            line_start: source.position(),
            source,
            bounds,
            path,
            notes,
            sink,
            memory,
            line: bounds.start.place().before.lines + 1,
            ends_in_crlf: None,
            within_line: false,
            fault: RefCell::default(),
        }
    }

    pub fn start(&self) -> Place {
        self.bounds.start.place()
    }

    pub fn is_at_file_start(&self) -> bool {
        self.start() == Place::default()
    }

    pub fn is_guessing(&self) -> bool {
        matches!(self.bounds.start, Start::Guessed(_))
    }

    /// Gives the line ahead the number of the piece's first line.
    pub fn count_lines_from_here(&mut self) {
        self.line = self.start().before.lines + 1;
    }

    pub fn position(&self) -> u64 {
        self.source.position()
    }

    pub fn line_start(&self) -> u64 {
        self.line_start
    }

    /// The position among all the input's decompressed bytes.
    pub fn offset(&self) -> u64 {
        self.start().before.bytes + self.position()
    }

    /// Whether a record that begins at `position` belongs to a later piece. The input must have been read
    /// that far.
    #[inline]
    pub fn is_beyond(&self, position: u64) -> bool {
        position > self.bounds.edge.get().len
    }

    /// What the parser went through, once it has finished. The arguments are as in `Covered`.
    pub fn covered(&self, start: Option<u64>, stop: Option<u64>, documents: u64) -> Covered {
        let FoundEdge { next_block, len } = self.bounds.edge.get();
        let Place { block, before, .. } = self.start();
        let lines = self.line - 1 - before.lines;
        let ends_in_crlf = self.ends_in_crlf;
        let bytes = start.map_or(0, |start| self.position() - start);
        Covered { block, next_block, len, start, stop, bytes, lines, documents, ends_in_crlf }
    }

    pub fn line_number(&self) -> u64 {
        self.line
    }

    /// Forgets the last record's fault.
    pub fn enter_record(&mut self) {
        self.within_line = true;
        *self.fault.get_mut() = None;
    }

    pub fn is_record_bad(&self) -> bool {
        self.fault.borrow().is_some()
    }

    pub fn note(&self, topic: Topic, count: u64, line: u64) {
        self.notes.borrow_mut().add_in_line(topic, count, self.path, Some(line), None);
    }

    /// Counts a record that lacks the field of `--id-field`, if that flag was given.
    pub fn note_missing_id(&self, reading: &Reading, line: u64) {
        if let Some(field) = &reading.id_field {
            self.note(Topic::NoId(field.clone()), 1, line);
        }
    }

    pub fn note_bad_record(&self) {
        if let Some(Fault { line, cause }) = self.fault.take() {
            self.notes.borrow_mut().add_in_line(Topic::BadRecord, 1, self.path, line, Some(cause));
        }
    }

    /// The error for a bad record, in the current line.
    pub fn error(&self, cause: impl Display) -> Error {
        self.error_in(self.line, cause)
    }

    pub fn error_in(&self, line: u64, cause: impl Display) -> Error {
        let cause = cause.to_string();
        let error = self.fatal_error(line, &cause);
        // If the first line ends in CR alone, so do all lines, and skipping it would skip the whole file.
        let can_be_skipped = line > 1 || cause != LONE_RETURN;
        self.fault.replace(can_be_skipped.then_some(Fault { line: Some(line), cause }));
        error
    }

    /// An error that `--skip-bad` cannot pass over.
    pub fn fatal_error(&self, line: u64, cause: impl Display) -> Error {
        bad_input(format!("{}, line {line}: {cause}", self.path.display()))
    }

    /// The error for a bad record that is all of its file.
    pub fn file_error(&self, cause: impl Display) -> Error {
        self.fault.replace(Some(Fault { line: None, cause: cause.to_string() }));
        bad_input(format!("{}: {cause}", label(self.path)))
    }

    /// Some of the next bytes, and none only at the end.
    #[inline]
    pub fn ahead(&mut self) -> Result<&[u8]> {
        self.at_least(1)
    }

    /// The next `len` bytes and perhaps more, and fewer only at the end.
    #[inline]
    pub fn at_least(&mut self, len: usize) -> Result<&[u8]> {
        let with_place = |cause| read_error(cause, self.path, &format!("line {}", self.line));
        self.source.at_least(len).map_err(with_place)
    }

    /// The next `len` bytes, and fewer only at the end.
    pub fn head(&mut self, len: usize) -> Result<&[u8]> {
        self.at_least(len).map(|bytes| &bytes[..len.min(bytes.len())])
    }

    /// The next `len` bytes, which must be buffered, and the sink.
    #[inline]
    pub fn held(&mut self, len: usize) -> (&[u8], &mut dyn Sink) {
        (&self.source.buffered()[..len], self.sink)
    }

    /// Moves past `len` buffered bytes. No line is counted.
    #[inline]
    pub fn skip(&mut self, len: usize) {
        self.source.consume(len);
    }

    /// Moves past `len` buffered bytes, of which `newlines` are LF.
    #[inline]
    pub fn leave(&mut self, len: usize, newlines: usize) {
        self.within_line = !self.held(len).0.ends_with(b"\n");
        self.skip(len);
        self.line += newlines as u64;
        if !self.within_line {
            self.line_start = self.position();
        }
    }

    /// Takes `len` buffered bytes. No line is counted.
    #[inline]
    pub fn take(&mut self, len: usize) -> Result<()> {
        if len > 0 {
            self.sink.source(&self.source.buffered()[..len])?;
            self.skip(len);
        }
        Ok(())
    }

    /// Takes the next `len` bytes and counts their lines. It says whether the input had them all.
    pub fn pass(&mut self, mut len: u64) -> Result<bool> {
        while len > 0 && self.peek()?.is_some() {
            let (bytes, sink) = self.held(len.min(self.source.buffered().len() as u64) as usize);
            sink.source(bytes)?;
            let (passed, newlines) = (bytes.len(), memchr::memchr_iter(b'\n', bytes).count());
            self.leave(passed, newlines);
            len -= passed as u64;
        }
        Ok(len == 0)
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.ahead()?.first().copied())
    }

    /// Takes the next byte if it is wanted.
    #[inline]
    pub fn take_if(&mut self, wanted: impl FnOnce(u8) -> bool) -> Result<Option<u8>> {
        let byte = self.peek()?.filter(|&byte| wanted(byte));
        self.take(byte.is_some().into())?;
        if byte == Some(b'\n') {
            self.line += 1;
            self.line_start = self.position();
            self.within_line = false;
        }
        Ok(byte)
    }

    pub fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) -> Result<()> {
        while self.take_if(&wanted)?.is_some() {}
        Ok(())
    }

    /// Moves past UTF-8's mark, and refuses UTF-16 and UTF-32.
    pub fn skip_byte_order_mark(&mut self) -> Result<()> {
        match self.at_least(4)? {
            head if head.starts_with(BYTE_ORDER_MARK) => self.skip(BYTE_ORDER_MARK.len()),
            head if is_wide_encoding(head) => return Err(self.error(WIDE_ENCODING)),
            _ => {}
        }
        Ok(())
    }

    /// Shows `visit` the sink and the rest of the line in parts, without its LF or CRLF, and takes the line. A
    /// problem that `visit` finds becomes the record's error.
    pub fn read_line(
        &mut self,
        mut visit: impl FnMut(&[u8], &mut dyn Sink) -> Result<Problem>,
    ) -> Result<()> {
        let mut held_return = false;
        self.within_line = true;
        loop {
            let len = self.ahead()?.len();
            let (bytes, sink) = self.held(len);
            let newline = memchr::memchr(b'\n', bytes);
            let is_last = newline.is_some() || bytes.is_empty();
            let part = &bytes[..newline.unwrap_or(bytes.len())];
            let len = part.len();
            let body = part.strip_suffix(b"\r").unwrap_or(part);
            // A CR at the end of one part is text only if more than the LF follows.
            let earlier = if held_return && len > 0 { visit(b"\r", sink)? } else { None };
            held_return = body.len() < len || held_return && len == 0;
            if let Some(cause) = earlier.or(visit(body, sink)?) {
                return Err(self.error(cause));
            }
            self.take(len)?;
            if is_last {
                // The LF, unless the file has ended.
                if self.take_if(|_| true)?.is_some() {
                    self.ends_in_crlf = Some(held_return);
                }
                return Ok(());
            }
        }
    }

    pub fn skip_line(&mut self) -> Result<()> {
        self.read_line(|_, _| Ok(None))
    }

    /// Takes the rest of the line in which a record turned out bad.
    pub fn finish_line(&mut self) -> Result<()> {
        if self.within_line {
            self.skip_line()?;
        }
        Ok(())
    }

    fn offset_error(&self) -> impl FnOnce(std::io::Error) -> Error + use<'a> {
        let (path, offset) = (self.path, self.offset());
        move |cause| read_error(cause, path, &format!("byte {offset} of its text"))
    }

    /// Moves past `count` bytes, buffered or not.
    pub fn discard(&mut self, count: u64) -> Result<()> {
        let with_place = self.offset_error();
        self.source.discard(count).map_err(with_place)
    }

    /// Some of the next whole `unit`s, and none only at the end. With `own`, they are only the units that
    /// begin within the piece.
    pub fn units(&mut self, unit: usize, own: bool) -> Result<&[u8]> {
        let with_place = self.offset_error();
        let position = self.position();
        let edge = self.bounds.edge;
        if own && position >= edge.get().len {
            return Ok(&[]);
        }
        let bytes = self.source.at_least(unit).map_err(with_place)?;
        // Reading may have found the edge.
        let left = if own { edge.get().len.saturating_sub(position) } else { u64::MAX };
        let count = ((bytes.len() / unit) as u64).min(left.div_ceil(unit as u64));
        Ok(&bytes[..count as usize * unit])
    }

    /// Shows `visit` the rest of the piece's own `unit`s, and says whether the input may have more.
    pub fn read_own(
        &mut self,
        unit: usize,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        loop {
            let bytes = self.units(unit, true)?;
            let len = bytes.len();
            if len == 0 {
                return Ok(self.position() >= self.bounds.edge.get().len);
            }
            visit(bytes)?;
            self.skip(len);
        }
    }
}
