//! One field of a JSON object: the strings, the token ids or the name that its path leads to.

use jiter::{JiterResult, Peek};

use super::cursor::Cursor;
use crate::{
    field::{FieldPath, Step},
    parse::whole::Text,
};

/// JSON does not say how wide its token ids are, so they get the widest symbol.
pub const ID_BYTES: usize = size_of::<u32>();

const TWICE: &str = "is there twice";
const NO_STRING: &str = "is not a string";
const NUMBERS: &str = "is not a string, but a list of numbers; token ids must be the only --field, \
                       and the file's first records must have nothing else in it";
const NO_IDS: &str = "is not a list of token ids, as it is in the first records";
const BAD_ID: &str = "holds what is no token id: a whole number from 0 to 4294967294";

/// What a field is read as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Strings,
    TokenIds,
    Name,
}

/// What one of the object's own keys is to a field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Key {
    Unrelated,
    /// The key has exactly the field's name, and so wins over a nested value.
    Exact,
    /// The key is the first step of the field's path.
    First,
}

pub struct Field<'a> {
    name: &'a str,
    path: FieldPath<'a>,
    /// The key that the object's reader is at.
    pub key: Key,
    pub found: Found,
}

/// What the current object has shown of a field.
pub struct Found {
    wanted: Wanted,
    pub text: Text,
    pub seen: Seen,
}

#[derive(Default)]
pub struct Seen {
    /// Whether a string, or a number in a list, has begun. The record may break off after that.
    pub string: bool,
    pub number: bool,
    /// Whether the object has had a `Key::Exact`, and whether it has had a `Key::First`.
    exact_key: bool,
    first_key: bool,
    /// Whether the path has ended early anywhere, at a null or for want of a key. Beside strings that
    /// is no fault: a message that only calls a tool has no content.
    gap: bool,
    problem: Option<&'static str>,
}

impl<'a> Field<'a> {
    pub fn new(name: &'a str, wanted: Wanted) -> Self {
        let found = Found { wanted, text: Text::default(), seen: Seen::default() };
        Self { name, path: FieldPath::of(name), key: Key::Unrelated, found }
    }

    pub fn clear(&mut self) {
        self.found.text.clear();
        self.found.seen = Seen::default();
    }

    /// Takes note of the object's next `key`.
    pub fn meet(&mut self, key: &str) {
        self.key = if key == self.name {
            Key::Exact
        } else if self.path.0[0] == Step::Key(key) && !self.found.seen.exact_key {
            Key::First
        } else {
            Key::Unrelated
        };
    }

    /// Takes the value of a key that is related to the field.
    pub fn read(&mut self, cursor: &mut Cursor) -> JiterResult<()> {
        let peek = cursor.jiter.peek()?;
        let seen = &self.found.seen;
        let is_repeated = if self.key == Key::Exact { seen.exact_key } else { seen.first_key };
        if is_repeated && self.found.wanted != Wanted::Name {
            return self.found.refuse(cursor, peek, TWICE);
        }
        self.clear();
        if self.key == Key::First {
            self.found.seen.first_key = true;
            return self.found.follow(cursor, peek, &self.path.0[1..]);
        }
        self.found.seen.exact_key = true;
        self.found.take_value(cursor, peek)
    }

    /// What is wrong with a field of the text, once the whole object is read.
    pub fn problem(&self) -> Option<String> {
        let Self { name, found: Found { text, seen, .. }, .. } = self;
        let is_missing = text.spans.is_empty() && (seen.gap || !(seen.exact_key || seen.first_key));
        match seen.problem {
            Some(problem) => Some(format!("the field \"{name}\" {problem}")),
            None if is_missing => {
                Some(format!("there is no field \"{name}\"; name the text's with --field"))
            }
            None => None,
        }
    }
}

impl Found {
    fn refuse(&mut self, cursor: &mut Cursor, peek: Peek, why: &'static str) -> JiterResult<()> {
        self.seen.problem = Some(why);
        cursor.skip(peek)
    }

    /// Takes the value that begins with `peek`, from which `steps` lead on.
    fn follow(&mut self, cursor: &mut Cursor, peek: Peek, steps: &[Step]) -> JiterResult<()> {
        match (steps, peek) {
            (_, Peek::Null) => {
                self.seen.gap = true;
                cursor.skip(peek)
            }
            ([], _) => self.take_value(cursor, peek),
            ([Step::Each], Peek::Array) if self.wanted == Wanted::TokenIds => self.take_ids(cursor),
            ([Step::Key(key), rest @ ..], Peek::Object) => self.follow_key(cursor, key, rest),
            ([Step::Each, rest @ ..], Peek::Array) => cursor.each_item(|cursor, item| {
                self.seen.number |= rest.is_empty() && item.is_num();
                self.follow(cursor, item, rest)
            }),
            (_, Peek::Array) => {
                self.refuse(cursor, peek, "leads into a list; put [] after its name")
            }
            ([Step::Each, ..], _) => self.refuse(cursor, peek, "has [] after what is no list"),
            _ => self.refuse(cursor, peek, "leads into what is no object"),
        }
    }

    fn follow_key(&mut self, cursor: &mut Cursor, key: &str, rest: &[Step]) -> JiterResult<()> {
        let mut is_found = false;
        let mut next = cursor.jiter.known_object()?.map(|next| next == key);
        while let Some(is_wanted) = next {
            let peek = cursor.jiter.peek()?;
            if !is_wanted {
                cursor.skip(peek)?;
            } else if std::mem::replace(&mut is_found, true) {
                self.refuse(cursor, peek, TWICE)?;
            } else {
                self.follow(cursor, peek, rest)?;
            }
            next = cursor.jiter.next_key()?.map(|next| next == key);
        }
        self.seen.gap |= !is_found;
        Ok(())
    }

    /// Takes the value at the path's end.
    fn take_value(&mut self, cursor: &mut Cursor, peek: Peek) -> JiterResult<()> {
        match (self.wanted, peek) {
            (Wanted::TokenIds, Peek::Array) => self.take_ids(cursor),
            (Wanted::TokenIds, _) => self.refuse(cursor, peek, NO_IDS),
            (_, Peek::String) => self.take_string(cursor),
            (Wanted::Strings, Peek::Array) => cursor.each_item(|cursor, item| match item {
                Peek::String | Peek::Null => self.follow(cursor, item, &[]),
                _ if item.is_num() => {
                    self.seen.number = true;
                    self.refuse(cursor, item, NUMBERS)
                }
                _ => self.refuse(cursor, item, "is not a string, nor a list of strings"),
            }),
            (Wanted::Strings, _) => self.refuse(cursor, peek, NO_STRING),
            // Python writes a missing number as NaN.
            (Wanted::Name, Peek::Null | Peek::NaN | Peek::Array | Peek::Object) => {
                cursor.skip(peek)
            }
            (Wanted::Name, _) => {
                let start = cursor.offset();
                cursor.skip(peek)?;
                let source = start..cursor.offset();
                self.text.push_verbatim(cursor.record, source.clone(), source);
                Ok(())
            }
        }
    }

    fn take_string(&mut self, cursor: &mut Cursor) -> JiterResult<()> {
        self.seen.string = true;
        let (record, start) = (cursor.record, cursor.offset());
        let string = cursor.jiter.known_str()?.as_bytes();
        // jiter lends a string from the record unless it has escapes.
        if std::ptr::eq(string.as_ptr(), record[start + 1..].as_ptr()) {
            let end = cursor.offset();
            self.text.push_verbatim(record, start..end, start + 1..end - 1);
        } else {
            self.text.begin_span(record);
            self.text.extend(string);
            self.text.end_span(start..cursor.offset());
        }
        Ok(())
    }

    fn take_ids(&mut self, cursor: &mut Cursor) -> JiterResult<()> {
        let start = cursor.offset();
        self.text.begin_span(cursor.record);
        cursor.each_item(|cursor, item| {
            let digits_start = cursor.offset();
            cursor.skip(item)?;
            let digits = str::from_utf8(&cursor.record[digits_start..cursor.offset()]);
            // All ones is the separator.
            match digits.ok().and_then(|digits| digits.parse::<u32>().ok()) {
                Some(id) if id != u32::MAX => self.text.extend(&id.to_le_bytes()),
                _ => self.seen.problem = Some(BAD_ID),
            }
            Ok(())
        })?;
        self.text.end_span(start..cursor.offset());
        Ok(())
    }
}
