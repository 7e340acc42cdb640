//! Parquet and Arrow. Both are read and written as Arrow's record batches, with one document in each row.
//!
//! [`parquet`] and [`ipc`] each implement a [`TableFile`]. The other modules serve both formats: [`columns`] finds
//! the text and the id in a schema, [`documents`] gives the rows of a batch to a sink, and [`edit`] cuts, marks or
//! drops rows.

mod columns;
mod dataset;
mod documents;
mod edit;
mod errors;
mod file;
mod ipc;
mod names;
mod nested;
mod parquet;
mod texts;
mod tokens;

use std::{io::Write, ops::Range, path::PathBuf};

use sufflux_em::{Result, allocator};

use self::{
    columns::Leaf,
    documents::Documents,
    edit::Editing,
    errors::unwritable,
    file::{Purpose, TableFile, unlimited},
    tokens::TokenSample,
};
pub use self::{
    dataset::{dataset_file_copy, dataset_files},
    file::Table,
};
use super::{
    edit::Editor,
    errors::bad_input,
    file::{Input, Reach},
    kind::{Format, Kind},
    notes::{Notes, Topic},
    parse::Sink,
    piece::{Counts, Covered, Piece},
    reading::Reading,
    stream::Decoding,
};

/// Checks a file's metadata, and that it has the text's column. `kind` is what the flags and the name say.
pub fn examine(input: &Input, kind: Kind, reading: &Reading) -> Result<Table> {
    let (label, format) = (input.label(), kind.format);
    let refuse = |what: &str, advice| {
        Err(bad_input(format!("{label} is {what}, and {format} is not read in order; {advice}")))
    };
    match kind.codec {
        _ if input.reach == Reach::Stream => refuse("a stream", "save it as a file"),
        Some(codec) => refuse(&format!("{format} in {codec}"), "decompress it first"),
        None if format == Format::Arrow => ipc::examine(&input.path, reading),
        None => parquet::examine(&input.path, reading),
    }
}

/// Opens a file for `work`. The memory that the libraries took is then returned to the system.
fn with_file<T>(
    input: &Input,
    decoding: Decoding,
    purpose: Purpose,
    work: impl FnOnce(&dyn TableFile) -> Result<T>,
) -> Result<T> {
    let result = match input.kind.format {
        Format::Arrow => work(&ipc::ArrowFile::open(&input.path, decoding)?),
        _ => work(&parquet::ParquetFile::open(&input.path, decoding, purpose)?),
    };
    allocator::trim(decoding.memory.min(input.reader_bytes + input.len) as usize);
    result
}

/// Gives `sink` the rows of a piece. `advance` is told of their share of the file's bytes.
pub fn decode(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    advance: &dyn Fn(u64),
    sink: &mut dyn Sink,
) -> Result<(Covered, Notes)> {
    with_file(input, decoding, Purpose::Reading, |file| {
        let columns = file.columns();
        let (rows, offsets) = file.blocks(piece, Purpose::Reading)?;
        let [start, end] = offsets.map(|offset| offset.unwrap_or(input.len));
        let (all_bytes, all_rows) = (end.saturating_sub(start), rows.end - rows.start);
        let bytes_of = |rows| u128::from(all_bytes) * u128::from(rows) / u128::from(all_rows);
        let mut documents = Documents::new(input, piece, columns, decoding.reading, sink)?;
        file.read(rows, &columns.texts_and_id(), &mut |batch| {
            let told = bytes_of(documents.read.lines);
            documents.take(&batch)?;
            advance((bytes_of(documents.read.lines) - told) as u64);
            Ok(true)
        })?;
        Ok((Covered::of_table(piece, offsets, documents.read), documents.notes))
    })
}

/// What `rewrite` would cover of a piece, by the file's metadata alone.
pub fn count_rows(input: &Input, piece: Piece, decoding: Decoding) -> Result<(Covered, Notes)> {
    with_file(input, decoding, Purpose::Reading, |file| {
        Ok(rows_to_rewrite(file, input, piece, decoding.reading)?.1)
    })
}

/// Writes the edited rows of a piece to `out`, as a complete file of the input's format.
pub fn rewrite(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    editor: &mut dyn Editor,
    out: &mut (dyn Write + Send),
) -> Result<(Covered, Notes)> {
    with_file(input, decoding, Purpose::Rewriting, |file| {
        let (rows, covered) = rows_to_rewrite(file, input, piece, decoding.reading)?;
        let lists = lists_to_cut(file, decoding.reading, |_| true)?;
        let mut editing = Editing::new(input, file.columns(), decoding.reading, lists, editor);
        file.rewrite(rows, &mut editing, out).map(|()| covered)
    })
}

/// The rows that `rewrite` takes of a piece, and its result.
fn rows_to_rewrite(
    file: &dyn TableFile,
    input: &Input,
    piece: Piece,
    reading: &Reading,
) -> Result<(Range<u64>, (Covered, Notes))> {
    let (rows, offsets) = file.blocks(piece, Purpose::Rewriting)?;
    let count = rows.end - rows.start;
    let mut notes = Notes::default();
    if let Some(name) = &reading.annotation
        && file.columns().all.iter().any(|leaf| leaf.root() == name)
    {
        notes.add_in_line(Topic::Replaced(name.clone()), count, &input.path, None, None);
    }
    let read = Counts { bytes: 0, lines: count, documents: count };
    Ok((rows, (Covered::of_table(piece, offsets, read), notes)))
}

/// If token ids are cut: the leaves that pass `is_candidate`, and lie in a list with an item for each token.
fn lists_to_cut(
    file: &dyn TableFile,
    reading: &Reading,
    is_candidate: impl Fn(&Leaf) -> bool,
) -> Result<Vec<Leaf>> {
    let columns = file.columns();
    let lists: Vec<_> =
        columns.all.iter().filter(|leaf| leaf.is_in_list() && is_candidate(leaf)).collect();
    if columns.id_bytes.is_none() || reading.annotation.is_some() || lists.is_empty() {
        return Ok(Vec::new());
    }
    let mut sample = TokenSample::new(&lists);
    let leaves: Vec<_> = lists.iter().copied().chain(&columns.texts).collect();
    file.read(0..u64::MAX, &leaves, &mut |batch| Ok(sample.add(&batch, columns, reading)))?;
    Ok(sample.into_parallel())
}

/// Fails if `rewrite` could not write some column of the file. Returns the memory that `rewrite` needs beyond the
/// input's `reader_bytes`. A job that `drops_rows` has to decode all columns of Parquet.
pub fn check_writable(input: &Input, reading: &Reading, drops_rows: bool) -> Result<u64> {
    with_file(input, unlimited(reading), Purpose::Rewriting, |file| {
        if let Some(leaf) = lists_to_cut(file, reading, |leaf| !leaf.can_shrink())?.first() {
            let cause =
                "it is no plain list of variable length, so tokens cannot be cut; use --annotate";
            return Err(unwritable(&input.path, &leaf.name(), cause));
        }
        Ok(file.check_writable(drops_rows)?.saturating_sub(input.reader_bytes))
    })
}

/// Joins the files that `rewrite` has made of an input's pieces, in order, into one. There is at least one part.
pub fn join(
    input: &Input,
    parts: &[PathBuf],
    decoding: Decoding,
    out: &mut (dyn Write + Send),
) -> Result<()> {
    match input.kind.format {
        Format::Arrow => ipc::join(&input.path, parts, decoding, out),
        _ => parquet::join(&input.path, parts, decoding, out),
    }
}
