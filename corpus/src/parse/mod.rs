//! From the decoded bytes of an input to its text and documents, and back.
//!
//! A record of [`json`], [`csv`] or [`wet`] is parsed [`whole`], and so must fit the memory ([`hold`]). The
//! other formats stream, since a chromosome or a file may be far larger than memory. Their parsers are our own,
//! because the crates for those formats hold a whole record. Tests compare the parsers with such crates.
//!
//! A parser gives what it finds to a [`Sink`]. [`RecordWriter`] is the sink that writes the input again.

mod csv;
mod hold;
mod json;
mod letters;
mod lines;
mod opened;
mod records;
mod scanner;
mod sequences;
mod sink;
mod streamed_text;
#[cfg(test)]
mod tests;
mod tokens;
mod utf8;
mod wet;
mod whole;
mod whole_file;
mod writer;

use std::cell::RefCell;

use sufflux_em::Result;

pub use self::{
    json::{has_field, id_bytes},
    opened::{Opened, Preamble},
    scanner::Bounds,
    sink::{LONGEST_NAME, Part, Sink, numbered_name},
    tokens::{Widening, check_whole_tokens},
    wet::{LONGEST_WARC_HEADER, warc_block_len},
    whole::WholeRecord,
    writer::RecordWriter,
};
use self::{
    lines::Lines,
    records::Records,
    scanner::Scanner,
    sequences::{Fasta, Fastq},
    wet::Wet,
};
use super::{
    decompress::Edge,
    errors::unreadable,
    kind::Format,
    notes::Notes,
    piece::{Covered, Piece, Place},
    reading::Reading,
};

/// Parses all of an input.
pub fn parse<'a>(
    opened: Opened<'a>,
    reading: &Reading,
    sink: &mut dyn Sink,
    notes: &'a RefCell<Notes>,
) -> Result<Covered> {
    let bounds = Bounds { start: Piece::WHOLE.start, edge: &Edge::from(Piece::WHOLE.end) };
    parse_within(opened, bounds, reading, sink, notes)
}

/// Parses the piece of an input that lies within `bounds`.
pub fn parse_within<'a>(
    mut opened: Opened<'a>,
    bounds: Bounds<'a>,
    reading: &Reading,
    sink: &mut dyn Sink,
    notes: &'a RefCell<Notes>,
) -> Result<Covered> {
    let is_at_file_start = bounds.start.place() == Place::default();
    // A file of patterns gets its format only after it was opened.
    if is_at_file_start && opened.preamble.0.is_none() {
        opened.preamble = Preamble::peek(&mut opened, reading)?;
    }
    let Opened { path, kind, bytes, memory, .. } = opened;
    let format = kind.format;
    if !format.has_records() {
        // Raw bytes and tokens have no syntax, and so no source bytes for the scanner to pass on.
        let no_sink = &mut |_: &[u8]| Ok(());
        let scanner = &mut Scanner::new(bytes, bounds, path, memory, notes, no_sink);
        if let Format::Tokens(symbol_bytes) = format {
            let adds_end = opened.is_followed && reading.separates_files();
            let separator = reading.separator;
            return tokens::parse(scanner, opened.header, symbol_bytes, separator, adds_end, sink);
        }
        let start = scanner.position();
        let has_more = scanner.read_own(1, |bytes| sink.text(bytes))?;
        return Ok(scanner.covered(Some(start), has_more.then(|| scanner.position()), 0));
    }

    let scanner = &mut Scanner::new(bytes, bounds, path, memory, notes, sink);
    if scanner.is_guessing() && !can_begin_anywhere(format) {
        // The file's first piece has all its records.
        return Ok(scanner.covered(None, None, 0));
    }
    if is_at_file_start && format != Format::Files && opened.preamble.0.is_none() {
        scanner.skip_byte_order_mark()?;
    }
    let separator = kind.separator(None).unwrap_or_default().to_le_bytes();
    let records = Records::new(&separator[..kind.symbol_bytes()], reading.skip_bad);
    match format {
        Format::Fasta => records.take_all(scanner, &mut Fasta { reading }),
        Format::Fastq => records.take_all(scanner, &mut Fastq { reading }),
        Format::Lines => records.take_all(scanner, &mut Lines { reading }),
        Format::Files => whole_file::parse(scanner, opened.name, reading, records),
        Format::Jsonl | Format::Json => json::parse(scanner, kind, reading, records),
        Format::Csv | Format::Tsv => match &opened.preamble.0 {
            Some(header) => csv::parse(scanner, header, reading, records),
            None => Ok(scanner.covered(is_at_file_start.then_some(0), None, 0)),
        },
        Format::Wet => records.take_all(scanner, &mut Wet::new(reading)),
        _ => Err(unreadable(path, format!("{format} is not read from start to end"))),
    }
}

/// Whether a piece from the middle of a file of `format` can find its first record.
pub fn can_begin_anywhere(format: Format) -> bool {
    !matches!(format, Format::Files | Format::Json)
}
