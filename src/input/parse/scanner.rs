//! Reading an input by bytes and by parts of lines, and knowing the place for an error.

use std::{
    cell::{Cell, RefCell},
    fmt::Display,
    io::BufRead,
    path::Path,
};

use sufflux_em::{Error, Result};

use super::sink::OnConsumed;
use crate::input::{
    errors::{bad_input, read_error},
    lookahead::Lookahead,
    notes::{Notes, Topic},
};

pub const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
pub const LONE_RETURN: &str = "a line ends in CR alone; convert that to LF";

/// What is wrong with some bytes, if anything.
pub type Problem = Option<String>;

pub struct Scanner<'a> {
    source: Lookahead<'a>,
    pub path: &'a Path,
    pub notes: &'a RefCell<Notes>,
    pub on_consumed: Option<OnConsumed<'a>>,
    line: u64,
    /// Whether the line ahead was begun, and so cannot be the start of another record.
    within_line: bool,
    /// Whether the last error was the record's own, and not one of the file or of a sink.
    record_is_bad: Cell<bool>,
}

impl<'a> Scanner<'a> {
    pub fn new(source: Lookahead<'a>, path: &'a Path, notes: &'a RefCell<Notes>) -> Self {
        Self {
            source,
            path,
            notes,
            on_consumed: None,
            line: 1,
            within_line: false,
            record_is_bad: Cell::new(false),
        }
    }

    pub fn line_number(&self) -> u64 {
        self.line
    }

    /// Returns the number of its first line.
    pub fn enter_record(&mut self) -> u64 {
        self.within_line = true;
        self.record_is_bad.set(false);
        self.line
    }

    pub fn is_record_bad(&self) -> bool {
        self.record_is_bad.get()
    }

    fn place(&self, line: u64) -> String {
        format!("{}, line {line}", self.path.display())
    }

    pub fn note(&self, topic: Topic, count: u64, line: u64) {
        self.notes.borrow_mut().add(topic, count, || self.place(line));
    }

    /// What is wrong with this record.
    pub fn error(&self, cause: impl Display) -> Error {
        self.error_in(self.line, cause)
    }

    pub fn error_in(&self, line: u64, cause: impl Display) -> Error {
        let cause = cause.to_string();
        // A first line that ends so shows that all do, and skipping it would skip the whole file.
        self.record_is_bad.set(line > 1 || cause != LONE_RETURN);
        bad_input(format!("{}: {cause}", self.place(line)))
    }

    pub fn lone_return_error(&self, line: u64) -> Error {
        self.error_in(line, LONE_RETURN)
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

    /// Passes over bytes that `ahead` gave, none of which ends a line.
    #[inline]
    pub fn skip(&mut self, count: usize) {
        if let Some(on_consumed) = self.on_consumed
            && count > 0
        {
            on_consumed(&self.source.buffered()[..count]);
        }
        self.source.consume(count);
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.ahead()?.first().copied())
    }

    /// Takes the next byte if it is wanted.
    #[inline]
    pub fn take_if(&mut self, wanted: impl FnOnce(u8) -> bool) -> Result<Option<u8>> {
        let byte = self.peek()?.filter(|&byte| wanted(byte));
        self.skip(byte.is_some().into());
        if byte == Some(b'\n') {
            self.line += 1;
            self.within_line = false;
        }
        Ok(byte)
    }

    pub fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) -> Result<()> {
        while self.take_if(&wanted)?.is_some() {}
        Ok(())
    }

    /// Skips UTF-8's mark, and refuses UTF-16 and UTF-32.
    pub fn skip_byte_order_mark(&mut self) -> Result<()> {
        match self.at_least(4)? {
            head if head.starts_with(BYTE_ORDER_MARK) => self.skip(BYTE_ORDER_MARK.len()),
            // Their marks, or the zeros around ASCII characters, in either byte order.
            [0xFF, 0xFE, ..]
            | [0xFE, 0xFF, ..]
            | [1..=255, 0, 1..=255, 0, ..]
            | [0, 1..=255, 0, 1..=255, ..]
            | [1..=255, 0, 0, 0, ..]
            | [0, 0, 0, 1..=255, ..]
            | [0, 0, 0xFE, 0xFF, ..] => {
                return Err(self.error("the text is UTF-16 or UTF-32; convert it to UTF-8"));
            }
            _ => {}
        }
        Ok(())
    }

    /// Shows `visit` the rest of the line in parts, without its LF or CRLF, and moves past it. A
    /// problem that `visit` finds becomes the record's error.
    pub fn read_line(&mut self, mut visit: impl FnMut(&[u8]) -> Result<Problem>) -> Result<()> {
        let mut held_return = false;
        self.within_line = true;
        loop {
            let bytes = self.ahead()?;
            let newline = memchr::memchr(b'\n', bytes);
            let is_last = newline.is_some() || bytes.is_empty();
            let part = &bytes[..newline.unwrap_or(bytes.len())];
            let len = part.len();
            let body = part.strip_suffix(b"\r").unwrap_or(part);
            // A CR at the end of one part is text only if more than the LF follows.
            let earlier = if held_return && len > 0 { visit(b"\r")? } else { None };
            held_return = body.len() < len;
            if let Some(cause) = earlier.or(visit(body)?) {
                return Err(self.error(cause));
            }
            self.skip(len);
            if is_last {
                // The LF, unless the file has ended.
                self.take_if(|_| true)?;
                return Ok(());
            }
        }
    }

    pub fn skip_line(&mut self) -> Result<()> {
        self.read_line(|_| Ok(None))
    }

    /// Moves past the line in which a record turned out bad.
    pub fn finish_line(&mut self) -> Result<()> {
        if self.within_line {
            self.skip_line()?;
        }
        Ok(())
    }

    /// Shows `visit` all that is left in whole `unit`s, and returns the number of bytes, which
    /// counts a last one that is not whole.
    pub fn read_to_end(
        &mut self,
        unit: usize,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<u64> {
        let mut offset = 0;
        loop {
            let with_place =
                |cause| read_error(cause, self.path, &format!("byte {offset} of its text"));
            let bytes = self.source.at_least(unit).map_err(with_place)?;
            let len = bytes.len() / unit * unit;
            if len == 0 {
                return Ok(offset + bytes.len() as u64);
            }
            visit(&bytes[..len])?;
            self.skip(len);
            offset += len as u64;
        }
    }
}
