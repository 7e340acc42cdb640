//! What all row groups of a copy have in common: where each column comes from, and how it is encoded.

use std::{collections::BTreeSet, sync::Arc};

use arrow_schema::DataType;
use parquet::{
    arrow::parquet_to_arrow_schema,
    basic::{BrotliLevel, Compression, Encoding, Type as PhysicalType, ZstdLevel},
    errors::ParquetError,
    file::{
        metadata::{ColumnChunkMetaData, FileMetaData, SortingColumn},
        properties::{DEFAULT_PAGE_SIZE, EnabledStatistics, WriterProperties},
    },
    schema::types::TypePtr,
};
use sufflux_em::Result;

use super::{
    file::{ParquetFile, numbers_of},
    output::{WRITTEN_FOOTER_FACTOR, metadata_of_copy},
    schema::group_like,
};
use crate::{
    file::Input,
    panics,
    tables::{
        columns::{Leaf, leaves},
        edit::Editing,
        errors::writing,
        tokens::{TokenSample, check_can_shrink},
    },
};

/// Where memory is short, a written page is one part in `PAGE_DIVISOR` of it, but no less than this.
const LEAST_PAGE_BYTES: u64 = 64 << 10;
const PAGE_DIVISOR: u64 = 48;
/// The flat allowance for the writer of one column, in pages: it has a page, a dictionary and a compressor.
const WRITER_PAGES: u64 = 6;
const ZSTD_LEVEL: i32 = 3;
const BROTLI_LEVEL: u32 = 5;

/// Where a column of the copy comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// A column of the input that keeps its values.
    Kept(usize),
    /// A column of the input that is cut.
    Cut(usize),
    Ranges,
}

pub struct Plan<'a> {
    pub file: &'a ParquetFile<'a>,
    pub editing: Editing<'a>,
    pub metadata: FileMetaData,
    /// One for each column of the copy.
    pub origins: Vec<Origin>,
    /// The columns that are read as batches.
    pub read: Vec<usize>,
    /// The copy's schema, with only the columns that are written from batches.
    pub encoded: TypePtr,
    /// The input's columns whose dictionaries are categories.
    pub categories: BTreeSet<usize>,
    /// The encoded columns of a row group may take this much memory.
    pub buffer_bytes: u64,
    page_bytes: u64,
}

impl<'a> Plan<'a> {
    pub fn new(file: &'a ParquetFile, input: &'a Input) -> Result<Self> {
        let (columns, reading) = (&file.schema.columns, file.decoding.reading);
        let annotation = reading.annotation.as_deref();
        let own = file.metadata.file_metadata();
        let stored = stored_leaves(file);
        let cuts_tokens = columns.id_bytes.is_some() && annotation.is_none();
        let tokens = cuts_tokens.then(|| sample_tokens(file)).transpose()?;
        let parallel: Vec<_> = tokens.iter().flat_map(TokenSample::parallel).collect();
        parallel.iter().try_for_each(|leaf| check_can_shrink(&stored[leaf.index], file.path))?;
        let read = numbers_of(columns.texts.iter().chain(parallel));

        let is_cut = |column| annotation.is_none() && read.contains(&column);
        let origins: Vec<_> = (0..own.schema_descr().num_columns())
            .filter(|&column| Some(own.schema_descr().get_column_root(column).name()) != annotation)
            .map(|column| if is_cut(column) { Origin::Cut(column) } else { Origin::Kept(column) })
            .chain(annotation.map(|_| Origin::Ranges))
            .collect();
        let metadata = metadata_of_copy(own, annotation, file.path)?;
        let mut is_encoded = origins.iter().map(|origin| !matches!(origin, Origin::Kept(_)));
        let encoded = writing(file.path, || {
            pruned(&metadata.schema_descr().root_schema_ptr(), &mut is_encoded)
        })?;

        let is_category = |leaf: &&Leaf| {
            matches!(leaf.data_type, DataType::Dictionary(..))
                && own.schema_descr().column(leaf.index).physical_type() == PhysicalType::BYTE_ARRAY
        };
        let page_bytes = page_bytes_within(file.decoding.memory);
        file.source.reserve(writer_bytes(file, read.len(), page_bytes), "writing its copy")?;
        Ok(Self {
            file,
            editing: Editing { input, columns, reading, tokens },
            metadata,
            origins,
            read,
            encoded: encoded.expect("the text or the ranges are encoded"),
            categories: stored.iter().filter(is_category).map(|leaf| leaf.index).collect(),
            buffer_bytes: file.source.share_with_buffer(),
            page_bytes,
        })
    }

    /// Each column gets the codec that it has in the input's row group, and a dictionary and statistics if it has them.
    pub fn properties(&self, group: usize) -> Result<Arc<WriterProperties>> {
        let file = self.file;
        let mut builder = WriterProperties::builder()
            .set_data_page_size_limit(self.page_bytes as usize)
            .set_dictionary_page_size_limit(self.page_bytes as usize)
            .set_offset_index_disabled(true);
        for (origin, column) in self.origins.iter().zip(self.metadata.schema_descr().columns()) {
            let like = match *origin {
                Origin::Kept(column) | Origin::Cut(column) => file.chunk(group, column),
                Origin::Ranges => file.chunk(group, self.read[0]),
            };
            // Pages wait in memory for their dictionary. So a huge column that is only filtered gets none.
            let can_wait = !matches!(origin, Origin::Kept(_))
                || like.compressed_size() as u64 <= self.buffer_bytes;
            let statistics =
                like.statistics().map_or(EnabledStatistics::None, |_| EnabledStatistics::Chunk);
            builder = builder
                .set_column_compression(
                    column.path().clone(),
                    writing(file.path, || usual_level(like))?,
                )
                .set_column_dictionary_enabled(
                    column.path().clone(),
                    has_dictionary(like) && can_wait,
                )
                .set_column_statistics_enabled(column.path().clone(), statistics);
        }
        // The rows are still sorted by the columns before the first one that changes.
        let still_sorted = |sorted: &SortingColumn| {
            let origin = Origin::Kept(sorted.column_idx as usize);
            let column_idx = self.origins.iter().position(|&other| other == origin)? as i32;
            Some(SortingColumn { column_idx, ..sorted.clone() })
        };
        let sorting = file.metadata.row_group(group).sorting_columns();
        let sorting = sorting.map(|all| all.iter().map_while(still_sorted).collect());
        Ok(builder.set_sorting_columns(sorting).build().into())
    }
}

fn sample_tokens(file: &ParquetFile) -> Result<TokenSample> {
    let mut sample = TokenSample::new(leaves(&file.schema.arrow));
    let lists = numbers_of(sample.candidates());
    for group in 0..file.metadata.num_row_groups() {
        let mut batches = file.batches(group, 0..file.rows_in(group), &lists);
        while !sample.is_complete()
            && let Some(batch) = batches.next()?
        {
            sample.add(&batch, &file.schema.columns, file.decoding.reading);
        }
    }
    Ok(sample)
}

/// `node` with only some leaves, or None if it has none of them. `is_kept` has an item for each leaf.
fn pruned(
    node: &TypePtr,
    is_kept: &mut dyn Iterator<Item = bool>,
) -> Result<Option<TypePtr>, ParquetError> {
    if node.is_primitive() {
        return Ok((is_kept.next() == Some(true)).then(|| node.clone()));
    }
    let fields = node.get_fields().iter().filter_map(|field| pruned(field, is_kept).transpose());
    let fields: Vec<_> = fields.collect::<Result<_, _>>()?;
    (!fields.is_empty()).then(|| group_like(node, fields)).transpose()
}

/// A file does not say at which level it was compressed.
fn usual_level(chunk: &ColumnChunkMetaData) -> Result<Compression, ParquetError> {
    Ok(match chunk.compression() {
        Compression::ZSTD(_) => Compression::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL)?),
        Compression::BROTLI(_) => Compression::BROTLI(BrotliLevel::try_new(BROTLI_LEVEL)?),
        other => other,
    })
}

fn has_dictionary(chunk: &ColumnChunkMetaData) -> bool {
    chunk
        .encodings()
        .any(|encoding| matches!(encoding, Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY))
}

/// The size of the pages that a thread with this `memory` writes.
pub fn page_bytes_within(memory: u64) -> u64 {
    (memory / PAGE_DIVISOR).clamp(LEAST_PAGE_BYTES, DEFAULT_PAGE_SIZE as u64)
}

/// The allowance for the footer, and for the writers of `edited` columns. The writers of other columns come later.
pub fn writer_bytes(file: &ParquetFile, edited: usize, page_bytes: u64) -> u64 {
    WRITTEN_FOOTER_FACTOR * file.footer_bytes + edited as u64 * WRITER_PAGES * page_bytes
}

/// The leaves with the types that Arrow's readers give them, which only the schema in the metadata may tell.
pub fn stored_leaves(file: &ParquetFile) -> Vec<Leaf> {
    let own = file.metadata.file_metadata();
    let stored = panics::catch_foreign(|| {
        parquet_to_arrow_schema(own.schema_descr(), own.key_value_metadata())
    });
    let stored = stored.ok().and_then(Result::ok).map(|schema| leaves(&schema));
    let stored = stored.filter(|leaves| leaves.len() == own.schema_descr().num_columns());
    stored.unwrap_or_else(|| leaves(&file.schema.arrow))
}
