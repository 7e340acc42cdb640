//! Writing the edited copy of a file, and checking beforehand that it can be written.

use std::io::{self, Write};

use parquet::basic::CompressionCodec;
use sufflux_em::Result;

use super::{
    file::{ParquetFile, numbers_of},
    filter::VALUE_COPIES,
    footer::Statistics,
    group::GroupCopy,
    output::{Output, metadata_of_copy},
    plan::{LEAST_PAGE_BYTES, Plan, stored_leaves, writer_bytes},
};
use crate::{
    edit::Editor,
    file::Input,
    notes::Notes,
    piece::{Covered, Piece},
    stream::Decoding,
    tables::{errors::unwritable, tokens::check_can_shrink},
};

/// The writer's pages take up to one part in this many of the memory.
const GROWTH_DIVISOR: u64 = 7;

/// Fails if some column cannot be written. Returns the memory for one thread.
pub fn check(file: &ParquetFile) -> Result<u64> {
    let reading = file.decoding.reading;
    let columns = &file.schema.columns;
    let mut chunks = file.metadata.row_groups().iter().flat_map(|group| group.columns());
    if let Some(chunk) = chunks.find(|chunk| chunk.compression_codec() == CompressionCodec::LZO) {
        return Err(unwritable(
            file.path,
            &chunk.column_path().string(),
            "it is compressed with LZO",
        ));
    }
    if columns.id_bytes.is_some() && reading.annotation.is_none() {
        check_can_shrink(&stored_leaves(file)[columns.texts[0].index], file.path)?;
    }
    let like =
        metadata_of_copy(file.metadata.file_metadata(), reading.annotation.as_deref(), file.path)?;
    Output::new(file.path, like, &mut io::sink())?.finish()?;

    let texts = numbers_of(&columns.texts);
    let (mut text_pages, mut other_pages) = (0, 0);
    for column in 0..file.metadata.file_metadata().schema_descr().num_columns() {
        match file.page_bytes(column)? {
            bytes if texts.contains(&column) => text_pages += bytes,
            bytes => other_pages = other_pages.max(bytes),
        }
    }
    let mean_rows = (0..file.metadata.num_row_groups()).map(|group| file.row_bytes(group, &texts));
    let rows = VALUE_COPIES * mean_rows.max().unwrap_or(0).min(text_pages);
    file.source.reserve(writer_bytes(file, texts.len(), LEAST_PAGE_BYTES), "writing its copy")?;
    file.source.share_with_buffer();
    // Where there is more memory, the writer's pages are larger.
    let needed = file.source.needed_with(text_pages + other_pages + rows);
    Ok(needed + needed / GROWTH_DIVISOR)
}

pub fn rewrite(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    editor: &mut dyn Editor,
    out: &mut (dyn Write + Send),
) -> Result<(Covered, Notes)> {
    let file = &ParquetFile::open(&input.path, decoding, Statistics::Kept)?;
    let blocks = file.whole_groups(piece)?;
    let plan = &Plan::new(file, input)?;
    let mut output = Output::new(file.path, plan.metadata.clone(), out)?;
    for group in blocks.groups() {
        GroupCopy::new(plan, group).write(editor, &mut output)?;
    }
    output.finish()?;
    Ok(blocks.by_footer(file))
}
