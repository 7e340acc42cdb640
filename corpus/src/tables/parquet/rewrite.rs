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
    pages::BUFFER_DIVISOR,
    plan::{Plan, page_bytes_within, stored_leaves, writer_bytes},
};
use crate::{
    edit::Editor,
    file::Input,
    notes::Notes,
    piece::{Covered, Piece},
    stream::Decoding,
    tables::{errors::unwritable, tokens::check_can_shrink},
};

/// Fails if some column cannot be written. Returns the memory for one thread.
pub fn check(file: &ParquetFile, drops_rows: bool) -> Result<u64> {
    let reading = file.decoding.reading;
    let columns = &file.schema.columns;
    let mut chunks = file.metadata.row_groups().iter().flat_map(|group| group.columns());
    if let Some(chunk) = chunks.find(|chunk| chunk.compression_codec() == CompressionCodec::LZO) {
        let column = chunk.column_path().string();
        return Err(unwritable(file.path, &column, "it is compressed with LZO"));
    }
    if columns.id_bytes.is_some() && reading.annotation.is_none() {
        check_can_shrink(&stored_leaves(file)[columns.texts[0].index], file.path)?;
    }
    let like =
        metadata_of_copy(file.metadata.file_metadata(), reading.annotation.as_deref(), file.path)?;
    Output::new(file.path, like, &mut io::sink())?.finish()?;
    memory(file, drops_rows)
}

fn memory(file: &ParquetFile, drops_rows: bool) -> Result<u64> {
    let texts = numbers_of(&file.schema.columns.texts);
    let (mut text_pages, mut other_pages) = (0, 0);
    for column in 0..file.metadata.file_metadata().schema_descr().num_columns() {
        match file.page_bytes(column)? {
            bytes if texts.contains(&column) => text_pages += bytes,
            bytes => other_pages = other_pages.max(bytes),
        }
    }
    let groups = 0..file.metadata.num_row_groups();
    let mean_row = groups.clone().map(|group| file.row_bytes(group, &texts)).max().unwrap_or(0);
    let row = VALUE_COPIES * mean_row.min(text_pages);
    if !drops_rows {
        // The other columns are not decoded if each row group's text fits the buffer.
        let text_bytes =
            groups.map(|group| file.row_bytes(group, &texts).saturating_mul(file.rows_in(group)));
        other_pages = other_pages.min(text_bytes.max().unwrap_or(0).saturating_mul(BUFFER_DIVISOR));
    }
    file.source.share_with_buffer();
    let needed = file.source.needed_with(text_pages + other_pages + row);
    // The writer's pages grow with the memory, and so with the allowance for themselves.
    Ok(needed + writer_bytes(file, texts.len(), page_bytes_within(2 * needed)))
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
