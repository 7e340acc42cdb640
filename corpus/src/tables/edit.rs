//! Editing a batch: cutting ranges from its texts or listing them in a column, and dropping rows.

use std::{borrow::Cow, ops::Range, path::Path, sync::Arc};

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
    columns::Columns,
    errors::writing,
    nested::Nested,
    texts::{Row, Texts},
    tokens::{RowCut, TokenSample},
};
use crate::{
    edit::{Editor, Fate},
    field::JOINT,
    file::Input,
    kind::Format,
    notes::{Notes, Topic},
    reading::Reading,
};

/// How the batches of one file are edited.
pub struct Editing<'a> {
    pub input: &'a Input,
    pub columns: &'a Columns,
    pub reading: &'a Reading,
    /// Present if token ids are cut.
    pub tokens: Option<TokenSample>,
}

pub struct Edited {
    /// The rows that stay. With an annotation, the batch has the columns of [`annotated`].
    pub batch: RecordBatch,
    /// For each row of the original batch, whether it stays.
    pub stays: BooleanBuffer,
}

/// A new value for a place in a leaf.
type Replacement = (usize, Vec<u8>);

impl Editing<'_> {
    /// Takes one document from `editor` for each row.
    pub fn edit(&self, batch: &RecordBatch, editor: &mut dyn Editor) -> Result<Edited> {
        let path = &self.input.path;
        let texts = Texts::new(batch, self.columns, self.reading);
        let is_annotated = self.reading.annotation.is_some();
        let mut text = Row::default();
        let mut stays = BooleanBufferBuilder::new(batch.num_rows());
        let mut cuts = Vec::new();
        let mut replacements = vec![Vec::new(); texts.fields.len()];
        for row in 0..batch.num_rows() {
            let fate = editor.next_document()?;
            stays.append(fate != Fate::Dropped);
            if fate != Fate::Touched {
                continue;
            }
            // A bad row has no text. The editor refuses that, since the index has text for this row.
            texts.read(row, &mut text).ok();
            let ranges = editor.ranges(&joined(&text), path)?;
            match self.columns.id_bytes {
                Some(id_bytes) => {
                    let in_tokens = |range: Range<u64>| {
                        range.start / id_bytes as u64..range.end / id_bytes as u64
                    };
                    let ranges = ranges.into_iter().map(in_tokens).collect();
                    cuts.push(RowCut { row, tokens: text.symbols.len() / id_bytes, ranges });
                }
                None if is_annotated => cuts.push(RowCut { row, tokens: 0, ranges }),
                None => cut_strings(&text, &ranges, &mut replacements),
            }
        }
        let edited = match (&self.reading.annotation, &self.tokens) {
            (Some(name), _) => writing(path, || self.annotate(batch, name, &cuts))?,
            (None, Some(tokens)) => tokens.cut(batch.clone(), &cuts, path)?,
            (None, None) => writing(path, || self.replace(batch.clone(), &replacements))?,
        };
        let stays = stays.finish();
        let filter = BooleanArray::from(stays.clone());
        Ok(Edited { batch: writing(path, || filter_record_batch(&edited, &filter))?, stays })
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
        let all = batch.schema_ref().fields().iter().zip(batch.columns());
        let others =
            all.filter(|(field, _)| field.name() != name).map(|(_, column)| column.clone());
        let columns = others.chain([Arc::new(rows.finish()) as ArrayRef]).collect();
        RecordBatch::try_new(
            annotated(batch.schema_ref(), name, self.input.kind.format).into(),
            columns,
        )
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
                let nested = Nested::new(&batch, &leaf.keys);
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

/// Notes that an annotation replaces a column of `schema` in some `rows`, if it does.
pub fn replacement_notes(schema: &Schema, reading: &Reading, rows: u64, input: &Path) -> Notes {
    let mut notes = Notes::default();
    if let Some(name) =
        reading.annotation.as_ref().filter(|name| schema.fields().find(name).is_some())
    {
        notes.add_in_line(Topic::Replaced(name.clone()), rows, input, None, None);
    }
    notes
}
