//! Reading an input by bytes and by parts of lines, and knowing the place for an error.

use std::{fmt::Display, io::BufRead, path::Path};

use sufflux_em::{Error, ErrorKind, Result};

use super::{Echo, codec::explain};

/// What is wrong with some bytes, if anything.
pub type Objection = Option<String>;

pub struct Scanner<'a> {
    source: Box<dyn BufRead + 'a>,
    path: &'a Path,
    line: u64,
    pub echo: Option<Echo<'a>>,
}

impl<'a> Scanner<'a> {
    pub fn new(source: Box<dyn BufRead + 'a>, path: &'a Path) -> Self {
        Self { source, path, line: 1, echo: None }
    }

    /// The name of a document that has none of its own, and is on this line.
    pub fn place(&self) -> String {
        format!("{}:{}", self.path.display(), self.line)
    }

    pub fn error(&self, cause: impl Display) -> Error {
        Error::new(
            ErrorKind::Input,
            format!("{}, line {}: {cause}", self.path.display(), self.line),
        )
    }

    /// Some of the next bytes, and none only at the end.
    pub fn ahead(&mut self) -> Result<&[u8]> {
        let (path, line) = (self.path, self.line);
        self.source.fill_buf().map_err(|cause| explain(cause, path, &format!("line {line}")))
    }

    /// Passes over bytes that `ahead` gave, none of which ends a line.
    pub fn skip(&mut self, count: usize) {
        if let Some(echo) = self.echo.filter(|_| count > 0) {
            // The bytes are in the buffer, so nothing is read and nothing fails.
            self.source.fill_buf().into_iter().for_each(|bytes| echo(&bytes[..count]));
        }
        self.source.consume(count);
    }

    pub fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.ahead()?.first().copied())
    }

    /// Takes the next byte if it is wanted.
    pub fn take(&mut self, wanted: impl FnOnce(u8) -> bool) -> Result<Option<u8>> {
        let byte = self.peek()?.filter(|&byte| wanted(byte));
        self.skip(byte.is_some().into());
        self.line += u64::from(byte == Some(b'\n'));
        Ok(byte)
    }

    pub fn skip_all(&mut self, wanted: impl Fn(u8) -> bool) -> Result<()> {
        while self.take(&wanted)?.is_some() {}
        Ok(())
    }

    /// Skips UTF-8's mark, and refuses UTF-16.
    pub fn skip_byte_order_mark(&mut self) -> Result<()> {
        match self.ahead()? {
            [0xEF, 0xBB, 0xBF, ..] => self.skip(3),
            [0xFF, 0xFE, ..]
            | [0xFE, 0xFF, ..]
            | [1..=255, 0, 1..=255, 0, ..]
            | [0, 1..=255, 0, 1..=255, ..]
            | [0, 0, 0xFE, 0xFF, ..] => {
                return Err(self.error("the text is UTF-16 or UTF-32; convert it to UTF-8"));
            }
            _ => {}
        }
        Ok(())
    }

    /// Shows `visit` the rest of the line in parts, without its LF or CRLF, and moves past it.
    pub fn line(&mut self, mut visit: impl FnMut(&[u8]) -> Result<Objection>) -> Result<()> {
        let mut held_return = false;
        loop {
            let bytes = self.ahead()?;
            let newline = memchr::memchr(b'\n', bytes);
            let (part, last) =
                (&bytes[..newline.unwrap_or(bytes.len())], newline.is_some() || bytes.is_empty());
            // A CR at the end of one part is text only if more than the LF follows.
            let (len, body) = (part.len(), part.strip_suffix(b"\r").unwrap_or(part));
            let earlier = if held_return && len > 0 { visit(b"\r")? } else { None };
            held_return = body.len() < len;
            if let Some(cause) = earlier.or(visit(body)?) {
                return Err(self.error(cause));
            }
            self.skip(len);
            if last {
                return self.take(|_| true).map(drop);
            }
        }
    }

    /// Shows `visit` all that is left.
    pub fn rest(&mut self, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let (path, mut offset) = (self.path, 0);
        loop {
            let bytes = self
                .source
                .fill_buf()
                .map_err(|cause| explain(cause, path, &format!("byte {offset} of its text")))?;
            let len @ 1.. = bytes.len() else { return Ok(()) };
            visit(bytes)?;
            self.skip(len);
            offset += len;
        }
    }
}
