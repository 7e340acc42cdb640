//! Finding the columns of the text and of the ids in a schema.

use std::path::Path;

use arrow_schema::{DataType, Field, Schema};
use sufflux_em::Result;

use crate::{
    errors::bad_input,
    field::{FieldPath, Step},
    reading::Reading,
};

/// An error lists no more columns than this.
const MOST_NAMED: usize = 12;
/// The name of Arrow's extension type for UUIDs.
const UUID_EXTENSION: &str = "arrow.uuid";

/// A column of plain values, at any depth in a schema.
#[derive(Clone)]
pub struct Leaf {
    /// Its place among all leaves, which is how Parquet numbers its columns.
    pub index: usize,
    /// The place of the top-level field that holds it.
    pub root: usize,
    /// The names of the struct members that lead to it.
    pub keys: Vec<String>,
    /// The types of the lists that lead to it, from the outermost on.
    pub lists: Vec<DataType>,
    pub data_type: DataType,
    pub is_uuid: bool,
    /// As `--field` spells it.
    pub name: String,
}

pub struct Columns {
    /// One for each `--field`.
    pub texts: Vec<Leaf>,
    pub id: Option<Leaf>,
    /// If the text is a list of token ids: the bytes of a symbol.
    pub id_bytes: Option<usize>,
}

impl Columns {
    pub fn find(schema: &Schema, reading: &Reading, file: &Path) -> Result<Self> {
        let all = leaves_with_paths(schema);
        let refuse = |problem| Err(bad_input(format!("{problem}; {}", advice(&all))));
        let file = file.display();
        let mut texts = Vec::new();
        for field in &reading.fields {
            texts.push(match find(&all, field) {
                Some(leaf) if leaf.has_strings() => leaf.clone(),
                Some(leaf) if leaf.has_tokens() && reading.fields.len() == 1 => leaf.clone(),
                Some(leaf) if leaf.has_tokens() => {
                    return Err(bad_input(format!(
                        "the column \"{field}\" of {file} has token ids, and so must be the only --field"
                    )));
                }
                Some(_) => return refuse(format!("the column \"{field}\" of {file} has no strings")),
                None => return refuse(format!("{file} has no column \"{field}\"")),
            });
        }
        let id = find(&all, reading.id_field()).filter(|leaf| leaf.can_name());
        let id = match (id, &reading.id_field) {
            (None, Some(field)) => {
                return Err(bad_input(format!(
                    "{file} has no column \"{field}\" of plain values, which --id-field names"
                )));
            }
            (id, Some(_)) => id,
            (id, None) => id.filter(|id| texts.iter().all(|text| text.index != id.index)),
        };
        let is_narrow = texts[0].data_type.primitive_width().is_some_and(|bytes| bytes <= 2);
        let id_bytes = texts[0].has_tokens().then_some(if is_narrow { 2 } else { 4 });
        Ok(Self { texts, id: id.cloned(), id_bytes })
    }

    /// The leaves that reading the documents takes.
    pub fn texts_and_id(&self) -> impl Iterator<Item = &Leaf> {
        self.texts.iter().chain(&self.id)
    }
}

impl Leaf {
    /// The type of its values, also where those lie in a dictionary.
    fn value_type(&self) -> &DataType {
        match &self.data_type {
            DataType::Dictionary(_, values) => values,
            other => other,
        }
    }

    /// Older writers do not mark strings as such, so bytes will do.
    fn has_strings(&self) -> bool {
        use DataType::{Binary, BinaryView, LargeBinary};
        self.value_type().is_string()
            || matches!(self.value_type(), Binary | LargeBinary | BinaryView)
    }

    fn has_tokens(&self) -> bool {
        self.data_type.is_integer() && self.lists.len() == 1
    }

    fn can_name(&self) -> bool {
        let is_plain = match self.value_type() {
            DataType::Interval(_) => false,
            DataType::Boolean | DataType::FixedSizeBinary(_) | DataType::Null => true,
            other => other.is_primitive() || self.has_strings(),
        };
        is_plain && self.lists.is_empty()
    }
}

/// A key of exactly the name `field` wins over a nested one. The lists at a path's end need not be spelled.
fn find<'a>(all: &'a [(FieldPath, Leaf)], field: &str) -> Option<&'a Leaf> {
    let at = |wanted: &[Step]| {
        all.iter().find(|(path, _)| {
            path.0
                .strip_prefix(wanted)
                .is_some_and(|rest| rest.iter().all(|&step| step == Step::Each))
        })
    };
    at(&[Step::Key(field)]).or_else(|| at(&FieldPath::of(field).0)).map(|(_, leaf)| leaf)
}

fn advice(all: &[(FieldPath, Leaf)]) -> String {
    let usable = all.iter().filter(|(_, leaf)| leaf.has_strings() || leaf.has_tokens());
    let names: Vec<_> =
        usable.take(MOST_NAMED).map(|(_, leaf)| leaf.name.escape_debug().to_string()).collect();
    if names.is_empty() {
        return "it has no column of strings".into();
    }
    format!("name the text's with --field, such as {}", names.join(", "))
}

/// All leaves of a schema, in order.
pub fn leaves(schema: &Schema) -> Vec<Leaf> {
    leaves_with_paths(schema).into_iter().map(|(_, leaf)| leaf).collect()
}

fn leaves_with_paths(schema: &Schema) -> Vec<(FieldPath<'_>, Leaf)> {
    let mut all = Vec::new();
    for (root, field) in schema.fields().iter().enumerate() {
        add_leaves(field, root, &[Step::Key(field.name())], &[], &mut all);
    }
    all
}

fn add_leaves<'a>(
    field: &'a Field,
    root: usize,
    steps: &[Step<'a>],
    lists: &[DataType],
    all: &mut Vec<(FieldPath<'a>, Leaf)>,
) {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView, Map, Struct};
    let and = |step| [steps, &[step]].concat();
    match field.data_type() {
        Struct(members) => {
            for member in members {
                add_leaves(member, root, &and(Step::Key(member.name())), lists, all);
            }
        }
        list @ (List(item)
        | LargeList(item)
        | FixedSizeList(item, _)
        | ListView(item)
        | LargeListView(item)
        | Map(item, _)) => {
            let lists = [lists, std::slice::from_ref(list)].concat();
            add_leaves(item, root, &and(Step::Each), &lists, all);
        }
        data_type => {
            let key =
                |step: &Step| if let Step::Key(key) = step { Some(key.to_string()) } else { None };
            let path = FieldPath(steps.into());
            let leaf = Leaf {
                index: all.len(),
                root,
                keys: steps.iter().filter_map(key).collect(),
                lists: lists.into(),
                data_type: data_type.clone(),
                is_uuid: field.extension_type_name() == Some(UUID_EXTENSION),
                name: path.to_string(),
            };
            all.push((path, leaf));
        }
    }
}
