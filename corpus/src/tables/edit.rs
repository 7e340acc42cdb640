//! Editing a batch: cutting ranges from its texts or listing them in a column, and dropping rows.

use std::{borrow::Cow, ops::Range, sync::Arc};

use arrow_array::{
    Array, ArrayRef, BinaryArray, BinaryViewArray, BooleanArray, LargeBinaryArray,
    LargeStringArray, RecordBatch, StringArray,
    builder::{Int64Builder, ListBuilder},
};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use arrow_schema::{ArrowError, DataType, Field, Schema};
use arrow_select::{filter::filter_record_batch, interleave::interleave};
use sufflux_em::Result;

use super::{
    columns::{Columns, Leaf},
    errors::writing,
    nested::Nested,
    texts::{Row, Texts},
    tokens::{RowCut, cut_lists},
};
use crate::{
    edit::{Editor, Fate},
    field::JOINT,
    file::Input,
    kind::Format,
    reading::Reading,
};

/// Edits the batches of one file in order, with one document of `editor` for each row.
pub struct Editing<'a> {
    input: &'a Input,
    columns: &'a Columns,
    reading: &'a Reading,
    /// If token ids are cut: their leaf, and the leaves of the lists that are parallel to them.
    pub lists: Vec<Leaf>,
    editor: &'a mut dyn Editor,
    /// What `skip_unchanged` has taken from `editor` ahead of time: some kept rows, and then a row that changes.
    kept_ahead: u64,
    change_ahead: Option<Fate>,
}

/// A new value for a place in a leaf.
type Replacement = (usize, Vec<u8>);

impl<'a> Editing<'a> {
    pub fn new(
        input: &'a Input,
        columns: &'a Columns,
        reading: &'a Reading,
        lists: Vec<Leaf>,
        editor: &'a mut dyn Editor,
    ) -> Self {
        Self { input, columns, reading, lists, editor, kept_ahead: 0, change_ahead: None }
    }

    /// Passes over the next `rows` rows and returns true, if none of them changes. Otherwise all must be edited.
    pub fn skip_unchanged(&mut self, rows: u64) -> Result<bool> {
        for kept in 0..rows {
            let fate = self.editor.next_document()?;
            if fate != Fate::Kept {
                (self.kept_ahead, self.change_ahead) = (kept, Some(fate));
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn next_fate(&mut self) -> Result<Fate> {
        if self.kept_ahead > 0 {
            self.kept_ahead -= 1;
            return Ok(Fate::Kept);
        }
        self.change_ahead.take().map_or_else(|| self.editor.next_document(), Ok)
    }

    /// Returns the edited rows that stay, and for each row of `batch` whether it stays. With an annotation, the
    /// rows have the columns of [`annotated`].
    pub fn edit(&mut self, batch: RecordBatch) -> Result<(RecordBatch, BooleanBuffer)> {
        let path = &self.input.path;
        let texts = Texts::new(&batch, self.columns, self.reading);
        let mut text = Row::default();
        let mut stays = BooleanBufferBuilder::new(batch.num_rows());
        let mut cuts = Vec::new();
        let mut replacements = vec![Vec::new(); texts.fields.len()];
        for row in 0..batch.num_rows() {
            let fate = self.next_fate()?;
            stays.append(fate != Fate::Dropped);
            if fate != Fate::Touched {
                continue;
            }
            // A bad row has no text. The editor refuses that, since the index has text for this row.
            texts.read(row, &mut text).ok();
            let ranges = self.editor.ranges(&joined(&text), path)?;
            if self.columns.id_bytes.is_none() && self.reading.annotation.is_none() {
                cut_strings(&text, &ranges, &mut replacements);
                continue;
            }
            let unit = self.columns.id_bytes.unwrap_or(1) as u64;
            let ranges = ranges.iter().map(|range| range.start / unit..range.end / unit).collect();
            cuts.push(RowCut { row, tokens: text.symbols.len() / unit as usize, ranges });
        }
        let stays = stays.finish();
        writing(path, || {
            let edited = match &self.reading.annotation {
                Some(name) => self.annotate(&batch, name, &cuts)?,
                None => cut_lists(self.replace(batch, &replacements)?, &self.lists, &cuts)?,
            };
            filter_record_batch(&edited, &BooleanArray::from(stays.clone()))
        })
        .map(|edited| (edited, stays))
    }

    fn annotate(
        &self,
        batch: &RecordBatch,
        name: &str,
        cuts: &[RowCut],
    ) -> Result<RecordBatch, ArrowError> {
        let [offset, range] = range_items(self.input.kind.format);
        let range_builder = ListBuilder::new(Int64Builder::new()).with_field(offset);
        let mut rows = ListBuilder::new(range_builder).with_field(range);
        let mut cuts = cuts.iter().peekable();
        for row in 0..batch.num_rows() {
            for range in cuts.next_if(|cut| cut.row == row).iter().flat_map(|cut| &cut.ranges) {
                rows.values().append_value([Some(range.start as i64), Some(range.end as i64)]);
            }
            rows.append(true);
        }
        let schema = annotated(batch.schema_ref(), name, self.input.kind.format);
        let all = batch.schema_ref().fields().iter().zip(batch.columns());
        let others =
            all.filter(|(field, _)| field.name() != name).map(|(_, column)| column.clone());
        RecordBatch::try_new(schema.into(), others.chain([Arc::new(rows.finish()) as _]).collect())
    }

    /// `replacements` has a list for each `--field`.
    fn replace(
        &self,
        mut batch: RecordBatch,
        replacements: &[Vec<Replacement>],
    ) -> Result<RecordBatch, ArrowError> {
        let leaves = &self.columns.texts;
        for (field, (leaf, replacements)) in leaves.iter().zip(replacements).enumerate() {
            // A column that is named twice is cut as its first copy in the text.
            let is_repeated = leaves[..field].iter().any(|earlier| earlier.index == leaf.index);
            if !is_repeated && !replacements.is_empty() {
                let nested = Nested::new(&batch, &leaf.steps);
                batch = nested.with_leaf(replaced(&nested.leaf, replacements)?)?;
            }
        }
        Ok(batch)
    }
}

/// The text as the reader gives it to a sink.
fn joined<'a>(text: &'a Row) -> Cow<'a, [u8]> {
    match &text.strings[..] {
        [] => Cow::Borrowed(&text.symbols),
        [only] => Cow::Borrowed(only.bytes),
        strings => strings.iter().map(|string| string.bytes).collect::<Vec<_>>().join(JOINT).into(),
    }
}

/// Adds a replacement for each string that `ranges` touch. Their offsets are in the joined strings.
fn cut_strings(text: &Row, mut ranges: &[Range<u64>], replacements: &mut [Vec<Replacement>]) {
    let mut start = 0;
    for string in &text.strings {
        let end = start + string.bytes.len() as u64;
        ranges = &ranges[ranges.partition_point(|range| range.end <= start)..];
        let own = &ranges[..ranges.partition_point(|range| range.start < end)];
        if !own.is_empty() {
            let within = |offset: u64| (offset.clamp(start, end) - start) as usize;
            let mut kept = Vec::new();
            let mut from = 0;
            for range in own {
                kept.extend(&string.bytes[from..within(range.start)]);
                from = within(range.end);
            }
            kept.extend(&string.bytes[from..]);
            replacements[string.field].push((string.place, kept));
        }
        start = end + JOINT.len() as u64;
    }
}

fn replaced(leaf: &dyn Array, replacements: &[Replacement]) -> Result<ArrayRef, ArrowError> {
    let values = replacements.iter().map(|(_, bytes)| bytes);
    let new: ArrayRef = match leaf.data_type() {
        DataType::Binary => Arc::new(BinaryArray::from_iter_values(values)),
        DataType::LargeBinary => Arc::new(LargeBinaryArray::from_iter_values(values)),
        DataType::BinaryView => Arc::new(BinaryViewArray::from_iter_values(values)),
        DataType::Utf8 => {
            Arc::new(StringArray::try_from_binary(BinaryArray::from_iter_values(values))?)
        }
        DataType::LargeUtf8 => {
            Arc::new(LargeStringArray::try_from_binary(LargeBinaryArray::from_iter_values(values))?)
        }
        _ => Arc::new(BinaryViewArray::from_iter_values(values).to_string_view()?),
    };
    let mut sources: Vec<_> = (0..leaf.len()).map(|place| (0, place)).collect();
    for (index, (place, _)) in replacements.iter().enumerate() {
        sources[*place] = (1, index);
    }
    interleave(&[leaf, &new], &sources)
}

/// The fields of an offset and of a range, under the name that pyarrow gives the items of a list in `format`.
/// They may be null, as where pyarrow reads the same ranges from JSON.
fn range_items(format: Format) -> [Field; 2] {
    let name = if format == Format::Parquet { "element" } else { "item" };
    let offset = Field::new(name, DataType::Int64, true);
    [offset.clone(), Field::new_list(name, offset, true)]
}

/// `schema` with a last column of ranges, and with no other column of that `name`.
pub fn annotated(schema: &Schema, name: &str, format: Format) -> Schema {
    let [_, range] = range_items(format);
    let others = schema.fields().iter().filter(|field| field.name() != name).cloned();
    let fields: Vec<_> = others.chain([Field::new_list(name, range, true).into()]).collect();
    Schema::new_with_metadata(fields, schema.metadata().clone())
}
