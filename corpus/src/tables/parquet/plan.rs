//! What all row groups of a copy have in common: where each column comes from, and how it is encoded.

use std::io;

use parquet::{
    basic::{BrotliLevel, Compression, CompressionCodec, ZstdLevel},
    errors::ParquetError,
    file::{
        metadata::{FileMetaData, SortingColumn},
        properties::{DEFAULT_PAGE_SIZE, EnabledStatistics, WriterProperties},
    },
    schema::types::TypePtr,
};
use sufflux_em::Result;

use super::{
    file::{Numbers, ParquetFile, VALUE_COPIES, numbers_of},
    memory::{BUFFER_DIVISOR, Reservation},
    output::{Output, WRITTEN_FOOTER_FACTOR, metadata_of_copy},
    pages::uses_dictionary,
    schema::map_leaves,
};
use crate::tables::{
    columns::Leaf,
    errors::{unwritable, writing},
};

/// The flat allowance for the writer of one column, which has a page, a dictionary and a compressor.
const WRITER_BYTES: u64 = 6 * DEFAULT_PAGE_SIZE as u64;
/// A file does not say at which level it was compressed, so a copy gets the usual levels.
const ZSTD_LEVEL: i32 = 3;
const BROTLI_LEVEL: u32 = 5;

/// Where a column of the copy comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// A column of the input that keeps its values.
    Kept(usize),
    /// A column of the input that is cut, or the text's column for the ranges of an annotation.
    Edited(usize),
}

pub struct Plan<'a> {
    pub file: &'a ParquetFile<'a>,
    pub metadata: FileMetaData,
    /// The origin of each column of the copy.
    pub origins: Vec<Origin>,
    /// The columns that are read as batches.
    pub read: Numbers,
    /// The copy's schema, with only the edited columns.
    pub edited: TypePtr,
    _writers: Reservation<'a>,
}

impl<'a> Plan<'a> {
    /// `lists` are cut together with the text.
    pub fn new(file: &'a ParquetFile, lists: &[Leaf]) -> Result<Self> {
        let (columns, annotation) =
            (&file.schema.columns, file.decoding.reading.annotation.as_deref());
        let read = numbers_of(columns.texts.iter().chain(lists));
        let origin = |leaf: &Leaf| match annotation.is_none() && read.contains(&leaf.index) {
            true => Origin::Edited(leaf.index),
            false => Origin::Kept(leaf.index),
        };
        let staying = columns.all.iter().filter(|leaf| Some(leaf.root()) != annotation);
        let ranges = annotation.map(|_| Origin::Edited(columns.texts[0].index));
        let origins: Vec<_> = staying.map(origin).chain(ranges).collect();
        let metadata = metadata_of_copy(file.metadata.file_metadata(), annotation, file.path)?;
        let mut each = origins.iter();
        let if_edited = &mut |leaf: &TypePtr| {
            Ok(matches!(each.next(), Some(Origin::Edited(_))).then(|| leaf.clone()))
        };
        let edited = writing(file.path, || map_leaves(metadata.schema(), if_edited))?;
        // The writers of the kept columns work one by one, after those of the edited columns have closed.
        let bytes = WRITTEN_FOOTER_FACTOR * file.footer_bytes + WRITER_BYTES * read.len() as u64;
        let _writers = file.memory.reserve(bytes, "writing its copy")?;
        Ok(Self { file, metadata, origins, read, edited, _writers })
    }

    /// Each column gets the codec that it has in the input's row group, and a dictionary and statistics if it has them.
    pub fn properties(&self, group: usize) -> Result<WriterProperties, ParquetError> {
        let mut builder = WriterProperties::builder().set_offset_index_disabled(true);
        for (origin, column) in self.origins.iter().zip(self.metadata.schema_descr().columns()) {
            let (Origin::Kept(number) | Origin::Edited(number)) = *origin;
            let like = self.file.chunk(group, number);
            let codec = match like.compression() {
                Compression::ZSTD(_) => Compression::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL)?),
                Compression::BROTLI(_) => Compression::BROTLI(BrotliLevel::try_new(BROTLI_LEVEL)?),
                other => other,
            };
            let has_dictionary = like.encodings().any(uses_dictionary);
            // Pages wait in memory for their dictionary. Only in a kept list can they outgrow the buffer.
            let is_huge = *origin == Origin::Kept(number)
                && column.max_rep_level() > 0
                && like.compressed_size() as u64 > self.file.memory.buffer_bytes();
            let statistics =
                like.statistics().map_or(EnabledStatistics::None, |_| EnabledStatistics::Chunk);
            builder = builder
                .set_column_compression(column.path().clone(), codec)
                .set_column_dictionary_enabled(column.path().clone(), has_dictionary && !is_huge)
                .set_column_statistics_enabled(column.path().clone(), statistics);
        }
        // The rows are still sorted by the columns before the first column that changes.
        let still_sorted = |sorted: &SortingColumn| {
            let origin = Origin::Kept(sorted.column_idx as usize);
            let column_idx = self.origins.iter().position(|&other| other == origin)? as i32;
            Some(SortingColumn { column_idx, ..sorted.clone() })
        };
        let sorting = self.file.metadata.row_group(group).sorting_columns();
        let sorting = sorting.map(|all| all.iter().map_while(still_sorted).collect());
        Ok(builder.set_sorting_columns(sorting).build())
    }
}

/// Fails if some column cannot be written. Returns the memory for one thread.
pub fn check_writable(file: &ParquetFile, drops_rows: bool) -> Result<u64> {
    let mut chunks = file.metadata.row_groups().iter().flat_map(|group| group.columns());
    if let Some(chunk) = chunks.find(|chunk| chunk.compression_codec() == CompressionCodec::LZO) {
        let column = chunk.column_path().string();
        return Err(unwritable(file.path, &column, "it is compressed with LZO"));
    }
    // Any list may prove to be parallel to the tokens.
    let columns = &file.schema.columns;
    let cuts_tokens = columns.id_bytes.is_some() && file.decoding.reading.annotation.is_none();
    let lists = columns.all.iter().filter(|leaf| cuts_tokens && leaf.is_in_list());
    let plan = Plan::new(file, &Vec::from_iter(lists.cloned()))?;
    Output::new(file.path, plan.metadata.clone(), &mut io::sink())?.finish()?;

    let (mut held, mut loading, mut kept_pages) = (0, 0, 0);
    for column in 0..columns.all.len() {
        match (file.estimate_pages(column)?, plan.read.contains(&column)) {
            (pages, true) => (held, loading) = (held + pages.held, loading + pages.loading),
            (pages, false) => kept_pages = kept_pages.max(pages.peak()),
        }
    }
    let (mut row_bytes, mut group_bytes) = (0, 0);
    for (group, rows) in file.groups(0..u64::MAX) {
        let bytes = file.row_bytes(group, &plan.read);
        (row_bytes, group_bytes) =
            (row_bytes.max(bytes), group_bytes.max(bytes.saturating_mul(rows.end)));
    }
    if !drops_rows {
        // The kept columns are not decoded if each row group's text fits the buffer.
        kept_pages = kept_pages.min(group_bytes.saturating_mul(BUFFER_DIVISOR));
    }
    let editing = loading + VALUE_COPIES * row_bytes.min(held);
    Ok(file.memory.needed_for(held + editing.max(kept_pages)))
}
