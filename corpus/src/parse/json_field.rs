//! The text of one JSON object: a string, or the strings that a path leads to.

use sufflux_em::Result;

use super::{
    json::JsonReader,
    sink::{Part, Sink},
};
use crate::{
    field::{JOINT, Step},
    notes::Topic,
};

pub const OBJECT: [u8; 2] = *b"{}";
const ARRAY: [u8; 2] = *b"[]";

const TWICE: &str = "is there twice";

/// What has been seen of the field so far.
#[derive(Default)]
pub struct FieldReader {
    /// Whether the object has a key of just the field's name, and the first key of its path.
    has_own_key: bool,
    has_first_key: bool,
    strings: u64,
    /// Whether the path has ended early anywhere, at a null or for want of a key. Beside strings that
    /// is no fault: a message that only calls a tool has no content.
    has_gap: bool,
    problem: Option<&'static str>,
}

impl FieldReader {
    pub fn has_own_key(&self) -> bool {
        self.has_own_key
    }

    /// Takes the value of a key of just the field's name.
    pub fn read_own_key(&mut self, json: &mut JsonReader, sink: &mut dyn Sink) -> Result<()> {
        if self.has_own_key {
            return self.refuse(json, TWICE);
        }
        if self.strings > 0 {
            return self.refuse(json, "is nested, and far behind that also a key");
        }
        *self = Self { has_own_key: true, ..Self::default() };
        if json.peek_token()? == Some(b'n') {
            return self.refuse(json, "is not a string");
        }
        self.follow(json, &[], sink)
    }

    /// Takes the value of the path's first key, from which those steps lead on.
    pub fn read_nested(
        &mut self,
        json: &mut JsonReader,
        steps: &[Step],
        sink: &mut dyn Sink,
    ) -> Result<()> {
        if std::mem::replace(&mut self.has_first_key, true) {
            return self.refuse(json, TWICE);
        }
        self.follow(json, steps, sink)
    }

    /// What is wrong with the object, once all of it is read.
    pub fn problem(&self, field: &str) -> Option<String> {
        let is_missing = self.strings == 0 && (self.has_gap || !self.has_first_key);
        match self.problem {
            Some(problem) => Some(format!("the field \"{field}\" {problem}")),
            None if is_missing => {
                Some(format!("there is no field \"{field}\"; name the text's with --field"))
            }
            None => None,
        }
    }

    fn refuse(&mut self, json: &mut JsonReader, problem: &'static str) -> Result<()> {
        self.problem = Some(problem);
        json.skip_value()
    }

    fn follow(&mut self, json: &mut JsonReader, steps: &[Step], sink: &mut dyn Sink) -> Result<()> {
        match (steps, json.peek_token()?) {
            ([], Some(b'"')) => self.read_string(json, sink),
            ([Step::Key(key), rest @ ..], Some(b'{')) => self.follow_key(json, key, rest, sink),
            ([Step::Each, rest @ ..], Some(b'[')) => {
                let mut has_more = json.enter(ARRAY)?;
                while has_more {
                    self.follow(json, rest, sink)?;
                    has_more = json.has_more_before(b']')?;
                }
                Ok(())
            }
            (_, Some(b'n')) => {
                self.has_gap = true;
                json.skip_value()
            }
            ([], Some(b'[')) => self.refuse(json, "is not a string, but a list; put [] after it"),
            ([], _) => self.refuse(json, "is not a string"),
            (_, Some(b'[')) => self.refuse(json, "leads into a list; put [] after its name"),
            ([Step::Each, ..], _) => self.refuse(json, "has [] after what is no list"),
            _ => self.refuse(json, "leads into what is no object"),
        }
    }

    fn follow_key(
        &mut self,
        json: &mut JsonReader,
        key: &str,
        rest: &[Step],
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let mut is_found = false;
        let mut has_more = json.enter(OBJECT)?;
        while has_more {
            if json.key(key.len())? != key.as_bytes() {
                json.skip_value()?;
            } else if std::mem::replace(&mut is_found, true) {
                self.refuse(json, TWICE)?;
            } else {
                self.follow(json, rest, sink)?;
            }
            has_more = json.has_more_before(b'}')?;
        }
        self.has_gap |= !is_found;
        Ok(())
    }

    fn read_string(&mut self, json: &mut JsonReader, sink: &mut dyn Sink) -> Result<()> {
        if self.strings > 0 {
            sink.begin(Part::Joint)?;
            sink.text(JOINT)?;
        }
        self.strings += 1;
        sink.begin(Part::Text)?;
        let lone_surrogates = json.string(&mut |bytes| sink.text(bytes))?;
        if lone_surrogates > 0 {
            json.scanner.note(Topic::LoneSurrogate, lone_surrogates, json.scanner.line_number());
        }
        sink.begin(Part::Rest)
    }
}
