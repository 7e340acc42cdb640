//! Parquet and Arrow. Both are read and written as Arrow's record batches, with one document in each row.
//!
//! [`parquet`] and [`ipc`] turn a file into batches and batches into a file. The other modules serve both
//! formats: [`columns`] finds the text and the id in a schema, [`documents`] gives the rows of a batch to a
//! sink, and [`edit`] cuts, marks or drops rows.

mod columns;
mod dataset;
mod documents;
mod edit;
mod errors;
mod ipc;
mod names;
mod nested;
mod parquet;
mod texts;
mod tokens;

use std::{io::Write, path::PathBuf};

use sufflux_em::Result;

pub use self::dataset::{dataset_file_copy, dataset_files};
use super::{
    edit::Editor,
    errors::bad_input,
    file::{Input, Reach},
    kind::{Format, Kind},
    notes::Notes,
    parse::Sink,
    piece::{Covered, Piece},
    reading::Reading,
    stream::Decoding,
};

/// What examining a file has found.
pub struct Table {
    /// The bytes that every piece of the file has to read.
    pub footer_bytes: u64,
    /// The memory that one thread needs to read the file.
    pub reader_bytes: u64,
    /// If the text's column holds lists of token ids: the bytes of a symbol.
    pub id_bytes: Option<usize>,
}

/// Checks a file's metadata, and that it has the text's column. `kind` is what the flags and the name say.
pub fn examine(input: &Input, kind: Kind, reading: &Reading) -> Result<Table> {
    let (label, format) = (input.label(), kind.format);
    if input.reach == Reach::Stream {
        return Err(bad_input(format!(
            "{label} is a stream, and {format} is not read in order; save it as a file"
        )));
    }
    if let Some(codec) = kind.codec {
        return Err(bad_input(format!(
            "{label} is {format} in {codec}, and {format} is not read in order; decompress it first"
        )));
    }
    match format {
        Format::Arrow => ipc::examine(input, reading),
        _ => parquet::examine(input, reading),
    }
}

/// Gives `sink` the rows of a piece. `advance` is told of their share of the file's bytes.
pub fn decode(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    advance: &dyn Fn(u64),
    sink: &mut dyn Sink,
) -> Result<(Covered, Notes)> {
    match input.kind.format {
        Format::Arrow => ipc::decode(input, piece, decoding, advance, sink),
        _ => parquet::decode(input, piece, decoding, advance, sink),
    }
}

/// What `rewrite` would cover of a piece, by the file's metadata alone.
pub fn count_rows(input: &Input, piece: Piece, decoding: Decoding) -> Result<(Covered, Notes)> {
    match input.kind.format {
        Format::Arrow => ipc::count_rows(input, piece, decoding),
        _ => parquet::count_rows(input, piece, decoding),
    }
}

/// Fails if `rewrite` could not write some column of the file. Returns the memory that one thread needs to
/// read and rewrite the file.
/// A job that `drops_rows` has to decode all columns of Parquet.
pub fn check_writable(input: &Input, reading: &Reading, drops_rows: bool) -> Result<u64> {
    match input.kind.format {
        Format::Arrow => ipc::check_writable(input, reading),
        _ => parquet::check_writable(input, reading, drops_rows),
    }
}

/// Writes the edited rows of a piece to `out`, as a complete file of the input's format.
pub fn rewrite(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    editor: &mut dyn Editor,
    out: &mut (dyn Write + Send),
) -> Result<(Covered, Notes)> {
    match input.kind.format {
        Format::Arrow => ipc::rewrite(input, piece, decoding, editor, out),
        _ => parquet::rewrite(input, piece, decoding, editor, out),
    }
}

/// Joins the files that `rewrite` has made of an input's pieces, in order, into one. There is at least one part.
pub fn join(
    input: &Input,
    parts: &[PathBuf],
    decoding: Decoding,
    out: &mut (dyn Write + Send),
) -> Result<()> {
    match input.kind.format {
        Format::Arrow => ipc::join(input, parts, decoding, out),
        _ => parquet::join(input, parts, decoding, out),
    }
}
