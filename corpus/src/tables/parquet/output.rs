//! A file that is being written: its metadata, its row groups, and its footer.

use std::{
    fs::File,
    io::Write,
    path::{Path, PathBuf},
    sync::Arc,
};

use arrow_ipc::convert::try_schema_from_ipc_buffer;
use arrow_schema::Schema;
use base64::{Engine, engine::general_purpose::STANDARD};
use parquet::{
    arrow::{ARROW_SCHEMA_META_KEY, ArrowSchemaConverter, encode_arrow_schema},
    column::writer::ColumnCloseResult,
    file::{
        FOOTER_SIZE,
        metadata::{
            ColumnChunkMetaData, FileMetaData, KeyValue, ParquetMetaData, ParquetMetaDataWriter,
            RowGroupMetaData,
        },
        properties::WriterProperties,
        writer::{SerializedRowGroupWriter, TrackedWrite},
    },
    schema::types::SchemaDescriptor,
};
use serde_json::{Value, json};
use sufflux_em::Result;

use super::{
    footer::{Footer, MAGIC, PARSED_FOOTER_FACTOR},
    schema::group_like,
};
use crate::{
    errors::too_little_memory,
    kind::Format,
    panics,
    stream::Decoding,
    tables::{
        edit::annotated,
        errors::{unwritable, writing},
        file::{Out, Purpose},
    },
};

/// The memory for each byte of a footer that is written. It is held as it is made, and again by the library.
pub const WRITTEN_FOOTER_FACTOR: u64 = 2 * PARSED_FOOTER_FACTOR;
/// The flat allowance for the metadata of a column chunk in a joined file, which is also held twice.
const CHUNK_METADATA_BYTES: u64 = 2 << 10;
/// The key under which Spark keeps a schema of its own, which its reader goes by.
const SPARK_KEY: &str = "org.apache.spark.sql.parquet.row.metadata";

pub type GroupWriter<'a, 'o> = SerializedRowGroupWriter<'a, Out<'o>>;

pub struct Output<'a> {
    /// The file that this is a copy of.
    input: &'a Path,
    /// The copy's metadata, except for its row groups.
    like: FileMetaData,
    out: TrackedWrite<Out<'a>>,
    groups: Vec<RowGroupMetaData>,
}

impl<'a> Output<'a> {
    pub fn new(input: &'a Path, like: FileMetaData, out: Out<'a>) -> Result<Self> {
        let mut out = TrackedWrite::new(out);
        writing(input, || out.write_all(MAGIC))?;
        Ok(Self { input, like, out, groups: Vec::new() })
    }

    /// Adds a row group, whose columns `write` gives in order.
    pub fn add_group(
        &mut self,
        properties: Arc<WriterProperties>,
        write: impl FnOnce(&mut GroupWriter<'_, 'a>) -> Result<()>,
    ) -> Result<()> {
        let (schema, number) = (self.like.schema_descr_ptr(), self.groups.len() as i32);
        let mut group = GroupWriter::new(schema, properties, &mut self.out, number, None);
        write(&mut group)?;
        self.groups.push(Arc::unwrap_or_clone(writing(self.input, || group.close())?));
        Ok(())
    }

    /// Adds a row group of `file` as it lies.
    pub fn copy_group(
        &mut self,
        file: &File,
        group: &RowGroupMetaData,
        decoding: Decoding,
    ) -> Result<()> {
        let (input, rows) = (self.input, group.num_rows() as u64);
        let properties =
            WriterProperties::builder().set_sorting_columns(group.sorting_columns().cloned());
        self.add_group(properties.build().into(), |to| {
            let mut chunks = group.columns().iter();
            chunks.try_for_each(|chunk| copy_chunk(input, file, chunk, rows, decoding, to))
        })
    }

    pub fn finish(self) -> Result<()> {
        let Self { input, like, mut out, groups } = self;
        let columns = like.schema_descr().num_columns();
        let mut footer = Vec::new();
        // The library counts the rows itself.
        let metadata = ParquetMetaData::new(like, groups);
        writing(input, || ParquetMetaDataWriter::new(&mut footer, &metadata).finish())?;
        use_type_defined_orders(&mut footer, columns);
        writing(input, || out.write_all(&footer).and_then(|()| out.flush()))
    }
}

/// The library marks floats and INT96 with sort orders that are new to the format, and has no setting against
/// that. Older readers then ignore their statistics or refuse the file. The orders are the metadata's last field:
///
/// ```text
/// for each column: KIND << 4 | STRUCT, STOP, STOP    then: STOP, length, magic number
/// ```
fn use_type_defined_orders(footer: &mut [u8], columns: usize) {
    const STRUCT: u8 = 0x0C;
    const TYPE_DEFINED: u8 = 1 << 4 | STRUCT;
    let end = footer.len() - FOOTER_SIZE - 1;
    let orders = footer[..end].rchunks_exact_mut(3).take(columns);
    for order in orders.take_while(|order| order[0] & 0x0F == STRUCT && order[1..] == [0, 0]) {
        order[0] = TYPE_DEFINED;
    }
}

/// Copies a column chunk of `file` as it lies. An index of its pages and a Bloom filter do not go with it.
pub fn copy_chunk(
    input: &Path,
    file: &File,
    chunk: &ColumnChunkMetaData,
    rows: u64,
    decoding: Decoding,
    to: &mut GroupWriter,
) -> Result<()> {
    (decoding.check)()?;
    decoding.traffic.add_read(chunk.compressed_size() as usize);
    writing(input, || to.append_column(file, closed(chunk.clone(), rows)))
}

/// Describes a finished column chunk of `rows` rows to the library.
pub fn closed(metadata: ColumnChunkMetaData, rows: u64) -> ColumnCloseResult {
    ColumnCloseResult {
        bytes_written: metadata.compressed_size() as u64,
        rows_written: rows,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    }
}

/// The metadata of a copy of `input`: its `own`, with a last column of ranges if there is an `annotation`.
pub fn metadata_of_copy(
    own: &FileMetaData,
    annotation: Option<&str>,
    input: &Path,
) -> Result<FileMetaData> {
    let Some(name) = annotation else { return Ok(own.clone()) };
    let root = writing(input, || {
        let ranges = annotated(&Schema::empty(), name, Format::Parquet);
        let ranges = ArrowSchemaConverter::new().convert(&ranges)?;
        let others = own.schema().get_fields().iter().filter(|field| field.name() != name);
        group_like(own.schema(), others.chain(ranges.root_schema().get_fields()).cloned().collect())
    })?;
    let mut pairs = own.key_value_metadata().cloned();
    for KeyValue { key, value } in pairs.iter_mut().flatten() {
        let extended = match (&**key, &value) {
            (ARROW_SCHEMA_META_KEY, Some(schema)) => arrows_with_ranges(schema, name),
            (SPARK_KEY, Some(schema)) => sparks_with_ranges(schema, name),
            _ => continue,
        };
        let refusal = || unwritable(input, name, &format!("the file's {key} cannot be read"));
        *value = Some(extended.ok_or_else(refusal)?);
    }
    let schema = Arc::new(SchemaDescriptor::new(root));
    Ok(FileMetaData::new(own.version(), 0, own.created_by().map(Into::into), pairs, schema, None))
}

/// Arrow's stored schema has what Parquet's lacks, such as time zones. Readers ignore or refuse it unless it lists
/// every column.
fn arrows_with_ranges(schema: &str, name: &str) -> Option<String> {
    let bytes = STANDARD.decode(schema).ok()?;
    let schema = panics::catch_foreign(|| try_schema_from_ipc_buffer(&bytes)).ok()?.ok()?;
    Some(encode_arrow_schema(&annotated(&schema, name, Format::Parquet)))
}

fn sparks_with_ranges(schema: &str, name: &str) -> Option<String> {
    let list_of = |element| json!({"type": "array", "elementType": element, "containsNull": true});
    let ranges = list_of(list_of(json!("long")));
    let mut schema: Value = serde_json::from_str(schema).ok()?;
    let fields = schema.get_mut("fields")?.as_array_mut()?;
    fields.retain(|field| field["name"] != name);
    fields.push(json!({"name": name, "type": ranges, "nullable": true, "metadata": {}}));
    Some(schema.to_string())
}

pub fn join(input: &Path, parts: &[PathBuf], decoding: Decoding, out: Out) -> Result<()> {
    let first = Footer::find(&parts[0])?.parse(Purpose::Reading)?.file_metadata().clone();
    let mut output = Output::new(input, first, out)?;
    for part in parts {
        let footer = Footer::find(part)?;
        let chunks = output.groups.len() * output.like.schema_descr().num_columns();
        let needed = CHUNK_METADATA_BYTES * chunks as u64 + WRITTEN_FOOTER_FACTOR * footer.len();
        if needed > decoding.memory {
            return Err(too_little_memory(
                input,
                "the footer of its copy",
                needed,
                decoding.memory,
            ));
        }
        for group in footer.parse(Purpose::Rewriting)?.row_groups() {
            output.copy_group(&footer.file, group, decoding)?;
        }
    }
    output.finish()
}
