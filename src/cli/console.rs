//! Results on standard output, lines on standard error, and making a user's bytes fit to print.

use std::{
    fmt::{self, Display},
    io::{self, BufWriter, Stdout, Write},
    path::Path,
};

use serde_json::Value;

use super::Result;
use crate::api::{
    Error, ErrorKind,
    command::{confirm_stdout, printable},
};

/// The capacity of a pipe.
const BUFFER_BYTES: usize = 64 << 10;

/// Buffered standard output. Its errors say that it was standard output that failed.
pub struct Output {
    out: BufWriter<Stdout>,
    /// Whether a write has failed because its reader went away.
    is_unread: bool,
}

impl Output {
    pub fn new() -> Self {
        Self { out: BufWriter::with_capacity(BUFFER_BYTES, io::stdout()), is_unread: false }
    }

    pub fn write(&mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let result = write(&mut self.out);
        self.is_unread |=
            result.as_ref().is_err_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe);
        result.map_err(|cause| Error::io("write", Path::new("standard output"), cause))
    }

    /// Lets `write!` be used on an `Output`.
    pub fn write_fmt(&mut self, text: fmt::Arguments) -> Result<()> {
        self.write(|out| out.write_fmt(text))
    }

    pub fn finish(&mut self) -> Result<()> {
        self.write(|out| {
            out.flush()?;
            confirm_stdout()
        })
    }

    /// Calls `write` unless the reader has gone away. A broken pipe is no error, since a reader such as `head`
    /// may have seen enough.
    pub fn while_read(&mut self, write: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let result = if self.is_unread { Ok(()) } else { write(self) };
        if self.is_unread { Ok(()) } else { result }
    }
}

/// Prints a line on standard error in one write, so that the lines of several ranks do not mix.
/// Unlike `eprintln!`,
/// this survives a reader that has gone away: a lost log is no reason to lose a build.
pub fn line(text: impl Display) {
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

pub fn warning(message: impl Display) {
    line(format_args!("warning: {}", printable(&message.to_string())));
}

pub fn error(message: impl Display) {
    line(format_args!("error: {}", printable(&message.to_string())));
}

/// Prints why a command has ended. A stop that was asked for is no error.
pub fn ending(cause: &Error) {
    if cause.kind() == ErrorKind::Stopped { line(cause) } else { error(cause) }
}

/// Escapes control characters, backslashes and invalid UTF-8. The result is safe for a terminal and for a
/// tab-separated column.
pub fn escaped(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if character.is_control() || character == '\\' {
                let mut bytes = [0; 4];
                text += &character.encode_utf8(&mut bytes).as_bytes().escape_ascii().to_string();
            } else {
                text.push(character);
            }
        }
        text += &chunk.invalid().escape_ascii().to_string();
    }
    text
}

/// BED's first column cannot be empty, so a document with no name is called after the position of its start.
pub fn bed_name(name: &[u8], start: u64) -> String {
    if name.trim_ascii().is_empty() { format!("unnamed@{start}") } else { escaped(name) }
}

/// The inverse of `escaped`. Returns `None` if `escaped` never gives `text`.
pub fn unescaped(text: &[u8]) -> Option<Vec<u8>> {
    let mut rest = text.iter().copied();
    let mut bytes = Vec::new();
    while let Some(byte) = rest.next() {
        bytes.push(match (byte == b'\\').then(|| rest.next()) {
            None => byte,
            Some(Some(b'n')) => b'\n',
            Some(Some(b'r')) => b'\r',
            Some(Some(b't')) => b'\t',
            Some(Some(b'x')) => {
                let digits = [rest.next()?, rest.next()?];
                u8::from_str_radix(str::from_utf8(&digits).ok()?, 16).ok()?
            }
            Some(other) => other?,
        });
    }
    (escaped(&bytes).as_bytes() == text).then_some(bytes)
}

/// `value` as one line of JSON that is safe for a terminal. This also escapes the control characters that JSON
/// allows.
pub fn json_text(value: &Value) -> String {
    let text = value.to_string();
    if !text.contains(char::is_control) {
        return text;
    }
    let escape = |character: char| match character.is_control() {
        true => format!("\\u{:04x}", u32::from(character)),
        false => character.into(),
    };
    text.chars().map(escape).collect()
}
