//! Writing the copy of one row group.
//!
//! The columns that change are read as batches, edited, and encoded into memory. The other columns then go
//! straight to the output: as they lie if the row group keeps all its rows, and else through a [`Filter`]. A row
//! group whose encoded columns outgrow the buffer becomes several.

use std::{collections::BTreeMap, io, sync::Arc};

use arrow_array::RecordBatch;
use arrow_buffer::BooleanBufferBuilder;
use parquet::{
    arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves},
    errors::ParquetError,
    file::{properties::WriterProperties, writer::SerializedFileWriter},
};
use sufflux_em::Result;

use super::{
    batches::read_group,
    file::VALUE_COPIES,
    filter::Filter,
    output::{Output, copy_chunk},
    plan::{Origin, Plan},
};
use crate::tables::{edit::Editing, errors::writing};

/// A row counts as this many bytes of the buffer: for its bit of `stays`, and for its index in a dictionary.
const BUFFERED_ROW_BYTES: usize = 4;

pub struct GroupCopy<'a> {
    plan: &'a Plan<'a>,
    group: usize,
    properties: Arc<WriterProperties>,
    /// The first row that the output has yet to get, and whether each row from there on stays.
    first_row: usize,
    stays: BooleanBufferBuilder,
    /// The writers of the edited columns. There are none before the first row that stays.
    writers: Vec<ArrowColumnWriter>,
    /// The kept columns of lists, which have been read up to `first_row`. Skipping there would mean decoding them.
    open_lists: BTreeMap<usize, Filter<'a>>,
}

impl<'a> GroupCopy<'a> {
    pub fn new(plan: &'a Plan<'a>, group: usize) -> Result<Self> {
        let properties = writing(plan.file.path, || plan.properties(group))?.into();
        let (stays, writers, open_lists) =
            (BooleanBufferBuilder::new(0), Vec::new(), BTreeMap::new());
        Ok(Self { plan, group, properties, first_row: 0, stays, writers, open_lists })
    }

    pub fn write(mut self, editing: &mut Editing, output: &mut Output) -> Result<()> {
        let Plan { file, read, .. } = self.plan;
        let rows = (self.group, 0..file.rows_in(self.group));
        read_group(file, rows, read, VALUE_COPIES, &mut |batch| {
            let (edited, stays) = editing.edit(batch)?;
            self.stays.append_buffer(&stays);
            if edited.num_rows() > 0 {
                writing(file.path, || self.encode(edited))?;
            }
            let encoded: usize = self.writers.iter().map(ArrowColumnWriter::memory_size).sum();
            if (encoded + BUFFERED_ROW_BYTES * self.stays.len()) as u64 > file.memory.buffer_bytes()
            {
                self.flush(output)?;
            }
            Ok(true)
        })?;
        self.flush(output)
    }

    fn encode(&mut self, mut batch: RecordBatch) -> Result<(), ParquetError> {
        if self.plan.file.decoding.reading.annotation.is_some() {
            batch = batch.project(&[batch.num_columns() - 1])?;
        }
        if self.writers.is_empty() {
            let (schema, properties) = (self.plan.edited.clone(), self.properties.clone());
            let file = SerializedFileWriter::new(io::sink(), schema, properties)?;
            let factory = ArrowRowGroupWriterFactory::try_new(&file, batch.schema())?;
            self.writers = factory.create_column_writers(0)?;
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
    fn flush(&mut self, output: &mut Output) -> Result<()> {
        let Self { plan: &Plan { file, ref origins, .. }, group, first_row, .. } = *self;
        let stays = &self.stays.finish();
        self.first_row += stays.len();
        if self.writers.is_empty() {
            return Ok(());
        }
        let rows = file.rows_in(group);
        let is_whole = stays.count_set_bits() as u64 == rows;
        let closed = self.writers.drain(..).map(ArrowColumnWriter::close);
        let mut encoded = writing(file.path, || closed.collect::<Result<Vec<_>, _>>())?.into_iter();
        output.add_group(self.properties.clone(), |to| {
            for &origin in origins {
                let Origin::Kept(column) = origin else {
                    let chunk = encoded.next().expect("each edited column has a writer");
                    writing(file.path, || chunk.append_to_row_group(to))?;
                    continue;
                };
                let chunk = file.chunk(group, column);
                if is_whole {
                    copy_chunk(file.path, &file.file, chunk, rows, file.decoding, to)?;
                    continue;
                }
                let open = self.open_lists.remove(&column);
                let mut filter = open.map_or_else(|| Filter::new(file, group, column), Ok)?;
                filter.write(first_row, stays, &self.properties, to)?;
                if chunk.column_descr().max_rep_level() > 0 && (self.first_row as u64) < rows {
                    self.open_lists.insert(column, filter);
                }
            }
            Ok(())
        })
    }
}
