//! Writing some rows of a column whose values do not change.
//!
//! This goes by the library's column reader and writer, which keep every type and nesting as it is stored. Its
//! writer of batches cannot write Spark's INT96 timestamps, and would put categories in another order.

use std::{io::Write, sync::Arc};

use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType::Dictionary;
use bytes::Bytes;
use parquet::{
    basic::{PageType, Type},
    column::{
        page::{CompressedPage, Page, PageReader, PageWriteSpec, PageWriter},
        reader::{ColumnReader, ColumnReaderImpl, get_column_reader},
        writer::{ColumnWriter, get_column_writer, get_typed_column_writer_mut},
    },
    data_type::{AsBytes, ByteArray, ByteArrayType, DataType},
    errors::ParquetError,
    file::{
        properties::{DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT, DEFAULT_PAGE_SIZE, WriterProperties},
        serialized_reader::SerializedPageReader,
        statistics::Statistics,
        writer::{SerializedPageWriter, TrackedWrite},
    },
};
use sufflux_em::Result;

use super::{
    file::{ParquetFile, VALUE_COPIES},
    memory::Reservation,
    output::{GroupWriter, closed},
    pages::Pages,
};
use crate::tables::errors::writing;

/// Numbers are copied this many rows at a time. Strings and lists can be of any length, and go row by row.
const ROWS_OF_NUMBERS: usize = 1024;

/// A column chunk of the input, which has been read up to `row`.
pub struct Filter<'a> {
    file: &'a ParquetFile<'a>,
    group: usize,
    column: usize,
    /// The reader is taken out while it copies rows.
    reader: Option<ColumnReader>,
    row: usize,
    _pages: Reservation<'a>,
}

impl<'a> Filter<'a> {
    pub fn new(file: &'a ParquetFile<'a>, group: usize, column: usize) -> Result<Self> {
        let (chunk, columns) = (file.chunk(group, column), &[column].into());
        let bytes = file.page_memory(group, column, u64::MAX)?.peak();
        let _pages = file.memory.reserve(bytes, &file.purpose("the pages", columns))?;
        let pages = file.reading(group, || Pages::open(&file.file, chunk, 0, None))?;
        let reader = get_column_reader(chunk.column_descr_ptr(), pages);
        Ok(Self { file, group, column, reader: Some(reader), row: 0, _pages })
    }

    /// Writes the next column of `to`. `stays` has a bit for each row from `first_row` on, and those that are set
    /// are written.
    pub fn write(
        &mut self,
        first_row: usize,
        stays: &BooleanBuffer,
        properties: &WriterProperties,
        to: &mut GroupWriter,
    ) -> Result<()> {
        let Self { file, group, column, .. } = *self;
        file.count_read(group, column, stays.len());
        if file.chunk(group, column).column_type() == Type::BYTE_ARRAY
            && matches!(file.schema.columns.all[column].data_type, Dictionary(..))
        {
            return self.write_categories(first_row, stays, properties, to);
        }
        let mut writer =
            writing(file.path, || to.next_column())?.expect("the copy has this column");
        self.copy(first_row, stays, writer.untyped())?;
        writing(file.path, || writer.close())
    }

    /// Readers take the categories and their order from the dictionary.
    ///
    /// The library builds a dictionary in the order in which values come. So it is first given the input's
    /// dictionary as rows that fill exactly one page, and that page is then thrown away.
    fn write_categories(
        &mut self,
        first_row: usize,
        stays: &BooleanBuffer,
        properties: &WriterProperties,
        to: &mut GroupWriter,
    ) -> Result<()> {
        let Self { file, group, column, .. } = *self;
        let chunk = file.chunk(group, column);
        let descriptor = chunk.column_descr_ptr();
        let first_page =
            || SerializedPageReader::new(file.file.clone(), chunk, 0, None)?.get_next_page();
        let categories = file.reading(group, first_page)?.map_or(Vec::new(), strings_of);
        let page_rows = categories.len().max(DEFAULT_DATA_PAGE_ROW_COUNT_LIMIT);
        let dictionary_bytes: usize =
            categories.iter().map(|name| name.len() + size_of::<u32>()).sum();
        let properties = (properties.clone().into_builder())
            .set_column_dictionary_enabled(descriptor.path().clone(), true)
            .set_dictionary_page_size_limit(dictionary_bytes + DEFAULT_PAGE_SIZE)
            .set_data_page_size_limit(page_rows * size_of::<u64>() + DEFAULT_PAGE_SIZE)
            .set_data_page_row_count_limit(page_rows);
        let values: Vec<_> = categories.iter().cycle().take(page_rows).cloned().collect();
        let rows = values.len();

        let mut bytes = TrackedWrite::new(Vec::new());
        let pages = WithoutFirstRows { inner: SerializedPageWriter::new(&mut bytes), rows, end: 0 };
        let mut writer =
            get_column_writer(descriptor.clone(), Arc::new(properties.build()), Box::new(pages));
        writing(file.path, || {
            let (definitions, repetitions) =
                (vec![descriptor.max_def_level(); rows], vec![0; rows]);
            let writer = get_typed_column_writer_mut::<ByteArrayType>(&mut writer);
            writer.write_batch(&values, Some(&definitions), Some(&repetitions))
        })?;
        self.copy(first_row, stays, &mut writer)?;
        let metadata = writing(file.path, || writer.close())?.metadata;
        writing(file.path, || {
            // These counts would include the rows that were thrown away.
            let mut builder = (metadata.clone().into_builder())
                .clear_page_encoding_stats()
                .set_unencoded_byte_array_data_bytes(None)
                .set_definition_level_histogram(None)
                .set_repetition_level_histogram(None);
            // The least and the greatest category may occur only in those rows.
            if let Some(Statistics::ByteArray(bounds)) = metadata.statistics().cloned() {
                let bounds = bounds.with_min_is_exact(false).with_max_is_exact(false);
                builder = builder.set_statistics(Statistics::ByteArray(bounds));
            }
            let rows = stays.count_set_bits() as u64;
            to.append_column(&Bytes::from(bytes.into_inner()?), closed(builder.build()?, rows))
        })
    }

    fn copy(
        &mut self,
        first_row: usize,
        stays: &BooleanBuffer,
        to: &mut ColumnWriter,
    ) -> Result<()> {
        use ColumnReader::*;
        // A string that the writer keeps, for its dictionary or its statistics, would hold on to its whole page.
        let detached = |value: &ByteArray| ByteArray::from(value.data().to_vec());
        let mut reader = self.reader.take().expect("no copy has failed");
        let rows = (first_row, stays);
        match &mut reader {
            BoolColumnReader(from) => self.copy_typed(rows, from, to, None),
            Int32ColumnReader(from) => self.copy_typed(rows, from, to, None),
            Int64ColumnReader(from) => self.copy_typed(rows, from, to, None),
            Int96ColumnReader(from) => self.copy_typed(rows, from, to, None),
            FloatColumnReader(from) => self.copy_typed(rows, from, to, None),
            DoubleColumnReader(from) => self.copy_typed(rows, from, to, None),
            ByteArrayColumnReader(from) => self.copy_typed(rows, from, to, Some(&detached)),
            FixedLenByteArrayColumnReader(from) => {
                self.copy_typed(rows, from, to, Some(&|value| detached(value).into()))
            }
        }?;
        self.reader = Some(reader);
        Ok(())
    }

    fn copy_typed<T: DataType>(
        &mut self,
        (first_row, stays): (usize, &BooleanBuffer),
        from: &mut ColumnReaderImpl<T>,
        to: &mut ColumnWriter,
        detach: Option<Detach<T::T>>,
    ) -> Result<()> {
        let Self { file, group, column, .. } = *self;
        let to = get_typed_column_writer_mut::<T>(to);
        let purpose = &file.purpose("a row", &[column].into());
        let is_number = detach.is_none() && to.get_descriptor().max_rep_level() == 0;
        let step = if is_number { ROWS_OF_NUMBERS } else { 1 };
        let (mut values, mut definitions, mut repetitions) = (Vec::new(), Vec::new(), Vec::new());
        let runs = stays.set_slices().flat_map(|(start, end)| {
            (start..end).step_by(step).map(move |row| (first_row + row, step.min(end - row)))
        });
        for (row, rows) in runs {
            (file.decoding.check)()?;
            file.reading(group, || {
                self.row += from.skip_records(row - self.row)?;
                let (definitions, repetitions) = (Some(&mut definitions), Some(&mut repetitions));
                self.row += from.read_records(rows, definitions, repetitions, &mut values)?.0;
                let too_few = || ParquetError::General("a column has too few rows".into());
                (self.row == row + rows).then_some(()).ok_or_else(too_few)
            })?;
            let bytes: usize = values.iter().map(|value| value.as_bytes().len()).sum();
            let _copies = file.memory.reserve(VALUE_COPIES * bytes as u64, purpose)?;
            if let Some(detach) = detach {
                values.iter_mut().for_each(|value| *value = detach(value));
            }
            let levels = |levels| Some(levels).filter(|levels: &&[i16]| !levels.is_empty());
            writing(file.path, || {
                to.write_batch(&values, levels(&definitions), levels(&repetitions))
            })?;
            values.clear();
            definitions.clear();
            repetitions.clear();
        }
        Ok(())
    }
}

/// Copies a string out of its page.
type Detach<'a, V> = &'a dyn Fn(&V) -> V;

/// The strings of a page, if that is a dictionary. Each is stored after its length in 32 bits.
fn strings_of(page: Page) -> Vec<ByteArray> {
    let Page::DictionaryPage { mut buf, num_values, .. } = page else { return Vec::new() };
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
