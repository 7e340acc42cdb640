//! Arrow's stream and file forms, through the `arrow-ipc` crate.
//!
//! [`messages`] finds the batches of a file, [`batches`] decodes those of a piece, and [`rewrite`](mod@rewrite)
//! makes a copy.

mod batches;
mod messages;
mod rewrite;

use sufflux_em::Result;

pub use self::rewrite::{check_writable, join, rewrite};
use self::{
    batches::{Decoder, Usage, survey, walk},
    messages::IpcFile,
};
use super::{Table, columns::Columns, documents::Documents, edit::replacement_notes};
use crate::{
    file::Input,
    notes::Notes,
    parse::Sink,
    piece::{Counts, Covered, Piece},
    reading::Reading,
    stream::Decoding,
};

/// The top-level columns with the text and the id.
fn roots_of(columns: &Columns) -> Vec<usize> {
    let mut roots: Vec<_> = columns.texts_and_id().map(|leaf| leaf.root).collect();
    roots.sort_unstable();
    roots.dedup();
    roots
}

pub fn examine(input: &Input, reading: &Reading) -> Result<Table> {
    let file = &IpcFile::open(&input.path)?;
    let columns = Columns::find(&file.schema, reading, file.path)?;
    let survey = survey(file, Usage { columns: Some(&roots_of(&columns)), copies: 1 })?;
    Ok(Table {
        footer_bytes: survey.shared_bytes,
        reader_bytes: survey.memory,
        id_bytes: columns.id_bytes,
    })
}

pub fn decode(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    advance: &dyn Fn(u64),
    sink: &mut dyn Sink,
) -> Result<(Covered, Notes)> {
    let file = &IpcFile::open(&input.path)?;
    let columns = &Columns::find(&file.schema, decoding.reading, file.path)?;
    let roots = roots_of(columns);
    let mut decoder = Decoder::new(file, Usage { columns: Some(&roots), copies: 1 }, decoding);
    let mut documents = Documents::new(input, piece, columns, decoding.reading, sink)?;
    let covered = walk(file, piece, decoding, |message| {
        if let Some(batch) = decoder.decode(message)? {
            documents.take(&batch)?;
            advance(message.len());
        }
        Ok(true)
    })?;
    Ok((covered(documents.read), documents.notes))
}

pub fn count_rows(input: &Input, piece: Piece, decoding: Decoding) -> Result<(Covered, Notes)> {
    let file = &IpcFile::open(&input.path)?;
    let mut rows = 0u64;
    let covered = walk(file, piece, decoding, |message| {
        rows = rows.saturating_add(if message.is_dictionary() { 0 } else { message.rows() });
        Ok(true)
    })?;
    let notes = replacement_notes(&file.schema, decoding.reading, rows, file.path);
    Ok((covered(Counts { bytes: 0, lines: rows, documents: rows }), notes))
}
