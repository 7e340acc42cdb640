//! From the decoded bytes of an input to its text and documents.
//!
//! The parsers stream, since a line or a document may be far larger than memory. That is why they
//! are our own: the crates for these formats hold a whole record. Tests compare them with those.

mod escapes;
mod json;
mod jsonl;
mod letters;
mod lines;
mod records;
mod scanner;
mod sequences;
mod sink;
#[cfg(test)]
mod tests;
mod tokens;

use std::{cell::RefCell, path::Path};

use sufflux_em::Result;

#[cfg(feature = "cli")]
pub use self::records::SKIP_ADVICE;
use self::{
    jsonl::JsonLines,
    lines::Lines,
    records::Syntax,
    scanner::Scanner,
    sequences::{Fasta, Fastq},
};
pub use self::{
    letters::is_letter,
    scanner::{BYTE_ORDER_MARK, Bounds},
    sink::{LONGEST_NAME, OnConsumed, Part, Sink, numbered_name},
    tokens::{check_whole_tokens, token_offsets},
};
use super::{
    decompress::Edge,
    kind::Format,
    lookahead::Lookahead,
    notes::Notes,
    opened::Opened,
    piece::{Covered, Piece, Place},
    reading::Reading,
};

/// All of an input.
pub fn parse<'a>(
    opened: Opened<'a>,
    reading: &Reading,
    sink: &mut dyn Sink,
    on_consumed: Option<OnConsumed<'a>>,
    notes: &'a RefCell<Notes>,
) -> Result<Covered> {
    let bounds = Bounds { start: Piece::WHOLE.start, edge: &Edge::from(Piece::WHOLE.end) };
    parse_within(opened, bounds, reading, sink, on_consumed, notes)
}

pub fn parse_within<'a>(
    opened: Opened<'a>,
    bounds: Bounds<'a>,
    reading: &Reading,
    sink: &mut dyn Sink,
    on_consumed: Option<OnConsumed<'a>>,
    notes: &'a RefCell<Notes>,
) -> Result<Covered> {
    let format = opened.kind.format;
    let scanner = &mut Scanner::new(opened.bytes, bounds, opened.path, notes);
    let syntax: &dyn Syntax = match format {
        Format::Raw => {
            let start = scanner.position();
            let has_more = scanner.read_own(1, |bytes| sink.text(bytes))?;
            return Ok(scanner.covered(Some(start), has_more.then(|| scanner.position()), 0));
        }
        Format::Tokens(symbol_bytes) => {
            return tokens::parse(scanner, opened.header, symbol_bytes, reading.separator, sink);
        }
        Format::Fasta => &Fasta { reading },
        Format::Fastq => &Fastq { reading },
        Format::Jsonl => &JsonLines::new(&reading.field),
        Format::Lines => &Lines { rules: reading.rules },
    };
    if scanner.start() == Place::default() {
        scanner.skip_byte_order_mark()?;
    }
    scanner.on_consumed = on_consumed;
    let separator = format.separator(None).unwrap_or_default() as u8;
    records::parse(scanner, syntax, separator, reading.skip_bad, sink)
}

/// What follows a byte-order mark and blank space.
pub fn trim_head(head: &[u8]) -> &[u8] {
    head.strip_prefix(BYTE_ORDER_MARK).unwrap_or(head).trim_ascii_start()
}

/// Whether a line is an object with a string in that field.
pub fn has_field(line: &[u8], field: &str) -> bool {
    let notes = RefCell::default();
    let bounds = Bounds { start: Piece::WHOLE.start, edge: &Edge::from(Piece::WHOLE.end) };
    let scanner = &mut Scanner::new(Lookahead::new(trim_head(line)), bounds, Path::new(""), &notes);
    let mut discard = |_: &[u8]| Ok(());
    JsonLines::new(field).record(scanner, &mut discard, &mut None).is_ok()
}
