//! One thread's hold on a file, and the batches of a row group.

use std::{ops::Range, path::Path, sync::Arc};

use arrow_array::RecordBatch;
use parquet::{
    arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups, RowSelector},
    column::page::{PageIterator, PageReader},
    errors::ParquetError,
    file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData},
};
use sufflux_em::{ErrorKind, Result, allocator, sizes::MIB};

use super::{
    footer::{Footer, PARSED_FOOTER_FACTOR, Statistics},
    pages::Source,
    schema::BatchSchema,
};
use crate::{
    errors::damaged,
    stream::Decoding,
    tables::{columns::Leaf, errors::Failure},
};

/// The flat allowance of a reader: for a batch's own arrays and a decompressor's state.
pub const READER_BYTES: u64 = MIB;
/// A batch has about this many bytes if its rows are of the mean length, and at most `MOST_BATCH_ROWS` rows.
const BATCH_BYTES: u64 = MIB / 8;
const MOST_BATCH_ROWS: u64 = 1024;
/// A value takes this much in a batch beside its own bytes: a view or a number, and its levels.
const VALUE_BYTES: u64 = 16;
/// Where long rows make a batch too large, the next try has fewer rows by this factor.
const BATCH_SHRINKAGE: u64 = 8;

pub struct ParquetFile<'a> {
    pub path: &'a Path,
    pub metadata: ParquetMetaData,
    pub schema: BatchSchema,
    pub source: Arc<Source>,
    pub decoding: Decoding<'a>,
    pub footer_bytes: u64,
}

impl Drop for ParquetFile<'_> {
    fn drop(&mut self) {
        let tally = self.source.tally();
        self.decoding.traffic.add_read(tally.bytes_read as usize);
        allocator::trim((tally.most_held + tally.reserved) as usize);
    }
}

impl<'a> ParquetFile<'a> {
    pub fn open(path: &'a Path, decoding: Decoding<'a>, statistics: Statistics) -> Result<Self> {
        let source = Source::open(path, decoding.memory)?;
        let footer = Footer::find(&source.file, path)?;
        let footer_bytes = footer.len();
        source.reserve(PARSED_FOOTER_FACTOR * footer_bytes + READER_BYTES, "its footer")?;
        decoding.traffic.add_read(footer_bytes as usize);
        let metadata = footer.parse(statistics)?;
        let schema =
            BatchSchema::new(metadata.file_metadata().schema_descr(), decoding.reading, path)?;
        Ok(Self { path, metadata, schema, source, decoding, footer_bytes })
    }

    pub fn rows_in(&self, group: usize) -> u64 {
        self.metadata.row_group(group).num_rows() as u64
    }

    pub fn chunk(&self, group: usize, column: usize) -> &ColumnChunkMetaData {
        self.metadata.row_group(group).column(column)
    }

    pub fn pages(&self, group: usize, column: usize) -> Result<Box<dyn PageReader>, ParquetError> {
        self.source.pages(self.chunk(group, column), self.rows_in(group))
    }

    /// The memory for the pages of a column, in the row group where that column is largest.
    pub fn page_bytes(&self, column: usize) -> Result<u64> {
        let groups = 0..self.metadata.num_row_groups();
        let largest = groups.max_by_key(|&group| self.chunk(group, column).uncompressed_size());
        largest.map_or(Ok(0), |group| self.source.estimate(group, self.chunk(group, column)))
    }

    /// The bytes of a mean row of a row group in a batch, for the columns `leaves`.
    pub fn row_bytes(&self, group: usize, leaves: &[usize]) -> u64 {
        let bytes = leaves.iter().map(|&leaf| self.chunk(group, leaf)).map(|chunk| {
            let values = chunk.num_values().max(0) as u64;
            // Newer writers say how long the strings are without a dictionary.
            let bytes =
                chunk.uncompressed_size().max(chunk.unencoded_byte_array_data_bytes().unwrap_or(0));
            (bytes.max(0) as u64).saturating_add(values.saturating_mul(VALUE_BYTES))
        });
        bytes.fold(0, u64::saturating_add).div_ceil(self.rows_in(group)).max(1)
    }

    /// Reads some `rows` of a row group, with only the columns `leaves`.
    pub fn batches<'f>(
        &'f self,
        group: usize,
        rows: Range<u64>,
        leaves: &'f [usize],
    ) -> Batches<'f> {
        let batch_rows = (BATCH_BYTES / self.row_bytes(group, leaves)).clamp(1, MOST_BATCH_ROWS);
        Batches { file: self, group, rows, leaves, batch_rows, reader: None }
    }
}

/// The numbers of the columns of some leaves, in order and each once.
pub fn numbers_of<'a>(leaves: impl IntoIterator<Item = &'a Leaf>) -> Vec<usize> {
    let mut numbers: Vec<_> = leaves.into_iter().map(|leaf| leaf.index).collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}

pub struct Batches<'a> {
    file: &'a ParquetFile<'a>,
    group: usize,
    /// The rows that are still to come.
    rows: Range<u64>,
    leaves: &'a [usize],
    batch_rows: u64,
    reader: Option<ParquetRecordBatchReader>,
}

impl Batches<'_> {
    /// The caller must have dropped the previous batch, since its pages no longer count against the memory.
    pub fn next(&mut self) -> Result<Option<RecordBatch>> {
        let Self { file, group, .. } = *self;
        let batch = loop {
            (file.decoding.check)()?;
            file.source.tally().can_shrink = self.batch_rows > 1;
            match file.source.read(group, || self.read()) {
                Err(error) if error.kind() == ErrorKind::Memory && self.batch_rows > 1 => {
                    self.reader = None;
                    self.batch_rows = self.batch_rows.div_ceil(BATCH_SHRINKAGE);
                }
                result => break result?,
            }
        };
        self.rows.start += batch.as_ref().map_or(0, RecordBatch::num_rows) as u64;
        if self.rows.start > self.rows.end || batch.is_none() && !self.rows.is_empty() {
            let cause = format!("row group {} does not have the rows that it counts", group + 1);
            return Err(damaged(file.path, cause));
        }
        Ok(batch)
    }

    fn read(&mut self) -> Result<Option<RecordBatch>, Failure> {
        if self.reader.is_none() {
            let Range { start, end } = self.rows;
            let selection = vec![
                RowSelector::skip(start as usize),
                RowSelector::select((end - start) as usize),
            ];
            // With no selection, the library reads on to the end of the columns. That shows if they have too many rows.
            let is_whole = self.rows == (0..self.file.rows_in(self.group));
            self.reader = Some(ParquetRecordBatchReader::try_new_with_row_groups(
                &self.file.schema.levels(self.leaves)?,
                self,
                self.batch_rows as usize,
                (!is_whole).then(|| selection.into()),
            )?);
        }
        Ok(self.reader.as_mut().and_then(Iterator::next).transpose()?)
    }
}

impl RowGroups for Batches<'_> {
    fn num_rows(&self) -> usize {
        self.file.rows_in(self.group) as usize
    }

    fn column_chunks(&self, column: usize) -> Result<Box<dyn PageIterator>, ParquetError> {
        Ok(Box::new(OneChunk(Some(self.file.pages(self.group, column)?))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.file.metadata.row_group(self.group)))
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.file.metadata
    }
}

struct OneChunk(Option<Box<dyn PageReader>>);

impl Iterator for OneChunk {
    type Item = Result<Box<dyn PageReader>, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for OneChunk {}
