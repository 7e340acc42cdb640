//! From the decoded bytes of an input to its text and documents.
//!
//! The parsers stream, since a line or a document may be far larger than memory. That is why they
//! are our own: the crates for these formats hold a whole record. Tests compare them with those.

mod escapes;
mod json;
mod json_field;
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
mod utf8;
mod whole_file;

use std::cell::RefCell;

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
    scanner::{BYTE_ORDER_MARK, Bounds},
    sink::{LONGEST_NAME, OnConsumed, Part, Sink, numbered_name},
    tokens::{Widening, check_whole_tokens},
};
use super::{
    decompress::Edge,
    errors::unreadable,
    kind::Format,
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
            let adds_end = opened.is_followed && reading.separates_files();
            let separator = reading.separator;
            return tokens::parse(scanner, opened.header, symbol_bytes, separator, adds_end, sink);
        }
        Format::Files => {
            scanner.on_consumed = on_consumed;
            return whole_file::parse(scanner, opened.name, reading, sink);
        }
        Format::Parquet
        | Format::Arrow
        | Format::Megatron(_)
        | Format::Csv
        | Format::Tsv
        | Format::Json
        | Format::Wet => {
            return Err(unreadable(opened.path, format!("{format} is not read from start to end")));
        }
        Format::Fasta => &Fasta { reading },
        Format::Fastq => &Fastq { reading },
        Format::Jsonl => &JsonLines::new(reading),
        Format::Lines => &Lines { reading },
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

/// Whether a line is an object with text in the field.
pub fn has_field(line: &[u8], reading: &Reading) -> bool {
    let discard = &mut |_: &[u8]| Ok(());
    let parse = |scanner: &mut Scanner| JsonLines::new(reading).record(scanner, discard, &mut None);
    Scanner::accepts(trim_head(line), parse)
}

/// What the start of a file says that all its records need, such as the columns of a CSV file.
#[derive(Clone, Default)]
pub struct Preamble;

impl Preamble {
    /// Whether a piece from the middle of a file of `format` needs the file's preamble.
    pub fn is_needed_by(format: Format) -> bool {
        matches!(format, Format::Csv | Format::Tsv)
    }

    /// Looks at the first bytes of an input, and consumes none.
    pub fn peek(_: &mut Opened, _: &Reading) -> Result<Self> {
        Ok(Self)
    }
}

/// If the text's field in the first records is a list of token ids: the bytes of a symbol. It consumes nothing.
pub fn id_bytes(_: &mut Opened, _: &Reading) -> Result<Option<usize>> {
    Ok(None)
}

/// Whether a piece from the middle of a file of `format` can find its first record.
pub fn can_begin_anywhere(format: Format) -> bool {
    !matches!(format, Format::Files | Format::Json)
}
