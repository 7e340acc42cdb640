//! The schema by which a file's batches are read.
//!
//! It has the file's own structure, but strings are views of bytes. Views point into the pages, so nothing is
//! copied, and a string that is not UTF-8 spoils only its own row. The schema that Arrow's writers store in the
//! metadata is left aside: it would only choose other arrays for the same values.

use std::{path::Path, sync::Arc};

use arrow_schema::{DataType, Field, FieldRef, Schema};
use parquet::{
    arrow::{FieldLevels, ProjectionMask, parquet_to_arrow_field_levels, parquet_to_arrow_schema},
    basic::{ConvertedType, LogicalType, Type as PhysicalType},
    errors::ParquetError,
    schema::types::{SchemaDescriptor, Type, TypePtr},
};
use sufflux_em::Result;

use crate::{
    reading::Reading,
    tables::{columns::Columns, errors},
};

pub struct BatchSchema {
    /// The file's schema, without the annotations that the library's reader should not act on.
    bare: SchemaDescriptor,
    pub arrow: Schema,
    pub columns: Columns,
}

impl BatchSchema {
    pub fn new(stored: &SchemaDescriptor, reading: &Reading, path: &Path) -> Result<Self> {
        let (bare, arrow) = errors::reading(path, "its schema", || {
            let bare = SchemaDescriptor::new(bare(&stored.root_schema_ptr())?);
            let fields: Vec<_> =
                parquet_to_arrow_schema(&bare, None)?.fields().iter().map(with_views).collect();
            Ok::<_, ParquetError>((bare, Schema::new(fields)))
        })?;
        let mut columns = Columns::find(&arrow, reading, path)?;
        if let Some(id) = &mut columns.id {
            id.is_uuid = stored.column(id.index).logical_type_ref() == Some(&LogicalType::Uuid);
        }
        Ok(Self { bare, arrow, columns })
    }

    /// What the library needs to read only the columns `leaves`.
    pub fn levels(&self, leaves: &[usize]) -> Result<FieldLevels, ParquetError> {
        let mask = ProjectionMask::leaves(&self.bare, leaves.iter().copied());
        parquet_to_arrow_field_levels(&self.bare, mask, Some(self.arrow.fields()))
    }
}

/// Strings become bytes, and so does any type that the library does not know. A map becomes a list of structs,
/// so that its values can be read without its keys.
fn bare(node: &TypePtr) -> Result<TypePtr, ParquetError> {
    let info = node.get_basic_info();
    if node.is_group() {
        let fields = node.get_fields().iter().map(bare).collect::<Result<_, _>>()?;
        return group_like(node, fields);
    }
    let physical = node.get_physical_type();
    let is_string =
        physical == PhysicalType::BYTE_ARRAY && info.converted_type() != ConvertedType::DECIMAL;
    let alone = Type::group_type_builder("").with_fields(vec![node.clone()]).build()?;
    if !is_string && parquet_to_arrow_schema(&SchemaDescriptor::new(alone.into()), None).is_ok() {
        return Ok(node.clone());
    }
    let len = if let Type::PrimitiveType { type_length, .. } = **node { type_length } else { 0 };
    let builder = Type::primitive_type_builder(node.name(), physical).with_length(len);
    builder.with_repetition(info.repetition()).build().map(Arc::new)
}

/// A group with the name and the repetition of `group`, and with other `fields`. Only a list stays marked.
pub fn group_like(group: &Type, fields: Vec<TypePtr>) -> Result<TypePtr, ParquetError> {
    let info = group.get_basic_info();
    let mut builder = Type::group_type_builder(group.name()).with_fields(fields);
    if info.has_repetition() {
        builder = builder.with_repetition(info.repetition());
    }
    if info.converted_type() == ConvertedType::LIST {
        builder = builder.with_converted_type(ConvertedType::LIST);
    }
    builder.build().map(Arc::new)
}

fn with_views(field: &FieldRef) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::Binary => DataType::BinaryView,
        DataType::List(item) => DataType::List(with_views(item)),
        DataType::Struct(members) => DataType::Struct(members.iter().map(with_views).collect()),
        other => other.clone(),
    };
    Field::new(field.name(), data_type, field.is_nullable()).into()
}
