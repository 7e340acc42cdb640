//! Bare tokens with a table beside them that bounds their documents, as datatrove and Dolma save
//! them.
//!
//! In the text, each document is followed by a separator. That is the token of `--separator`, which
//! a document usually ends with already, or else the all-ones token. A separator within a document
//! splits the document.

mod ends;
mod read;
mod tool;
mod write;

use std::{
    fs::{self, File},
    io::Read,
};

use sufflux_em::{Result, unreadable};

use self::{ends::Ends, tool::other_length};
pub use self::{
    read::{decode, last_tokens},
    tool::{METADATA_EXTENSION, Tool},
    write::{check_writable, write_metadata, write_table},
};
use crate::{file::Input, kind::Format, parse::check_whole_tokens, reading::Reading};

/// How many bytes of Dolma's tokens are looked at to tell their width.
const WIDTH_SAMPLE_BYTES: u64 = 4096;
/// No vocabulary has more tokens than this.
const LARGEST_VOCABULARY: u32 = 1 << 20;

/// What is known of a token file with a table before it is read.
pub struct Examined {
    pub format: Format,
    /// The bytes of the table that have to be read again for every piece.
    pub table_bytes: u64,
    /// Whether the file has no documents. Nothing then tells the width of its tokens, so it can be
    /// joined with files of any width.
    pub is_empty: bool,
}

/// Examines `tokens`, if a table bounds their documents.
pub fn examine(tokens: &Input, reading: &Reading) -> Result<Option<Examined>> {
    let path = &tokens.path;
    let Some(tool) = Tool::of(path, reading) else { return Ok(None) };
    let table = &tool.table_path(path);
    let stated = reading.format.symbol_bytes();
    let (bytes, table_bytes) = match tool {
        Tool::Datatrove => {
            let count = ends::last_end(table).map_err(|cause| unreadable(table, cause))?;
            let fits = |bytes: &usize| count.checked_mul(*bytes as u64) == Some(tokens.len);
            let widths = stated.map_or(vec![2, 4], |bytes| vec![bytes]);
            (widths.into_iter().find(fits).ok_or_else(|| other_length(tokens, tool, count))?, 0)
        }
        Tool::Dolma => {
            let table_bytes = fs::metadata(table).map_err(|cause| unreadable(table, cause))?.len();
            (stated.map_or_else(|| guess_width(tokens), Ok)?, table_bytes)
        }
    };
    check_whole_tokens(path, tokens.len, bytes)?;
    let is_empty = tokens.len == 0 && !Ends::open(tool, path, 0)?.has_more()?;
    Ok(Some(Examined { format: Format::Bounded(bytes), table_bytes, is_empty }))
}

/// Dolma's table tells the width only in its last row, and is compressed. So the first tokens decide, and
/// reading fails if the last row disagrees.
fn guess_width(tokens: &Input) -> Result<usize> {
    let mut head = Vec::new();
    File::open(&tokens.path)
        .and_then(|file| file.take(WIDTH_SAMPLE_BYTES).read_to_end(&mut head))
        .map_err(|cause| unreadable(&tokens.path, cause))?;
    let (words, rest) = head.as_chunks();
    let is_token = |&word| u32::from_le_bytes(word) < LARGEST_VOCABULARY;
    Ok(if rest.is_empty() && words.iter().all(is_token) { 4 } else { 2 })
}
