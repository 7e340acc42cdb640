//! The way to the text within a record, as `--field` spells it.

use std::fmt;

use super::reading::{Reading, Rules};

/// The field that names a document.
pub const NAME_FIELD: &str = "id";
/// What stands between the strings of a list in a document.
pub const JOINT: &[u8] = b"\n";

const EACH: &str = "[]";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step<'a> {
    /// To a member of an object.
    Key(&'a str),
    /// To each element of a list.
    Each,
}

/// It begins with a key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FieldPath<'a>(pub Vec<Step<'a>>);

impl Reading {
    /// Where the text is in a record that has no key of just the field's name.
    pub fn field_path(&self) -> FieldPath<'_> {
        if self.rules < Rules::V3 {
            return FieldPath(vec![Step::Key(&self.field)]);
        }
        let mut steps = Vec::new();
        for part in self.field.split('.') {
            let key = part.trim_end_matches(EACH);
            steps.push(Step::Key(key));
            steps.extend(part[key.len()..].matches(EACH).map(|_| Step::Each));
        }
        FieldPath(steps)
    }

    /// Whether a record's own key of this name holds the text, or the document's name.
    pub fn reads_key(&self, key: &str) -> bool {
        [&self.field, NAME_FIELD].contains(&key) || self.field_path().0[0] == Step::Key(key)
    }
}

impl FieldPath<'_> {
    pub fn is_nested(&self) -> bool {
        self.0.len() > 1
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
