//! What identifying an input hands to the parsers.

use std::path::Path;

use super::{header::Header, kind::Kind, lookahead::Lookahead, parse::Preamble};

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
