//! Parquet, through the `parquet` crate.
//!
//! The [`footer`] gives the row groups, and [`blocks`] says which rows a piece has. A [`file`] yields them as
//! batches of the [`schema`], from [`pages`] that must fit the thread's memory.
//!
//! A copy follows one [`plan`]. Each row [`group`] is written into the [`output`], where the columns that only lose
//! rows pass through a [`filter`].

mod blocks;
mod file;
mod filter;
mod footer;
mod group;
mod header;
mod output;
mod pages;
mod plan;
mod rewrite;
mod schema;

use sufflux_em::{Result, scratch::Traffic};

use self::{
    file::{ParquetFile, READER_BYTES, numbers_of},
    footer::{Footer, GLANCE_BYTES, PARSED_FOOTER_FACTOR, Statistics},
    pages::Source,
    schema::BatchSchema,
};
pub use self::{output::join, rewrite::rewrite};
use super::{Table, documents::Documents};
use crate::{
    decompress::UNLIMITED_MEMORY,
    file::Input,
    notes::Notes,
    parse::Sink,
    piece::{Covered, Piece},
    reading::Reading,
    stream::Decoding,
};

pub fn examine(input: &Input, reading: &Reading) -> Result<Table> {
    let path = &input.path;
    let source = Source::open(path, UNLIMITED_MEMORY)?;
    let footer = Footer::find(&source.file, path)?;
    let footer_bytes = footer.len();
    let mut reader_bytes = PARSED_FOOTER_FACTOR * footer_bytes + READER_BYTES;
    if footer_bytes > GLANCE_BYTES {
        let schema =
            footer.glance_at_schema()?.map(|stored| BatchSchema::new(&stored, reading, path));
        let id_bytes = schema.transpose()?.and_then(|schema| schema.columns.id_bytes);
        return Ok(Table { footer_bytes, reader_bytes, id_bytes });
    }
    with_metadata(input, reading, Statistics::Skipped, |file| {
        for column in numbers_of(file.schema.columns.texts_and_id()) {
            reader_bytes += file.page_bytes(column)?;
        }
        Ok(Table { footer_bytes, reader_bytes, id_bytes: file.schema.columns.id_bytes })
    })
}

pub fn check_writable(input: &Input, reading: &Reading, drops_rows: bool) -> Result<u64> {
    with_metadata(input, reading, Statistics::Kept, |file| rewrite::check(file, drops_rows))
}

/// Opens a file for a `look` that reads no page, and so needs no limit on memory.
fn with_metadata<T>(
    input: &Input,
    reading: &Reading,
    statistics: Statistics,
    look: impl FnOnce(&ParquetFile) -> Result<T>,
) -> Result<T> {
    let traffic = &Traffic::default();
    let decoding = Decoding { reading, traffic, check: &|| Ok(()), memory: UNLIMITED_MEMORY };
    look(&ParquetFile::open(&input.path, decoding, statistics)?)
}

pub fn decode(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    advance: &dyn Fn(u64),
    sink: &mut dyn Sink,
) -> Result<(Covered, Notes)> {
    let file = &ParquetFile::open(&input.path, decoding, Statistics::Skipped)?;
    let blocks = file.blocks(piece)?;
    let columns = &file.schema.columns;
    let leaves = numbers_of(columns.texts_and_id());
    let mut documents = Documents::new(input, piece, columns, decoding.reading, sink)?;
    let all_rows: u64 = (0..file.metadata.num_row_groups()).map(|group| file.rows_in(group)).sum();
    let bytes_of = |rows| (u128::from(input.len) * u128::from(rows) / u128::from(all_rows)) as u64;
    for group in blocks.groups() {
        let mut batches = file.batches(group, blocks.rows_of(file, group), &leaves);
        while let Some(batch) = batches.next()? {
            let told = bytes_of(documents.read.lines);
            documents.take(&batch)?;
            advance(bytes_of(documents.read.lines) - told);
        }
    }
    Ok((blocks.covered(documents.read), documents.notes))
}

pub fn count_rows(input: &Input, piece: Piece, decoding: Decoding) -> Result<(Covered, Notes)> {
    let file = &ParquetFile::open(&input.path, decoding, Statistics::Skipped)?;
    Ok(file.whole_groups(piece)?.by_footer(file))
}
