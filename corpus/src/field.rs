//! The way to the text within a record, as `--field` spells it.

use std::fmt;

use super::reading::Reading;

/// The field that names a document, unless `--id-field` is given.
pub const DEFAULT_ID_FIELD: &str = "id";
/// What stands between the strings of a list, and between several fields, in a document.
pub const JOINT: &[u8] = b"\n";

const EACH: &str = "[]";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step<'a> {
    /// To a member of an object.
    Key(&'a str),
    /// To each element of a list.
    Each,
}

/// The steps from a record to a field. The first step is a key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FieldPath<'a>(pub Vec<Step<'a>>);

impl Reading {
    /// The field that names a document.
    pub fn id_field(&self) -> &str {
        self.id_field.as_deref().unwrap_or(DEFAULT_ID_FIELD)
    }

    /// The field that a reader takes names from. The default does not count if it is the text.
    pub fn naming_field(&self) -> Option<&str> {
        let is_text = self.fields.iter().any(|field| field == DEFAULT_ID_FIELD);
        (self.id_field.is_some() || !is_text).then(|| self.id_field())
    }

    /// Whether the value of a record's own `key` holds some of the text, or the document's name.
    pub fn reads_key(&self, key: &str) -> bool {
        let mut fields = self.fields.iter().map(String::as_str).chain([self.id_field()]);
        fields.any(|field| field == key || FieldPath::of(field).0[0] == Step::Key(key))
    }
}

impl<'a> FieldPath<'a> {
    /// Where `field` lies in a record that has no key of exactly that name.
    pub fn of(field: &'a str) -> Self {
        let mut steps = Vec::new();
        for part in field.split('.') {
            let key = part.trim_end_matches(EACH);
            steps.push(Step::Key(key));
            steps.extend(part[key.len()..].matches(EACH).map(|_| Step::Each));
        }
        Self(steps)
    }
}

impl fmt::Display for FieldPath<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(index, step)| match step {
            Step::Key(key) if index == 0 => f.write_str(key),
            Step::Key(key) => write!(f, ".{key}"),
            Step::Each => f.write_str(EACH),
        })
    }
}
