//! Inputs as users have them: collections of documents, perhaps compressed.
//!
//! The parsers stream, since a line or a document may be far larger than memory. That is why they
//! are our own: the crates for these formats hold a whole record. Tests compare them with those.

mod codec;
mod escapes;
mod jsonl;
mod kind;
mod scanner;
mod sequences;
#[cfg(test)]
mod tests;

use std::{io::BufRead, path::Path};

use serde::{Deserialize, Serialize};
use sufflux_em::Result;

pub use self::kind::{Codec, InputFormat, Kind, disguise};
use self::scanner::Scanner;

/// The most bytes of a document's name.
pub const LONGEST_NAME: usize = 1 << 16;

/// How inputs are to be read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reading {
    pub format: InputFormat,
    /// The field of JSON Lines that holds the text.
    pub field: String,
    pub keep_case: bool,
}

impl Default for Reading {
    fn default() -> Self {
        Self { format: InputFormat::Auto, field: "text".into(), keep_case: false }
    }
}

/// The parts of a record, for a sink that writes it again.
#[derive(Clone, Copy)]
pub enum Part {
    Record,
    /// The document as the format spells it: with its quotes, or its lines' ends.
    Text,
    Qualities,
    /// What follows either of those two.
    Rest,
}

/// Sees every byte that a parser takes, but for a byte-order mark.
pub type Echo<'a> = &'a dyn Fn(&[u8]);

/// Takes what a parser finds.
pub trait Sink {
    /// The next bytes that the parser takes are of this part.
    fn begin(&mut self, _: Part) -> Result<()> {
        Ok(())
    }
    fn text(&mut self, bytes: &[u8]) -> Result<()>;
    /// The text since the last call, which holds the separator, is a document.
    fn document(&mut self, name: &[u8]) -> Result<()>;
}

/// Decodes one input, with at most `memory` bytes for its compression window. Returns the number
/// of lone surrogates that were replaced.
pub fn decode(
    source: &mut dyn BufRead,
    (path, kind): (&Path, Kind),
    reading: &Reading,
    memory: u64,
    sink: &mut dyn Sink,
    echo: Option<Echo>,
) -> Result<u64> {
    let scanner = &mut Scanner::new(codec::open(source, path, kind, memory)?, path);
    if kind.format == InputFormat::Raw {
        return scanner.rest(|bytes| sink.text(bytes)).map(|()| 0);
    }
    scanner.skip_byte_order_mark()?;
    scanner.echo = echo;
    match kind.format {
        InputFormat::Jsonl => return jsonl::parse(scanner, reading.field.as_bytes(), sink),
        InputFormat::Fasta => sequences::fasta(scanner, reading.keep_case, sink)?,
        InputFormat::Fastq => sequences::fastq(scanner, reading.keep_case, sink)?,
        _ => {
            while scanner.peek()?.is_some() {
                let name = scanner.place();
                sink.begin(Part::Record)?;
                sink.begin(Part::Text)?;
                scanner.line(|bytes| sink.text(bytes).map(|()| None))?;
                sink.begin(Part::Rest)?;
                sink.text(b"\n")?;
                sink.document(name.as_bytes())?;
            }
        }
    }
    Ok(0)
}
