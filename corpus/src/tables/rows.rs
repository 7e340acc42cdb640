//! One column of a row group, a row at a time. More at once could hold on to many pages.

use parquet::{
    column::reader::ColumnReaderImpl, data_type::DataType, errors::ParquetError,
    schema::types::ColumnDescPtr,
};
use sufflux_em::Result;

use super::{ParquetFile, errors::guarded, pages::Pages};

/// A reader looks up from its work after so many rows.
const ROWS_FOR_A_CHECK: u64 = 64;

pub struct Rows<'a, T: DataType> {
    file: &'a ParquetFile<'a>,
    group: usize,
    pub column: ColumnDescPtr,
    reader: ColumnReaderImpl<T>,
    /// The rows so far.
    passed: u64,
    /// Of the last row: its values that are not null, and the levels that the column has.
    pub values: Vec<T::T>,
    pub definitions: Vec<i16>,
    pub repetitions: Vec<i16>,
}

impl ParquetFile<'_> {
    /// Has the library read a column of a row group.
    pub(super) fn guarded<T>(
        &self,
        group: usize,
        column: &ColumnDescPtr,
        read: impl FnOnce() -> Result<T, ParquetError>,
    ) -> Result<T> {
        guarded(self.path, || format!("row group {}, column {}", group + 1, column.path()), read)
    }

    pub(super) fn pages(&self, group: usize, column: usize) -> Result<Pages> {
        let chunk = self.metadata.row_group(group).column(column);
        let open = || Pages::open(&self.source, chunk, self.rows_in(group));
        self.guarded(group, &chunk.column_descr_ptr(), open)
    }

    /// `T` is the column's type.
    pub fn rows<T: DataType>(&self, group: usize, index: usize) -> Result<Rows<'_, T>> {
        let column = self.metadata.file_metadata().schema_descr().column(index);
        Ok(Rows {
            file: self,
            group,
            reader: ColumnReaderImpl::new(column.clone(), Box::new(self.pages(group, index)?)),
            column,
            passed: 0,
            values: Vec::new(),
            definitions: Vec::new(),
            repetitions: Vec::new(),
        })
    }
}

fn expect_rows(found: usize, wanted: u64) -> Result<(), ParquetError> {
    let too_few = || ParquetError::General("it has fewer rows than its row group".into());
    (found as u64 == wanted).then_some(()).ok_or_else(too_few)
}

impl<T: DataType> Rows<'_, T> {
    pub fn skip(&mut self, count: u64) -> Result<()> {
        let Self { file, group, column, reader, passed, .. } = self;
        *passed += count;
        file.guarded(*group, column, || expect_rows(reader.skip_records(count as usize)?, count))
    }

    /// Reads the next row, which the row group must have.
    pub fn advance(&mut self) -> Result<()> {
        let Self { file, group, column, reader, passed, values, definitions, repetitions } = self;
        if passed.is_multiple_of(ROWS_FOR_A_CHECK) {
            (file.decoding.check)()?;
        }
        *passed += 1;
        values.clear();
        definitions.clear();
        repetitions.clear();
        file.guarded(*group, column, || {
            let (rows, ..) =
                reader.read_records(1, Some(definitions), Some(repetitions), values)?;
            expect_rows(rows, 1)?;
            if *passed == file.rows_in(*group) && reader.skip_records(1)? > 0 {
                return Err(ParquetError::General("it has more rows than its row group".into()));
            }
            Ok(())
        })
    }
}
