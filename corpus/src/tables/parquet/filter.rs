//! Writing some rows of a column whose values do not change.
//!
//! This goes by the library's column reader and writer, which keep every type and nesting as it is stored. Its
//! writer of batches cannot write Spark's INT96 timestamps, and would put categories in another order.

use std::{io::Write, sync::Arc};

use arrow_buffer::BooleanBuffer;
use bytes::Bytes;
use parquet::{
    basic::{Encoding, PageType},
    column::{
        page::{CompressedPage, Page, PageWriteSpec, PageWriter},
        reader::{ColumnReader, ColumnReaderImpl, get_column_reader},
        writer::{ColumnWriter, ColumnWriterImpl, get_column_writer, get_typed_column_writer_mut},
    },
    data_type::{AsBytes, ByteArray, ByteArrayType, DataType},
    errors::ParquetError,
    file::{
        properties::{DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT, DEFAULT_PAGE_SIZE, WriterProperties},
        statistics::Statistics,
        writer::{SerializedPageWriter, TrackedWrite},
    },
};
use sufflux_em::Result;

use super::{
    file::ParquetFile,
    output::{GroupWriter, closed},
};
use crate::tables::errors::writing;

/// Numbers are copied this many rows at a time. Strings and lists can be of any length, and go row by row.
const ROWS_OF_NUMBERS: usize = 1024;
/// A value is held as it was read, in the writer's page, compressed, and as the least and the greatest value.
pub const VALUE_COPIES: u64 = 6;

/// A column chunk of the input, as far as it has been read.
pub struct Filter<'a> {
    file: &'a ParquetFile<'a>,
    group: usize,
    column: usize,
    reader: ColumnReader,
}

impl<'a> Filter<'a> {
    /// Opens a column chunk at its first row.
    pub fn new(file: &'a ParquetFile<'a>, group: usize, column: usize) -> Result<Self> {
        let pages = file.source.read(group, || file.pages(group, column))?;
        let reader = get_column_reader(file.chunk(group, column).column_descr_ptr(), pages);
        Ok(Self { file, group, column, reader })
    }

    /// Skips `skipped` rows. Then it reads a row for each bit of `stays`, and writes the rows whose bits are set.
    pub fn write(
        &mut self,
        skipped: u64,
        stays: &BooleanBuffer,
        to: &mut ColumnWriter,
    ) -> Result<()> {
        let rows = Rows { file: self.file, group: self.group, column: self.column, skipped, stays };
        // A string that the writer keeps, for its dictionary or its statistics, would hold on to its whole page.
        let detached = |value: &ByteArray| ByteArray::from(value.data().to_vec());
        match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => rows.copy(reader, to, None),
            ColumnReader::Int32ColumnReader(reader) => rows.copy(reader, to, None),
            ColumnReader::Int64ColumnReader(reader) => rows.copy(reader, to, None),
            ColumnReader::Int96ColumnReader(reader) => rows.copy(reader, to, None),
            ColumnReader::FloatColumnReader(reader) => rows.copy(reader, to, None),
            ColumnReader::DoubleColumnReader(reader) => rows.copy(reader, to, None),
            ColumnReader::ByteArrayColumnReader(reader) => rows.copy(reader, to, Some(&detached)),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                rows.copy(reader, to, Some(&|value| detached(value).into()))
            }
        }
    }

    /// Like `write`, for a column of categories. Readers take the categories and their order from the dictionary.
    ///
    /// The library builds a dictionary in the order in which values come. So it is first given the input's
    /// dictionary as rows that fill exactly one page, and that page is then thrown away.
    pub fn write_categories(
        &mut self,
        skipped: u64,
        stays: &BooleanBuffer,
        properties: &WriterProperties,
        to: &mut GroupWriter,
    ) -> Result<()> {
        let Self { file, group, column, .. } = *self;
        let descriptor = file.chunk(group, column).column_descr_ptr();
        let categories = file.source.read(group, || {
            Ok::<_, ParquetError>(
                file.pages(group, column)?.get_next_page()?.map_or(Vec::new(), strings_of),
            )
        })?;
        let first_rows = if categories.is_empty() {
            0
        } else {
            categories.len().max(DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT)
        };
        let dictionary_bytes: usize =
            categories.iter().map(|category| category.len() + size_of::<u32>()).sum();
        let properties = (properties.clone().into_builder())
            .set_column_dictionary_enabled(descriptor.path().clone(), true)
            .set_dictionary_page_size_limit(dictionary_bytes + DEFAULT_PAGE_SIZE)
            .set_data_page_size_limit(first_rows * size_of::<u64>() + DEFAULT_PAGE_SIZE)
            .set_data_page_row_count_limit(first_rows.max(DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT));

        let mut bytes = TrackedWrite::new(Vec::new());
        let pages = WithoutFirstRows {
            inner: SerializedPageWriter::new(&mut bytes),
            rows: first_rows,
            end: 0,
        };
        let mut writer =
            get_column_writer(descriptor.clone(), Arc::new(properties.build()), Box::new(pages));
        writing(file.path, || {
            let values: Vec<_> = categories.iter().cycle().take(first_rows).cloned().collect();
            let definitions = vec![descriptor.max_def_level(); first_rows];
            let repetitions = vec![0; first_rows];
            let writer = get_typed_column_writer_mut::<ByteArrayType>(&mut writer);
            writer.write_batch(&values, Some(&definitions), Some(&repetitions))
        })?;
        self.write(skipped, stays, &mut writer)?;
        let metadata = writing(file.path, || writer.close())?.metadata;
        writing(file.path, || {
            // The least and the greatest category may occur only in the rows that were thrown away.
            let mut builder = metadata.clone().into_builder();
            if let Some(Statistics::ByteArray(bounds)) = metadata.statistics().cloned() {
                let bounds = bounds.with_min_is_exact(false).with_max_is_exact(false);
                builder = builder.set_statistics(Statistics::ByteArray(bounds));
            }
            // These counts would include those rows.
            let metadata = builder
                .clear_page_encoding_stats()
                .set_unencoded_byte_array_data_bytes(None)
                .set_definition_level_histogram(None)
                .set_repetition_level_histogram(None);
            let rows = stays.count_set_bits() as u64;
            to.append_column(&Bytes::from(bytes.into_inner()?), closed(metadata.build()?, rows))
        })
    }
}

/// The rows that one call of [`Filter::write`] copies.
struct Rows<'a> {
    file: &'a ParquetFile<'a>,
    group: usize,
    column: usize,
    skipped: u64,
    stays: &'a BooleanBuffer,
}

/// Copies a string out of its page.
type Detach<'a, V> = &'a dyn Fn(&V) -> V;

impl Rows<'_> {
    fn copy<T: DataType>(
        &self,
        reader: &mut ColumnReaderImpl<T>,
        writer: &mut ColumnWriter,
        detach: Option<Detach<T::T>>,
    ) -> Result<()> {
        let Self { file, group, .. } = *self;
        let writer: &mut ColumnWriterImpl<T> = get_typed_column_writer_mut(writer);
        let descriptor = file.chunk(group, self.column).column_descr();
        let purpose =
            format!("a row of its column \"{}\"", descriptor.path().string().escape_debug());
        let step =
            if detach.is_none() && descriptor.max_rep_level() == 0 { ROWS_OF_NUMBERS } else { 1 };
        let expect = |found: usize, wanted: usize| match found == wanted {
            true => Ok(()),
            false => {
                Err(ParquetError::General("a column has fewer rows than its row group".into()))
            }
        };
        file.source.read(group, || {
            expect(reader.skip_records(self.skipped as usize)?, self.skipped as usize)
        })?;

        let (mut values, mut definitions, mut repetitions) = (Vec::new(), Vec::new(), Vec::new());
        let mut row = 0;
        while row < self.stays.len() {
            (file.decoding.check)()?;
            let stays = self.stays.value(row);
            let rows = (row..self.stays.len())
                .take(step)
                .take_while(|&row| self.stays.value(row) == stays)
                .count();
            row += rows;
            values.clear();
            definitions.clear();
            repetitions.clear();
            file.source.read(group, || {
                let (found, ..) = reader.read_records(
                    rows,
                    Some(&mut definitions),
                    Some(&mut repetitions),
                    &mut values,
                )?;
                expect(found, rows)
            })?;
            if !stays {
                continue;
            }
            let bytes: usize = values.iter().map(|value| value.as_bytes().len()).sum();
            file.source.check_room(VALUE_COPIES * bytes as u64, &purpose)?;
            if let Some(detach) = detach {
                values.iter_mut().for_each(|value| *value = detach(value));
            }
            let levels = |levels| Some(levels).filter(|levels: &&[i16]| !levels.is_empty());
            writing(file.path, || {
                writer.write_batch(&values, levels(&definitions), levels(&repetitions))
            })?;
        }
        Ok(())
    }
}

/// The strings of a page, if that is a dictionary. Each is stored after its length in 32 bits.
fn strings_of(page: Page) -> Vec<ByteArray> {
    let Page::DictionaryPage {
        mut buf,
        num_values,
        encoding: Encoding::PLAIN | Encoding::PLAIN_DICTIONARY,
        ..
    } = page
    else {
        return Vec::new();
    };
    let mut next = || {
        let len = u32::from_le_bytes(*buf.first_chunk()?) as usize;
        let end = Some(size_of::<u32>() + len).filter(|&end| end <= buf.len())?;
        Some(buf.split_to(end).slice(size_of::<u32>()..).into())
    };
    (0..num_values).map_while(|_| next()).collect()
}

/// Throws away the data pages that hold a column's first `rows` rows.
struct WithoutFirstRows<'a, W: Write> {
    inner: SerializedPageWriter<'a, W>,
    rows: usize,
    /// The offset after the last page that was written.
    end: u64,
}

impl<W: Write + Send> PageWriter for WithoutFirstRows<'_, W> {
    fn write_page(&mut self, page: CompressedPage) -> Result<PageWriteSpec, ParquetError> {
        if self.rows == 0 || page.page_type() == PageType::DICTIONARY_PAGE {
            let written = self.inner.write_page(page)?;
            self.end = written.offset + written.bytes_written;
            return Ok(written);
        }
        let straddles =
            || ParquetError::General("the order of its categories cannot be kept".into());
        self.rows = self.rows.checked_sub(page.num_values() as usize).ok_or_else(straddles)?;
        Ok(PageWriteSpec { page_type: page.page_type(), offset: self.end, ..PageWriteSpec::new() })
    }

    fn close(&mut self) -> Result<(), ParquetError> {
        self.inner.close()
    }
}
