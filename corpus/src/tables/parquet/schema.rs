//! The schema by which a file's batches are read.
//!
//! It has the file's own structure, but strings are views of bytes. Views point into the pages, so nothing is
//! copied, and a string that is not UTF-8 spoils only its own row. The schema that Arrow's writers store in the
//! metadata is left aside: it would only choose other arrays for the same values.

use std::{path::Path, sync::Arc};

use arrow_schema::{DataType, Field, FieldRef, Fields, Schema};
use parquet::{
    arrow::{FieldLevels, ProjectionMask, parquet_to_arrow_field_levels, parquet_to_arrow_schema},
    basic::{ConvertedType, LogicalType, Type as PhysicalType},
    errors::{ParquetError, Result},
    file::metadata::FileMetaData,
    schema::types::{SchemaDescriptor, Type, TypePtr},
};

use crate::{
    panics,
    reading::Reading,
    tables::{
        columns::{Columns, leaves},
        errors,
    },
};

pub struct BatchSchema {
    /// The file's schema, without the annotations that the library's reader should not act on.
    bare: SchemaDescriptor,
    arrow: Schema,
    pub columns: Columns,
}

impl BatchSchema {
    pub fn new(
        stored: &SchemaDescriptor,
        reading: &Reading,
        path: &Path,
    ) -> sufflux_em::Result<Self> {
        let (bare, arrow) = errors::reading(path, "its schema", || {
            let bare = SchemaDescriptor::new(map_leaves(stored.root_schema(), &mut bare)?);
            let fields = parquet_to_arrow_schema(&bare, None)?.fields;
            let arrow = Schema::new(Fields::from_iter(fields.iter().map(with_views)));
            Ok::<_, ParquetError>((bare, arrow))
        })?;
        let mut columns = Columns::find(&arrow, reading, path)?;
        if let Some(id) = &mut columns.id {
            id.is_uuid = stored.column(id.index).logical_type_ref() == Some(&LogicalType::Uuid);
        }
        Ok(Self { bare, arrow, columns })
    }

    /// Gives `columns.all` the types that Arrow's readers give them. Only the schema in the metadata tells of
    /// categories, and of lists of a fixed length.
    pub fn take_stored_types(&mut self, own: &FileMetaData) {
        let parse = || parquet_to_arrow_schema(own.schema_descr(), own.key_value_metadata());
        let Ok(Ok(schema)) = panics::catch_foreign(parse) else { return };
        let stored = leaves(&schema);
        if stored.len() == self.columns.all.len() {
            for (leaf, stored) in self.columns.all.iter_mut().zip(stored) {
                leaf.data_type = stored.data_type;
                leaf.lists.iter_mut().zip(stored.lists).for_each(|(list, stored)| *list = stored);
            }
        }
    }

    /// What the library needs to read only some `columns`.
    pub fn levels(&self, columns: impl Iterator<Item = usize>) -> Result<FieldLevels> {
        let mask = ProjectionMask::leaves(&self.bare, columns);
        parquet_to_arrow_field_levels(&self.bare, mask, Some(self.arrow.fields()))
    }
}

/// Strings become bytes, and so does any type that the library does not know.
fn bare(leaf: &TypePtr) -> Result<Option<TypePtr>> {
    let (info, physical) = (leaf.get_basic_info(), leaf.get_physical_type());
    let is_string =
        physical == PhysicalType::BYTE_ARRAY && info.converted_type() != ConvertedType::DECIMAL;
    let alone = Type::group_type_builder("").with_fields(vec![leaf.clone()]).build()?;
    if !is_string && parquet_to_arrow_schema(&SchemaDescriptor::new(alone.into()), None).is_ok() {
        return Ok(Some(leaf.clone()));
    }
    let len = if let Type::PrimitiveType { type_length, .. } = **leaf { type_length } else { 0 };
    let builder = Type::primitive_type_builder(leaf.name(), physical).with_length(len);
    Ok(Some(builder.with_repetition(info.repetition()).build()?.into()))
}

/// A copy of `group` whose leaves `map` has replaced or left out. Inner groups without a leaf are left out too.
pub fn map_leaves(
    group: &Type,
    map: &mut dyn FnMut(&TypePtr) -> Result<Option<TypePtr>>,
) -> Result<TypePtr> {
    let mut fields = Vec::new();
    for field in group.get_fields() {
        fields.extend(match field.is_primitive() {
            true => map(field)?,
            false => Some(map_leaves(field, map)?).filter(|inner| !inner.get_fields().is_empty()),
        });
    }
    group_like(group, fields)
}

/// A group with the name and the repetition of `group`, and with other `fields`. Only a list stays marked. So a map
/// becomes a list of structs, and its values can be read without its keys.
pub fn group_like(group: &Type, fields: Vec<TypePtr>) -> Result<TypePtr> {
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
