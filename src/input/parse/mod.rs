//! From the decoded bytes of an input to its text and documents.
//!
//! The parsers stream, since a line or a document may be far larger than memory. That is why they
//! are our own: the crates for these formats hold a whole record. Tests compare them with those.

mod escapes;
mod jsonl;
mod letters;
mod lines;
mod records;
mod scanner;
mod sequences;
#[cfg(test)]
mod tests;
mod tokens;

use std::{cell::RefCell, path::Path};

use sufflux_em::Result;

use self::{
    jsonl::JsonLines,
    lines::Lines,
    records::Syntax,
    scanner::Scanner,
    sequences::{Fasta, Fastq},
};
pub use self::{
    letters::is_letter,
    records::SKIP_ADVICE,
    tokens::{partial_token, token_offsets},
};
use super::{kind::Format, lookahead::Lookahead, notes::Notes, opened::Opened, reading::Reading};

pub const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// The most bytes of a document's name.
pub const LONGEST_NAME: usize = 1 << 16;

/// The parts of a record, for a sink that writes it again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Record,
    /// The document as the format spells it: with its quotes, or its lines' ends.
    Text,
    /// A line among those of a FASTA record's text, which then goes on.
    Comment,
    Qualities,
    /// What follows the text or the qualities.
    Rest,
}

/// Sees every byte that a parser of records takes, but for a byte-order mark.
pub type Echo<'a> = &'a dyn Fn(&[u8]);

/// Takes what a parser finds.
pub trait Sink {
    /// The next bytes that the parser takes are of this part.
    fn begin(&mut self, _: Part) -> Result<()> {
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()>;

    /// The record is bad, and its text so far does not count.
    fn retract(&mut self) -> Result<()> {
        Ok(())
    }

    /// The text since the last call, which holds the separator, is a document.
    fn document(&mut self, _name: &[u8]) -> Result<()> {
        Ok(())
    }
}

/// For a text that has no documents.
impl<F: FnMut(&[u8]) -> Result<()>> Sink for F {
    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self(bytes)
    }
}

pub fn parse<'a>(
    opened: Opened<'a>,
    reading: &Reading,
    sink: &mut dyn Sink,
    echo: Option<Echo<'a>>,
    notes: &'a RefCell<Notes>,
) -> Result<()> {
    let format = opened.kind.format;
    let scanner = &mut Scanner::new(opened.bytes, opened.path, notes);
    let syntax: &dyn Syntax = match format {
        Format::Raw => return scanner.rest(1, |bytes| sink.text(bytes)).map(drop),
        Format::Tokens(bytes) => {
            return tokens::parse(scanner, opened.header, bytes, reading.separator, sink);
        }
        Format::Fasta => &Fasta(reading),
        Format::Fastq => &Fastq(reading),
        Format::Jsonl => &JsonLines::new(&reading.field),
        Format::Lines => &Lines(reading),
    };
    scanner.skip_byte_order_mark()?;
    scanner.echo = echo;
    let separator = format.separator(None).unwrap_or_default() as u8;
    records::parse(scanner, syntax, separator, reading.skip_bad, sink)
}

/// The name of a document that has none of its own.
fn numbered_name(path: &Path, number: u64) -> Vec<u8> {
    [path.as_os_str().as_encoded_bytes(), format!(":{number}").as_bytes()].concat()
}

/// What follows a byte-order mark and blank space.
pub fn trim_head(head: &[u8]) -> &[u8] {
    head.strip_prefix(BYTE_ORDER_MARK).unwrap_or(head).trim_ascii_start()
}

/// Whether a line is an object with a string in that field.
pub fn has_field(line: &[u8], field: &str) -> bool {
    let notes = RefCell::default();
    let scanner = &mut Scanner::new(Lookahead::new(trim_head(line)), Path::new(""), &notes);
    JsonLines::new(field).record(scanner, &mut |_: &[u8]| Ok(()), &mut None).is_ok()
}
