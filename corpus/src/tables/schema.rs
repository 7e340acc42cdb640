//! Finding the columns of the text and of the names.

use std::path::Path;

use parquet::{
    basic::{ConvertedType, LogicalType, Repetition, Type as PhysicalType},
    schema::types::{ColumnDescriptor, SchemaDescriptor, Type},
};
use sufflux_em::Result;

use crate::{
    errors::bad_input,
    field::{DEFAULT_ID_FIELD, FieldPath, Step},
    reading::Reading,
};

/// An error lists no more columns.
const MOST_NAMED: usize = 12;

pub struct Columns {
    pub text: usize,
    /// The text's definition levels that stand for an empty list. All other low ones are nulls.
    pub empty_levels: Vec<i16>,
    pub name: Option<usize>,
}

/// A column, or the way to one.
#[derive(Clone, Default)]
struct Leaf<'a> {
    path: FieldPath<'a>,
    /// The definition level so far.
    level: i16,
    empty_levels: Vec<i16>,
}

impl Columns {
    pub fn find(schema: &SchemaDescriptor, reading: &Reading, file: &Path) -> Result<Self> {
        let mut leaves = Vec::new();
        add_members(schema.root_schema(), &Leaf::default(), &mut leaves);
        let find = |path: &[Step]| leaves.iter().position(|leaf| leaf.path.0 == path);
        let field = &reading.fields[0];
        let text = find(&[Step::Key(field)]).or_else(|| find(&FieldPath::of(field).0));
        let Some(text) = text.filter(|&text| has_strings(&schema.column(text))) else {
            let file = file.display();
            let problem = match text {
                Some(_) => format!("the column \"{field}\" of {file} has no strings"),
                None => format!("{file} has no column \"{field}\""),
            };
            return Err(bad_input(format!("{problem}; {}", advice(schema, &leaves))));
        };
        let can_name = |column: &ColumnDescriptor| has_strings(column) || has_integers(column);
        let name = find(&[Step::Key(DEFAULT_ID_FIELD)]).filter(|&name| name != text);
        let name = name.filter(|&name| can_name(&schema.column(name)));
        Ok(Self { text, empty_levels: leaves.swap_remove(text).empty_levels, name })
    }
}

fn advice(schema: &SchemaDescriptor, leaves: &[Leaf]) -> String {
    let of_strings = leaves.iter().zip(schema.columns()).filter(|(_, column)| has_strings(column));
    let names: Vec<_> = of_strings
        .take(MOST_NAMED)
        .map(|(leaf, _)| leaf.path.to_string().escape_debug().to_string())
        .collect();
    if names.is_empty() {
        return "it has no column of strings".into();
    }
    format!("name the text's with --field, such as {}", names.join(", "))
}

/// Older writers do not mark them, so bytes will do.
fn has_strings(column: &ColumnDescriptor) -> bool {
    column.physical_type() == PhysicalType::BYTE_ARRAY
        && column.converted_type() != ConvertedType::DECIMAL
}

/// As opposed to dates and the like.
fn has_integers(column: &ColumnDescriptor) -> bool {
    matches!(column.physical_type(), PhysicalType::INT32 | PhysicalType::INT64)
        && matches!(column.logical_type_ref(), None | Some(LogicalType::Integer(_)))
}

fn add_members<'a>(group: &'a Type, above: &Leaf<'a>, leaves: &mut Vec<Leaf<'a>>) {
    for member in group.get_fields() {
        let mut leaf = above.clone();
        leaf.path.0.push(Step::Key(member.name()));
        add(member, leaf, leaves);
    }
}

/// Adds the columns at or below a node, in the order of the file.
fn add<'a>(node: &'a Type, mut leaf: Leaf<'a>, leaves: &mut Vec<Leaf<'a>>) {
    leaf.enter(node);
    if node.is_primitive() {
        return leaves.push(leaf);
    }
    match node.get_fields() {
        [repeated] if node.get_basic_info().converted_type() == ConvertedType::LIST => {
            if is_own_element(repeated, node) {
                return add(repeated, leaf, leaves);
            }
            leaf.enter(repeated);
            add(&repeated.get_fields()[0], leaf, leaves);
        }
        _ => add_members(node, &leaf, leaves),
    }
}

/// Whether the repeated node of a list is the element, as in older files, and does not only wrap it.
fn is_own_element(repeated: &Type, list: &Type) -> bool {
    repeated.is_primitive()
        || repeated.get_fields().len() != 1
        || repeated.name() == "array"
        || repeated.name() == format!("{}_tuple", list.name())
}

impl Leaf<'_> {
    fn enter(&mut self, node: &Type) {
        let info = node.get_basic_info();
        match info.has_repetition().then(|| info.repetition()) {
            Some(Repetition::REPEATED) => {
                self.path.0.push(Step::Each);
                self.empty_levels.push(self.level);
                self.level += 1;
            }
            Some(Repetition::OPTIONAL) => self.level += 1,
            _ => {}
        }
    }
}
