//! Reading a row group as batches that fit the memory.

use std::{
    collections::BTreeMap,
    iter,
    ops::Range,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use arrow_array::{RecordBatch, cast::AsArray};
use parquet::{
    arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups, RowSelector},
    column::page::{PageIterator, PageReader},
    errors::ParquetError,
    file::metadata::{ParquetMetaData, RowGroupMetaData},
};
use sufflux_em::{Result, sizes::MIB};

use super::{
    file::{Numbers, ParquetFile},
    pages::{Meter, PageMemory, Pages},
};
use crate::{
    errors::damaged,
    tables::{file::Visit, nested::Nested},
};

/// A batch has no more rows than this, and no more bytes if its rows are of the mean length.
const MOST_BATCH_ROWS: u64 = 1024;
const BATCH_BYTES: u64 = MIB / 4;
/// Where long rows make a batch too large, the next try has fewer rows by this factor, which is a power of two.
const BATCH_SHRINKAGE: usize = 8;

/// Shows `visit` some `rows` of a row group, in batches of some `columns`. There is memory for `visit` to make
/// `copies` of a batch's values. Returns whether `visit` wants more.
pub fn read_group(
    file: &ParquetFile,
    (group, rows): (usize, Range<u64>),
    columns: &Numbers,
    copies: u64,
    visit: Visit,
) -> Result<bool> {
    let measure = |&column: &usize| Ok((column, file.page_memory(group, column, u64::MAX)?));
    let pages: BTreeMap<_, _> = columns.iter().map(measure).collect::<Result<_>>()?;
    let sum = |part: fn(&PageMemory) -> u64| pages.values().map(part).sum::<u64>();
    let (held, loading) = (sum(|pages| pages.held), sum(|pages| pages.loading));
    let purpose = &file.purpose("the pages", columns);
    drop(file.memory.reserve(held + loading, purpose)?);
    let _held = file.memory.reserve(held, purpose)?;
    // `loading` lets a batch load one page in each column. Any more pages need spare memory.
    let allowed = sum(|pages| pages.largest_page);
    let meter =
        Arc::new(Meter { loaded: 0.into(), limit: allowed + file.memory.spare() - loading });
    let source = Source { file, group, pages, meter };
    let purpose = &file.purpose("a row", columns);

    let mean_rows = (BATCH_BYTES / file.row_bytes(group, columns)).clamp(1, MOST_BATCH_ROWS);
    let mut batch_rows = 1 << mean_rows.ilog2();
    let mut reader = file.reading(group, || source.reader(&rows, batch_rows))?;
    let (mut row, mut visited) = (rows.start, rows.start);
    loop {
        (file.decoding.check)()?;
        let batch = file.reading(group, || reader.next().transpose());
        let mut needed = loading + source.meter.loaded.swap(0, Relaxed).saturating_sub(allowed);
        if let (Ok(Some(batch)), 1..) = (&batch, copies) {
            needed += copies * value_bytes(file, batch, columns);
        }
        if needed > file.memory.spare() && batch_rows > 1 {
            // Reading starts over. The sizes of batches are powers of two, so a batch will begin at `visited`.
            (row, batch_rows) = (rows.start, batch_rows.div_ceil(BATCH_SHRINKAGE));
            reader = file.reading(group, || source.reader(&rows, batch_rows))?;
            continue;
        }
        drop(file.memory.reserve(needed, purpose)?);
        let batch = batch?;
        let len = batch.as_ref().map_or(0, RecordBatch::num_rows);
        if len as u64 != (rows.end - row).min(batch_rows as u64) {
            let cause = format!("row group {} does not have the rows that it counts", group + 1);
            return Err(damaged(file.path, cause));
        }
        let Some(batch) = batch else { return Ok(true) };
        columns.iter().for_each(|&column| file.count_read(group, column, len));
        row += len as u64;
        if row > visited && !visit(batch)? {
            return Ok(false);
        }
        visited = visited.max(row);
    }
}

/// The bytes of the values in a batch of `columns`.
fn value_bytes(file: &ParquetFile, batch: &RecordBatch, columns: &Numbers) -> u64 {
    let bytes = |&column: &usize| {
        let leaf = Nested::new(batch, &file.schema.columns.all[column].steps).leaf;
        match leaf.as_binary_view_opt() {
            Some(strings) => strings.lengths().map(u64::from).sum(),
            None => (leaf.len() * size_of::<u64>()) as u64,
        }
    };
    columns.iter().map(bytes).sum()
}

/// Gives the library's reader our [`Pages`] of some columns of a row group.
struct Source<'a> {
    file: &'a ParquetFile<'a>,
    group: usize,
    pages: BTreeMap<usize, PageMemory>,
    meter: Arc<Meter>,
}

impl Source<'_> {
    fn reader(
        &self,
        rows: &Range<u64>,
        batch_rows: usize,
    ) -> Result<ParquetRecordBatchReader, ParquetError> {
        let [start, end] = [rows.start as usize, rows.end as usize];
        // With no selection, the library reads on to the end of the columns. That shows if they have too many rows.
        let selection = (end - start < self.num_rows())
            .then(|| vec![RowSelector::skip(start), RowSelector::select(end - start)].into());
        let levels = &self.file.schema.levels(self.pages.keys().copied())?;
        ParquetRecordBatchReader::try_new_with_row_groups(levels, self, batch_rows, selection)
    }
}

impl RowGroups for Source<'_> {
    fn num_rows(&self) -> usize {
        self.file.rows_in(self.group) as usize
    }

    fn column_chunks(&self, column: usize) -> Result<Box<dyn PageIterator>, ParquetError> {
        let (chunk, largest) =
            (self.file.chunk(self.group, column), self.pages[&column].largest_page);
        let pages = Pages::open(&self.file.file, chunk, largest, Some(self.meter.clone()))?;
        Ok(Box::new(OneChunk(Some(pages))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(iter::once(self.file.metadata.row_group(self.group)))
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
