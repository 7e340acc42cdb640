//! Writing the edited copy of a file, a row group at a time.
//!
//! The columns that change are read as batches, edited, and encoded into memory. The other columns then go
//! straight to the output: as they lie if the row group keeps all its rows, and else through a [`Filter`]. A row
//! group whose encoded columns outgrow the memory becomes several.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, Write},
    ops::Range,
    path::Path,
    sync::Arc,
};

use arrow_array::RecordBatch;
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use arrow_schema::DataType;
use parquet::{
    arrow::{
        arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves},
        parquet_to_arrow_schema,
    },
    basic::{
        BrotliLevel, Compression, CompressionCodec, Encoding, Type as PhysicalType, ZstdLevel,
    },
    errors::ParquetError,
    file::{
        metadata::{ColumnChunkMetaData, FileMetaData, SortingColumn},
        properties::{EnabledStatistics, WriterProperties},
        writer::SerializedFileWriter,
    },
    schema::types::TypePtr,
};
use sufflux_em::{Result, sizes::MIB};

use super::{
    file::{ParquetFile, numbers_of},
    filter::{Filter, VALUE_COPIES},
    footer::Statistics,
    output::{GroupWriter, Output, WRITTEN_FOOTER_FACTOR, copy_chunk, metadata_of_copy},
    schema::group_like,
};
use crate::{
    edit::{Editor, Fate},
    file::Input,
    notes::Notes,
    panics,
    piece::{Covered, Piece},
    stream::Decoding,
    tables::{
        columns::{Leaf, leaves},
        edit::Editing,
        errors::{unwritable, writing},
        texts::Texts,
        tokens::{TokenSample, check_can_shrink},
    },
};

/// The flat allowance for the writer of one column: its page, its dictionary and its compressor. A small column
/// needs only `WRITER_FACTOR` times its bytes.
const WRITER_BYTES: u64 = 6 * MIB;
const WRITER_FACTOR: u64 = 4;
/// Encoded columns may take this share of the memory that is left, so that the rest is there for long rows.
const BUFFER_DIVISOR: u64 = 2;
/// A row counts as this many bytes of that buffer: for its bit of `stays`, and for its index in a dictionary.
const BUFFERED_ROW_BYTES: u64 = 4;
/// A token counts as this many bytes of a row: it is a number with levels, in a few parallel lists.
const TOKEN_BYTES: usize = 16;
const ZSTD_LEVEL: i32 = 3;
const BROTLI_LEVEL: u32 = 5;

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
    let reserved = file.source.tally().reserved + writer_bytes(file, &texts);
    // Encoded columns get as much again as the pages.
    Ok(reserved
        + rows
        + BUFFER_DIVISOR * (text_pages + other_pages).min(WRITER_BYTES)
        + (text_pages + other_pages).saturating_sub(WRITER_BYTES))
}

/// The allowance for the footer, for the writers of the `edited` columns, and for the writer of one other column.
fn writer_bytes(file: &ParquetFile, edited: &[usize]) -> u64 {
    let of_column = |column| {
        let sizes =
            file.metadata.row_groups().iter().map(|group| group.column(column).uncompressed_size());
        (sizes.max().unwrap_or(0).max(0) as u64).saturating_mul(WRITER_FACTOR).min(WRITER_BYTES)
    };
    let columns = 0..file.metadata.file_metadata().schema_descr().num_columns();
    let of_other =
        columns.filter(|column| !edited.contains(column)).map(of_column).max().unwrap_or(0);
    let of_edited: u64 = edited.iter().copied().map(of_column).sum();
    WRITTEN_FOOTER_FACTOR * file.footer_bytes + of_edited.max(of_other)
}

/// The leaves with the types that Arrow's readers give them, which only the schema in the metadata may tell.
fn stored_leaves(file: &ParquetFile) -> Vec<Leaf> {
    let own = file.metadata.file_metadata();
    let stored = panics::catch_foreign(|| {
        parquet_to_arrow_schema(own.schema_descr(), own.key_value_metadata())
    });
    let stored = stored.ok().and_then(Result::ok).map(|schema| leaves(&schema));
    let stored = stored.filter(|leaves| leaves.len() == own.schema_descr().num_columns());
    stored.unwrap_or_else(|| leaves(&file.schema.arrow))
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

/// Where a column of the copy comes from.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// A column of the input that keeps its values.
    Kept(usize),
    /// A column of the input that is cut.
    Cut(usize),
    Ranges,
}

/// What all row groups of a copy have in common.
struct Plan<'a> {
    file: &'a ParquetFile<'a>,
    editing: Editing<'a>,
    metadata: FileMetaData,
    /// One for each column of the copy.
    origins: Vec<Origin>,
    /// The columns that are read as batches.
    read: Vec<usize>,
    /// The copy's schema, with only the columns that are written from batches.
    encoded: TypePtr,
    /// The input's columns whose dictionaries are categories.
    categories: BTreeSet<usize>,
    /// The encoded columns of a row group may take this much memory.
    buffer_bytes: u64,
}

impl<'a> Plan<'a> {
    fn new(file: &'a ParquetFile, input: &'a Input) -> Result<Self> {
        let (columns, reading) = (&file.schema.columns, file.decoding.reading);
        let annotation = reading.annotation.as_deref();
        let own = file.metadata.file_metadata();
        let stored = stored_leaves(file);
        let tokens = columns.id_bytes.map(|_| sample_tokens(file)).transpose()?;
        let parallel =
            tokens.iter().filter(|_| annotation.is_none()).flat_map(TokenSample::parallel);
        let parallel: Vec<_> = parallel.collect();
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
        let purpose = "writing its copy";
        file.source.reserve(writer_bytes(file, &read), purpose)?;
        Ok(Self {
            file,
            editing: Editing { input, columns, reading, tokens },
            metadata,
            origins,
            read,
            encoded: encoded.expect("the text or the ranges are encoded"),
            categories: stored.iter().filter(is_category).map(|leaf| leaf.index).collect(),
            buffer_bytes: file.source.room_beside(0, purpose)? / BUFFER_DIVISOR,
        })
    }

    /// Each column gets the codec that it has in the input's row group, and a dictionary and statistics if it has them.
    fn properties(&self, group: usize) -> Result<Arc<WriterProperties>> {
        let file = self.file;
        let mut builder = WriterProperties::builder().set_offset_index_disabled(true);
        for (origin, column) in self.origins.iter().zip(self.metadata.schema_descr().columns()) {
            let like = match *origin {
                Origin::Kept(column) | Origin::Cut(column) => file.chunk(group, column),
                Origin::Ranges => file.chunk(group, self.read[0]),
            };
            // Pages wait in memory for their dictionary. Only those of the encoded columns count toward the buffer.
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

/// The copy of one row group of the input.
struct GroupCopy<'a> {
    plan: &'a Plan<'a>,
    group: usize,
    /// The first row that the output has yet to get, and whether each row from there on stays.
    first_row: u64,
    stays: BooleanBufferBuilder,
    /// The columns that are written from batches. It is empty before the first batch.
    writers: Vec<ArrowColumnWriter>,
    /// The columns of lists, which have been read up to `first_row`. Skipping to there would mean decoding them.
    open_lists: BTreeMap<usize, Filter<'a>>,
}

impl<'a> GroupCopy<'a> {
    fn new(plan: &'a Plan<'a>, group: usize) -> Self {
        let stays = BooleanBufferBuilder::new(0);
        Self { plan, group, first_row: 0, stays, writers: Vec::new(), open_lists: BTreeMap::new() }
    }

    fn write(mut self, editor: &mut dyn Editor, output: &mut Output) -> Result<()> {
        let Self { plan, group, .. } = self;
        let file = plan.file;
        let rows = file.rows_in(group);
        let mut editor = Ahead::new(editor, rows)?;
        if editor.first_change.is_none() && file.decoding.reading.annotation.is_none() {
            let sorting = file.metadata.row_group(group).sorting_columns().cloned();
            let properties = WriterProperties::builder().set_sorting_columns(sorting).build();
            return output.add_group(properties.into(), |to| {
                (0..plan.origins.len()).try_for_each(|column| self.copy(column, to))
            });
        }

        let properties = &plan.properties(group)?;
        let mut batches = file.batches(group, 0..rows, &plan.read);
        let mut buffered = 0;
        while let Some(batch) = batches.next()? {
            let texts = Texts::new(&batch, &file.schema.columns, file.decoding.reading);
            let longest = texts.longest_row(batch.num_rows(), TOKEN_BYTES) as u64;
            let room = file.source.room_beside(VALUE_COPIES * longest, "a row of its copy")?;
            if buffered > (room / BUFFER_DIVISOR).min(plan.buffer_bytes) {
                self.flush(properties, output)?;
            }
            let edited = plan.editing.edit(&batch, &mut editor)?;
            self.stays.append_buffer(&edited.stays);
            writing(file.path, || self.encode(&edited.batch, properties))?;
            let encoded: usize = self.writers.iter().map(ArrowColumnWriter::memory_size).sum();
            buffered = encoded as u64 + BUFFERED_ROW_BYTES * self.stays.len() as u64;
        }
        drop(batches);
        self.flush(properties, output)
    }

    fn encode(
        &mut self,
        batch: &RecordBatch,
        properties: &Arc<WriterProperties>,
    ) -> Result<(), ParquetError> {
        let is_annotated = self.plan.file.decoding.reading.annotation.is_some();
        let batch = if is_annotated { &batch.project(&[batch.num_columns() - 1])? } else { batch };
        if self.writers.is_empty() {
            let file = SerializedFileWriter::new(
                io::sink(),
                self.plan.encoded.clone(),
                properties.clone(),
            )?;
            self.writers = ArrowRowGroupWriterFactory::try_new(&file, batch.schema())?
                .create_column_writers(0)?;
        }
        let mut writers = self.writers.iter_mut();
        for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
            for (leaf, writer) in compute_leaves(field, column)?.iter().zip(&mut writers) {
                writer.write(leaf)?;
            }
        }
        Ok(())
    }

    /// Writes the rows since the last call as a row group, unless none of them stays.
    fn flush(&mut self, properties: &Arc<WriterProperties>, output: &mut Output) -> Result<()> {
        let Self { plan, group, .. } = *self;
        let path = plan.file.path;
        let stays = &self.stays.finish();
        if stays.count_set_bits() == 0 {
            // The rows go with the next row group, so that the open lists stay in step.
            self.stays.append_buffer(stays);
            return Ok(());
        }
        let is_whole = stays.count_set_bits() as u64 == plan.file.rows_in(group);
        let writers = std::mem::take(&mut self.writers).into_iter();
        let encoded: Vec<_> =
            writing(path, || writers.map(ArrowColumnWriter::close).collect::<Result<_, _>>())?;
        let mut encoded = encoded.into_iter();
        output.add_group(properties.clone(), |to| {
            plan.origins.iter().try_for_each(|&origin| match origin {
                Origin::Kept(column) if is_whole => self.copy(column, to),
                Origin::Kept(column) => self.filter(column, stays, properties, to),
                Origin::Cut(_) | Origin::Ranges => {
                    let chunk = encoded.next().expect("each of these columns has a writer");
                    writing(path, || chunk.append_to_row_group(to))
                }
            })
        })?;
        self.first_row += stays.len() as u64;
        Ok(())
    }

    fn copy(&self, column: usize, to: &mut GroupWriter) -> Result<()> {
        let file = self.plan.file;
        let chunk = file.chunk(self.group, column);
        (file.decoding.check)()?;
        file.decoding.traffic.add_read(chunk.compressed_size() as usize);
        writing(file.path, || copy_chunk(&file.source.file, chunk, file.rows_in(self.group), to))
    }

    fn filter(
        &mut self,
        column: usize,
        stays: &BooleanBuffer,
        properties: &WriterProperties,
        to: &mut GroupWriter,
    ) -> Result<()> {
        let Self { plan, group, first_row, .. } = *self;
        let file = plan.file;
        let (mut filter, skipped) = match self.open_lists.remove(&column) {
            Some(filter) => (filter, 0),
            None => (Filter::new(file, group, column)?, first_row),
        };
        if plan.categories.contains(&column) {
            filter.write_categories(skipped, stays, properties, to)?;
        } else {
            let mut writer =
                writing(file.path, || to.next_column())?.expect("the copy has this column");
            filter.write(skipped, stays, writer.untyped())?;
            writing(file.path, || writer.close())?;
        }
        let has_more_rows = first_row + (stays.len() as u64) < file.rows_in(group);
        if has_more_rows && file.chunk(group, column).column_descr().max_rep_level() > 0 {
            self.open_lists.insert(column, filter);
        }
        Ok(())
    }
}

/// An editor that has gone ahead to the first document of a row group that changes.
struct Ahead<'a> {
    editor: &'a mut dyn Editor,
    /// The documents before that one which have yet to be given out.
    kept: u64,
    first_change: Option<Fate>,
}

impl<'a> Ahead<'a> {
    fn new(editor: &'a mut dyn Editor, rows: u64) -> Result<Self> {
        for kept in 0..rows {
            let fate = editor.next_document()?;
            if fate != Fate::Kept {
                return Ok(Self { editor, kept, first_change: Some(fate) });
            }
        }
        Ok(Self { editor, kept: rows, first_change: None })
    }
}

impl Editor for Ahead<'_> {
    fn next_document(&mut self) -> Result<Fate> {
        if self.kept > 0 {
            self.kept -= 1;
            return Ok(Fate::Kept);
        }
        self.first_change.take().map_or_else(|| self.editor.next_document(), Ok)
    }

    fn ranges(&mut self, text: &[u8], input: &Path) -> Result<Vec<Range<u64>>> {
        self.editor.ranges(text, input)
    }
}
