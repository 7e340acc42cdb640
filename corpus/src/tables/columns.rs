//! Finding the columns of the text and of the ids in a schema.

use std::path::Path;

use arrow_schema::{DataType, DataType::*, Field, Schema};
use sufflux_em::Result;

use crate::{
    errors::bad_input,
    field::{FieldPath, Step},
    reading::Reading,
};

/// An error lists no more columns than this.
const MOST_NAMED: usize = 12;

/// A column of plain values, at any depth in a schema.
#[derive(Clone)]
pub struct Leaf {
    /// Its place among all leaves, which is how Parquet numbers its columns.
    pub index: usize,
    /// The way to it from a row: the name of a struct's member, or None for a list's items.
    pub steps: Vec<Option<String>>,
    /// The types of the lists on that way.
    pub lists: Vec<DataType>,
    pub data_type: DataType,
    pub is_uuid: bool,
}

pub struct Columns {
    pub all: Vec<Leaf>,
    /// A leaf for each `--field`.
    pub texts: Vec<Leaf>,
    pub id: Option<Leaf>,
    /// If the text is a list of token ids: the bytes of a symbol.
    pub id_bytes: Option<usize>,
}

impl Columns {
    pub fn find(schema: &Schema, reading: &Reading, file: &Path) -> Result<Self> {
        let (all, file) = (leaves(schema), file.display());
        let find_text = |field: &String| {
            let column = format!("the column \"{field}\" of {file}");
            Err(bad_input(match find(&all, field) {
                Some(leaf) if leaf.has_strings() => return Ok(leaf.clone()),
                Some(leaf) if !leaf.has_tokens() => {
                    format!("{column} has no strings; {}", advice(&all))
                }
                Some(leaf) if reading.fields.len() == 1 => return Ok(leaf.clone()),
                Some(_) => format!("{column} has token ids, and so must be the only --field"),
                None => format!("{file} has no column \"{field}\"; {}", advice(&all)),
            }))
        };
        let texts: Vec<_> = reading.fields.iter().map(find_text).collect::<Result<_>>()?;
        let id = find(&all, reading.id_field()).filter(|leaf| leaf.can_name()).cloned();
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
        Ok(Self { all, texts, id, id_bytes })
    }

    /// The leaves that reading the documents takes.
    pub fn texts_and_id(&self) -> Vec<&Leaf> {
        self.texts.iter().chain(&self.id).collect()
    }
}

impl Leaf {
    /// The name of the top-level column that holds the leaf.
    pub fn root(&self) -> &str {
        self.steps[0].as_deref().unwrap_or_default()
    }

    /// The leaf's name as `--field` spells it.
    pub fn name(&self) -> String {
        self.path().to_string()
    }

    pub fn is_in_list(&self) -> bool {
        !self.lists.is_empty()
    }

    /// Whether the outermost list around the leaf can lose items.
    pub fn can_shrink(&self) -> bool {
        matches!(self.lists.first(), Some(List(_) | LargeList(_)))
    }

    fn path(&self) -> FieldPath<'_> {
        FieldPath(
            self.steps.iter().map(|key| key.as_deref().map_or(Step::Each, Step::Key)).collect(),
        )
    }

    /// The type of its values, also where those lie in a dictionary.
    fn value_type(&self) -> &DataType {
        if let Dictionary(_, values) = &self.data_type { values } else { &self.data_type }
    }

    /// Older writers do not mark strings as such, so bytes will do.
    fn has_strings(&self) -> bool {
        self.value_type().is_string()
            || matches!(self.value_type(), Binary | LargeBinary | BinaryView)
    }

    fn has_tokens(&self) -> bool {
        self.data_type.is_integer() && self.lists.len() == 1
    }

    fn can_name(&self) -> bool {
        let is_plain = match self.value_type() {
            Interval(_) => false,
            Boolean | FixedSizeBinary(_) | Null => true,
            other => other.is_primitive() || self.has_strings(),
        };
        is_plain && !self.is_in_list()
    }
}

/// A key of exactly the name `field` wins over a nested key. The lists at a path's end need not be spelled.
fn find<'a>(all: &'a [Leaf], field: &str) -> Option<&'a Leaf> {
    let are_lists = |rest: &[Step]| rest.iter().all(|&step| step == Step::Each);
    let at = |wanted: &[Step]| {
        all.iter().find(|leaf| leaf.path().0.strip_prefix(wanted).is_some_and(are_lists))
    };
    at(&[Step::Key(field)]).or_else(|| at(&FieldPath::of(field).0))
}

fn advice(all: &[Leaf]) -> String {
    let usable = all.iter().filter(|leaf| leaf.has_strings() || leaf.has_tokens()).take(MOST_NAMED);
    let names: Vec<_> = usable.map(|leaf| leaf.name().escape_debug().to_string()).collect();
    if names.is_empty() {
        return "it has no column of strings".into();
    }
    format!("name the text's with --field, such as {}", names.join(", "))
}

/// All leaves of a schema, in order.
pub fn leaves(schema: &Schema) -> Vec<Leaf> {
    let mut all = Vec::new();
    add_leaves(&Field::new_struct("", schema.fields().clone(), false), Vec::new(), &[], &mut all);
    all
}

fn add_leaves(field: &Field, steps: Vec<Option<String>>, lists: &[DataType], all: &mut Vec<Leaf>) {
    let and = |step| [&steps[..], &[step]].concat();
    let data_type = field.data_type().clone();
    match field.data_type() {
        Struct(members) => {
            for member in members {
                add_leaves(member, and(Some(member.name().clone())), lists, all);
            }
        }
        List(item) | LargeList(item) | FixedSizeList(item, _) | Map(item, _) => {
            add_leaves(item, and(None), &[lists, &[data_type]].concat(), all);
        }
        _ => {
            let is_uuid = field.extension_type_name() == Some("arrow.uuid");
            all.push(Leaf { index: all.len(), steps, lists: lists.into(), data_type, is_uuid });
        }
    }
}
