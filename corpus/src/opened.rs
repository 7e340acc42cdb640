//! What identifying an input hands to the parsers.

use std::path::Path;

use super::{header::Header, kind::Kind, lookahead::Lookahead, parse::Preamble};

/// An input, ready for the parser of its kind.
pub struct Opened<'a> {
    pub path: &'a Path,
    /// Its path below the INPUT.
    pub name: &'a Path,
    pub kind: Kind,
    /// Decompressed, and past any header.
    pub bytes: Lookahead<'a>,
    pub header: Option<Header>,
    pub preamble: Preamble,
    /// The bytes that the parser may take for records, beside the decompressor.
    pub memory: u64,
    /// The memory that its decompressor takes.
    pub window_bytes: u64,
    /// Whether it holds nothing, and so goes with any format.
    pub is_empty: bool,
    /// Whether the text goes on with another input.
    pub is_followed: bool,
}
