//! What identifying an input hands to the parsers.

use std::path::Path;

use sufflux_em::Result;

use super::csv;
use crate::{
    header::Header,
    kind::{Format, Kind},
    lookahead::Lookahead,
    reading::Reading,
};

/// An input, ready for the parser of its kind.
pub struct Opened<'a> {
    pub path: &'a Path,
    /// Its path below the INPUT.
    pub name: &'a Path,
    pub kind: Kind,
    /// The input's bytes, decompressed and past any header.
    pub bytes: Lookahead<'a>,
    pub header: Option<Header>,
    pub preamble: Preamble,
    /// The memory that the parser may take for records, beside the decompressor's.
    pub memory: u64,
    /// The memory that its decompressor takes.
    pub window_bytes: u64,
    /// Whether the input has no bytes, and so can be joined with any format.
    pub is_empty: bool,
    /// Whether another input follows it in the text.
    pub is_followed: bool,
}

/// What the start of a file says that all its records need: the header of a CSV or TSV file.
#[derive(Clone, Default)]
pub struct Preamble(pub(super) Option<csv::Header>);

impl Preamble {
    /// Whether a piece from the middle of a file of `format` needs the file's preamble.
    pub fn is_needed_by(format: Format) -> bool {
        matches!(format, Format::Csv | Format::Tsv)
    }

    /// Reads the preamble from the first bytes of an input, and consumes none.
    pub fn peek(opened: &mut Opened, reading: &Reading) -> Result<Self> {
        let format = opened.kind.format;
        if !Self::is_needed_by(format) {
            return Ok(Self(None));
        }
        csv::Header::peek(&mut opened.bytes, opened.path, format, reading).map(Self)
    }
}
