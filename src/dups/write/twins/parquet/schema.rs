//! A twin's schema: its input's, and with `--annotate` a last column of ranges.

use std::sync::Arc;

use parquet::{
    basic::{LogicalType, Repetition, Type as PhysicalType},
    errors::ParquetError,
    file::metadata::{FileMetaData, KeyValue},
    schema::types::{SchemaDescriptor, Type, TypePtr},
};
use serde_json::{Value, json};
use sufflux_corpus::parquet::ParquetFile;
use sufflux_em::{ErrorKind, Result};

use super::{arrow, footer::ours};
use crate::dups::write::refusal;

/// The keys under which writers keep a schema of their own. Their readers go by that.
const ARROW_KEY: &str = "ARROW:schema";
const SPARK_KEY: &str = "org.apache.spark.sql.parquet.row.metadata";

pub struct TwinSchema {
    /// But for the rows.
    pub metadata: FileMetaData,
    /// The input's columns that it has, in order.
    pub kept: Vec<usize>,
}

impl TwinSchema {
    /// A field that has the `annotation`'s name already is left out.
    pub fn of(file: &ParquetFile, annotation: Option<&str>) -> Result<Self> {
        let own = file.metadata.file_metadata();
        let schema = own.schema_descr();
        let is_kept = |field: &Type| Some(field.name()) != annotation;
        let columns = 0..schema.num_columns();
        let kept = columns.filter(|&column| is_kept(schema.get_column_root(column))).collect();
        let Some(name) = annotation else { return Ok(Self { metadata: own.clone(), kept }) };

        let root = schema.root_schema();
        let mut fields: Vec<_> =
            root.get_fields().iter().filter(|field| is_kept(field)).cloned().collect();
        fields.push(ranges_type(name).map_err(ours)?);
        let root =
            Type::group_type_builder(root.name()).with_fields(fields).build().map_err(ours)?;
        let mut pairs = own.key_value_metadata().cloned();
        for KeyValue { key, value } in pairs.iter_mut().flatten() {
            let extended = match (&**key, &value) {
                (ARROW_KEY, Some(schema)) => arrow::with_ranges(schema, name),
                (SPARK_KEY, Some(schema)) => sparks_with_ranges(schema, name),
                _ => continue,
            };
            let cause = format!("cannot get another column, since its {key} cannot be read");
            *value = Some(extended.ok_or_else(|| refusal(ErrorKind::Input, file.path, &cause))?);
        }
        let schema = Arc::new(SchemaDescriptor::new(Arc::new(root)));
        let created_by = own.created_by().map(Into::into);
        Ok(Self {
            metadata: FileMetaData::new(own.version(), 0, created_by, pairs, schema, None),
            kept,
        })
    }
}

// The definition levels of a row with no ranges and of an offset, and the repetition levels of a row's
// first offset, of any other start, and of an end.
pub const NO_RANGES: i16 = 1;
pub const OFFSET: i16 = 5;
pub const NEW_ROW: i16 = 0;
pub const NEW_RANGE: i16 = 1;
pub const SAME_RANGE: i16 = 2;

/// A list of lists of 64-bit integers. All may be null, as where Arrow reads the same from JSON.
fn ranges_type(name: &str) -> Result<TypePtr, ParquetError> {
    let list_of = |name, element| {
        let repeated = Type::group_type_builder("list").with_repetition(Repetition::REPEATED);
        let repeated = repeated.with_fields(vec![element]).build()?;
        let list = Type::group_type_builder(name).with_repetition(Repetition::OPTIONAL);
        let list = list.with_logical_type(Some(LogicalType::List));
        list.with_fields(vec![Arc::new(repeated)]).build().map(Arc::new)
    };
    let offset = Type::primitive_type_builder("element", PhysicalType::INT64);
    let offset = offset.with_repetition(Repetition::OPTIONAL).build()?;
    list_of(name, list_of("element", Arc::new(offset))?)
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
