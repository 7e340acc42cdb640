//! Writing one row group of a twin, a column after another.

use std::{io::Write, sync::Arc};

use parquet::{
    basic::{Compression, Type as PhysicalType},
    column::writer::ColumnWriterImpl,
    data_type::{
        AsBytes, BoolType, ByteArray, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType,
        FloatType, Int32Type, Int64Type, Int96Type,
    },
    file::{
        metadata::{ColumnChunkMetaData, RowGroupMetaData, SortingColumn},
        properties::{EnabledStatistics, WriterProperties},
        writer::{SerializedPageWriter, TrackedWrite},
    },
    schema::types::ColumnDescPtr,
};
use sufflux_corpus::parquet::{Charge, JOINT, ParquetFile};
use sufflux_em::{Result, sizes::MIB};

use super::{
    footer::{moved, ours},
    schema::{NEW_RANGE, NEW_ROW, NO_RANGES, OFFSET, SAME_RANGE, TwinSchema},
};
use crate::dups::write::{cuts::Cuts, encoder::unwrapped, twins::staging::StagingWriter};

/// A page is as long as other writers make it, or else one part in so many of the thread's memory.
const USUAL_PAGE_BYTES: u64 = MIB;
const PAGE_DIVISOR: u64 = 32;
/// A page is held as values, with its levels, and compressed. A row can be far longer than a page.
const PAGE_COPIES: u64 = 4;

pub struct GroupWriter<'a, 'c, 'f, 'o> {
    file: &'a ParquetFile<'a>,
    group: usize,
    schema: &'a TwinSchema,
    cuts: &'a mut Cuts<'c, 'f>,
    /// The number of the first row's document.
    first_document: u64,
    out: &'a mut StagingWriter<'o>,
    page_bytes: u64,
}

impl<'a, 'c, 'f, 'o> GroupWriter<'a, 'c, 'f, 'o> {
    /// The cuts are before its first row, and will be after its last.
    pub fn new(
        file: &'a ParquetFile,
        group: usize,
        schema: &'a TwinSchema,
        cuts: &'a mut Cuts<'c, 'f>,
        out: &'a mut StagingWriter<'o>,
        memory: u64,
    ) -> Self {
        let page_bytes = USUAL_PAGE_BYTES.min(memory / PAGE_DIVISOR).max(1);
        Self { file, group, schema, first_document: cuts.next_number(), cuts, out, page_bytes }
    }

    /// None if it has no row left.
    pub fn write(mut self) -> Result<Option<RowGroupMetaData>> {
        let Self { file, group, schema, .. } = self;
        let mut rows = 0;
        let mut is_touched = false;
        for _ in 0..file.rows_in(group) {
            self.cuts.next_document()?;
            rows += u64::from(!self.cuts.is_dropped());
            is_touched |= self.cuts.is_touched();
        }
        if rows == 0 {
            return Ok(None);
        }
        let is_annotated = self.cuts.edit.annotation.is_some();
        let cut_column = (is_touched && !is_annotated).then(|| file.text_column());
        let mut chunks = Vec::new();
        for &column in &schema.kept {
            chunks.push(if Some(column) == cut_column {
                self.cut_text(column)?
            } else if rows < file.rows_in(group) {
                self.filter(column)?
            } else {
                self.copy(column)?
            });
        }
        if is_annotated {
            chunks.push(self.annotate(is_touched)?);
        }

        let bytes = chunks.iter().map(ColumnChunkMetaData::uncompressed_size);
        let metadata = RowGroupMetaData::builder(schema.metadata.schema_descr_ptr())
            .set_num_rows(rows as i64)
            .set_total_byte_size(bytes.fold(0, i64::saturating_add))
            .set_sorting_columns(self.sorting_columns(cut_column))
            .set_column_metadata(chunks);
        metadata.build().map(Some).map_err(ours)
    }

    /// The rows are still sorted by those before the first that has changed.
    fn sorting_columns(&self, cut_column: Option<usize>) -> Option<Vec<SortingColumn>> {
        let still_sorted = |sorted: &SortingColumn| {
            let column =
                Some(sorted.column_idx as usize).filter(|&column| Some(column) != cut_column);
            let index = self.schema.kept.iter().position(|&kept| Some(kept) == column)?;
            Some(SortingColumn { column_idx: index as i32, ..sorted.clone() })
        };
        let all = self.file.metadata.row_group(self.group).sorting_columns()?;
        Some(all.iter().map_while(still_sorted).collect())
    }

    fn chunk(&self, column: usize) -> &'a ColumnChunkMetaData {
        self.file.metadata.row_group(self.group).column(column)
    }

    fn copy(&mut self, column: usize) -> Result<ColumnChunkMetaData> {
        let chunk = self.chunk(column);
        let shift = self.out.position() as i64 - chunk.byte_range().0 as i64;
        self.file.copy_chunk(chunk, |bytes| self.out.put(bytes))?;
        moved(chunk, shift)
    }

    /// Leaves out the rows that are dropped.
    fn filter(&mut self, column: usize) -> Result<ColumnChunkMetaData> {
        match self.chunk(column).column_type() {
            PhysicalType::BOOLEAN => self.filter_as::<BoolType>(column),
            PhysicalType::INT32 => self.filter_as::<Int32Type>(column),
            PhysicalType::INT64 => self.filter_as::<Int64Type>(column),
            PhysicalType::INT96 => self.filter_as::<Int96Type>(column),
            PhysicalType::FLOAT => self.filter_as::<FloatType>(column),
            PhysicalType::DOUBLE => self.filter_as::<DoubleType>(column),
            PhysicalType::BYTE_ARRAY => self.filter_as::<ByteArrayType>(column),
            PhysicalType::FIXED_LEN_BYTE_ARRAY => self.filter_as::<FixedLenByteArrayType>(column),
        }
    }

    fn filter_as<T: DataType>(&mut self, column: usize) -> Result<ColumnChunkMetaData> {
        self.rewrite::<T>(column, &mut |_, _| Ok(()))
    }

    fn cut_text(&mut self, column: usize) -> Result<ColumnChunkMetaData> {
        let file = self.file;
        self.rewrite::<ByteArrayType>(column, &mut |cuts, strings| {
            if !cuts.is_touched() {
                return Ok(());
            }
            align(file, cuts, strings)?;
            for (index, string) in strings.iter_mut().enumerate() {
                cuts.filter(if index > 0 { JOINT } else { &[] }, |_| Ok(()))?;
                let mut kept = Vec::new();
                cuts.filter(string.data(), |bytes| kept.write_all(bytes).map_err(unwrapped))?;
                *string = kept.into();
            }
            cuts.check_end()
        })
    }

    /// Has `edit` change the values of each row that stays.
    fn rewrite<T: DataType>(
        &mut self,
        column: usize,
        edit: EditRow<T::T>,
    ) -> Result<ColumnChunkMetaData> {
        let file = self.file;
        let chunk = self.chunk(column);
        let mut rows = file.rows::<T>(self.group, column)?;
        let mut longest = LongestRow::default();
        self.encode::<T>(chunk.column_descr_ptr(), chunk.compression(), &mut |cuts, writer| {
            rows.advance()?;
            if cuts.is_dropped() {
                return Ok(());
            }
            longest.charge(file, rows.values.iter().map(|value| value.as_bytes().len()).sum())?;
            edit(cuts, &mut rows.values)?;
            let levels = |levels| Some(levels).filter(|levels: &&[i16]| !levels.is_empty());
            let (definitions, repetitions) = (&rows.definitions[..], &rows.repetitions[..]);
            writer
                .write_batch(&rows.values, levels(definitions), levels(repetitions))
                .map(drop)
                .map_err(ours)
        })
    }

    /// Writes the column of ranges. The text is read only if that takes it.
    fn annotate(&mut self, is_touched: bool) -> Result<ColumnChunkMetaData> {
        let file = self.file;
        let open = || file.rows::<ByteArrayType>(self.group, file.text_column());
        let needs_text = is_touched && self.cuts.edit.tokenizer.is_some();
        let mut text = needs_text.then(open).transpose()?;
        let schema = self.schema.metadata.schema_descr();
        let column = schema.column(schema.num_columns() - 1);
        let compression = self.chunk(file.text_column()).compression();
        let mut longest = LongestRow::default();
        self.encode::<Int64Type>(column, compression, &mut |cuts, writer| {
            if let Some(text) = &mut text {
                text.advance()?;
                align(file, cuts, &text.values)?;
            }
            let mut offsets = Vec::new();
            let mut repetitions = Vec::new();
            while let Some(range) = cuts.take_range()? {
                repetitions
                    .extend([if offsets.is_empty() { NEW_ROW } else { NEW_RANGE }, SAME_RANGE]);
                offsets.extend([range.start as i64, range.end as i64]);
                longest.charge(file, size_of_val(&offsets[..]))?;
            }
            let mut definitions = vec![OFFSET; offsets.len()];
            if offsets.is_empty() {
                definitions.push(NO_RANGES);
                repetitions.push(NEW_ROW);
            }
            writer
                .write_batch(&offsets, Some(&definitions), Some(&repetitions))
                .map(drop)
                .map_err(ours)
        })
    }

    /// Writes a column anew, with `write_row` at each document of the row group.
    fn encode<T: DataType>(
        &mut self,
        column: ColumnDescPtr,
        compression: Compression,
        write_row: WriteRow<T>,
    ) -> Result<ColumnChunkMetaData> {
        let _pages = self.file.charge("its twin's pages", PAGE_COPIES * self.page_bytes)?;
        // The least and the greatest string would each hold on to a page.
        let has_strings = [PhysicalType::BYTE_ARRAY, PhysicalType::FIXED_LEN_BYTE_ARRAY]
            .contains(&column.physical_type());
        let statistics =
            if has_strings { EnabledStatistics::None } else { EnabledStatistics::Chunk };
        let properties = WriterProperties::builder()
            .set_compression(compression)
            // All pages would have to wait for it.
            .set_dictionary_enabled(false)
            .set_data_page_size_limit(self.page_bytes as usize)
            .set_statistics_enabled(statistics)
            .set_offset_index_disabled(true);

        let start = self.out.position();
        let mut sink = TrackedWrite::new(&mut *self.out);
        let pages = Box::new(SerializedPageWriter::new(&mut sink));
        let mut writer = ColumnWriterImpl::new(column, Arc::new(properties.build()), pages);
        self.cuts.go_to(self.first_document);
        for _ in 0..self.file.rows_in(self.group) {
            self.cuts.next_document()?;
            write_row(self.cuts, &mut writer)?;
        }
        let chunk = writer.close().map_err(ours)?.metadata;
        sink.flush().map_err(unwrapped)?;
        moved(&chunk, start as i64)
    }
}

type EditRow<'a, V> = &'a mut dyn FnMut(&mut Cuts, &mut [V]) -> Result<()>;
type WriteRow<'a, T> = &'a mut dyn FnMut(&mut Cuts, &mut ColumnWriterImpl<T>) -> Result<()>;

/// A writer's buffers keep the length that its longest row gave them.
#[derive(Default)]
struct LongestRow {
    bytes: usize,
    charge: Option<Charge>,
}

impl LongestRow {
    fn charge(&mut self, file: &ParquetFile, bytes: usize) -> Result<()> {
        if bytes > self.bytes {
            self.bytes = bytes;
            self.charge = None;
            self.charge = Some(file.charge("a row of its twin", PAGE_COPIES * bytes as u64)?);
        }
        Ok(())
    }
}

/// Gives the cuts a row's text, if they need it.
fn align(file: &ParquetFile, cuts: &mut Cuts, strings: &[ByteArray]) -> Result<()> {
    if !cuts.needs_text() {
        return Ok(());
    }
    let strings: Vec<_> = strings.iter().map(ByteArray::data).collect();
    let _joined =
        file.charge("a row's text", strings.iter().map(|text| text.len() as u64).sum())?;
    cuts.align(&strings.join(JOINT), file.path)
}
