//! Writing the copy of one row group.
//!
//! The columns that change are read as batches, edited, and encoded into memory. The other columns then go
//! straight to the output: as they lie if the row group keeps all its rows, and else through a [`Filter`]. A row
//! group whose encoded columns outgrow the memory becomes several.

use std::{collections::BTreeMap, io, ops::Range, path::Path, sync::Arc};

use arrow_array::RecordBatch;
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use parquet::{
    arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves},
    errors::ParquetError,
    file::{properties::WriterProperties, writer::SerializedFileWriter},
};
use sufflux_em::Result;

use super::{
    filter::{Filter, VALUE_COPIES},
    output::{GroupWriter, Output, copy_chunk},
    plan::{Origin, Plan},
};
use crate::{
    edit::{Editor, Fate},
    tables::{errors::writing, texts::Texts},
};

/// A row counts as this many bytes of the buffer: for its bit of `stays`, and for its index in a dictionary.
const BUFFERED_ROW_BYTES: u64 = 4;
/// A token counts as this many bytes of a row: it is a number with levels, in a few parallel lists.
const TOKEN_BYTES: usize = 16;

/// The copy of one row group of the input.
pub struct GroupCopy<'a> {
    plan: &'a Plan<'a>,
    group: usize,
    /// The first row that the output has yet to get, and whether each row from there on stays.
    first_row: u64,
    stays: BooleanBufferBuilder,
    /// The bits that are set in `stays`.
    kept_rows: u64,
    /// The columns that are written from batches. It is empty before the first batch.
    writers: Vec<ArrowColumnWriter>,
    /// The columns of lists, which have been read up to `first_row`. Skipping to there would mean decoding them.
    open_lists: BTreeMap<usize, Filter<'a>>,
}

impl<'a> GroupCopy<'a> {
    pub fn new(plan: &'a Plan<'a>, group: usize) -> Self {
        let stays = BooleanBufferBuilder::new(0);
        Self {
            plan,
            group,
            first_row: 0,
            stays,
            kept_rows: 0,
            writers: Vec::new(),
            open_lists: BTreeMap::new(),
        }
    }

    pub fn write(mut self, editor: &mut dyn Editor, output: &mut Output) -> Result<()> {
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
        while let Some(batch) = batches.next()? {
            self.take(batch, &mut editor, properties)?;
            let encoded: usize = self.writers.iter().map(ArrowColumnWriter::memory_size).sum();
            if encoded as u64 + BUFFERED_ROW_BYTES * self.stays.len() as u64 > plan.buffer_bytes {
                self.flush(properties, output)?;
            }
        }
        drop(batches);
        self.flush(properties, output)
    }

    /// Edits the row group's next rows, and encodes what changes in them.
    fn take(
        &mut self,
        batch: RecordBatch,
        editor: &mut dyn Editor,
        properties: &Arc<WriterProperties>,
    ) -> Result<()> {
        let file = self.plan.file;
        let texts = Texts::new(&batch, &file.schema.columns, file.decoding.reading);
        let longest = texts.longest_row(batch.num_rows(), TOKEN_BYTES) as u64;
        file.source.check_room(VALUE_COPIES * longest, "a row of its copy")?;
        let edited = self.plan.editing.edit(&batch, editor)?;
        self.stays.append_buffer(&edited.stays);
        self.kept_rows += edited.batch.num_rows() as u64;
        writing(file.path, || self.encode(&edited.batch, properties))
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
        if self.kept_rows == 0 {
            // The dropped rows go with the next row group, so that the open lists stay in step.
            return Ok(());
        }
        let stays = &self.stays.finish();
        let is_whole = std::mem::take(&mut self.kept_rows) == plan.file.rows_in(group);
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
    /// How many unchanged documents have yet to be given out before `first_change`.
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
