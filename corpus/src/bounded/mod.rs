//! Bare tokens whose documents a table beside them bounds, as datatrove and Dolma save them.
//!
//! Each document is followed by a separator in the text. That is the token of `--separator`, which a
//! document usually ends with already, or else the all-ones token. A separator within a document splits it.

mod ends;
mod read;
mod tool;
mod write;

use std::{
    fs::{self, File},
    io::Read,
};

use sufflux_em::{Result, unreadable};

pub use self::{
    read::{decode, last_tokens},
    tool::{METADATA_EXTENSION, Tool},
    write::{check_writable, write_metadata, write_table},
};
use crate::{
    errors::bad_input, file::Input, kind::Format, parse::check_whole_tokens, reading::Reading,
};

/// The bytes of Dolma's tokens that tell their width.
const WIDTH_SAMPLE_BYTES: u64 = 4096;
/// No vocabulary has more tokens.
const LARGEST_VOCABULARY: u32 = 1 << 20;

/// The format of such tokens, and the bytes of their table that every piece has to read.
pub fn examine(tokens: &Input, reading: &Reading) -> Result<Option<(Format, u64)>> {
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
    Ok(Some((Format::Bounded(bytes), table_bytes)))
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

/// The error for tokens whose table counts `count` of them.
fn other_length(tokens: &Input, tool: Tool, count: u64) -> sufflux_em::Error {
    bad_input(format!(
        "{} has {} bytes, and {} counts {count} tokens; one is truncated or of another dataset, or the \
         tokens need another --input-format",
        tokens.path.display(),
        tokens.len,
        tool.table_path(&tokens.path).display(),
    ))
}
