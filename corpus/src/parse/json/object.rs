//! One JSON object as a document: reading its fields in one pass, and spelling them again.

use std::ops::Range;

use jiter::{JiterErrorType, JiterResult, JsonErrorType, Peek};
use memchr::memmem;
use sufflux_em::Result;

use super::{
    cursor::{Buffers, Cursor, REPLACEMENT, without_lone_surrogates},
    field::{Field, Key, Seen, Wanted},
};
use crate::{
    edit::Put,
    notes::Topic,
    parse::{
        records::Name,
        scanner::{LONE_RETURN, Scanner},
        whole::{Layout, Spelling},
    },
    reading::Reading,
};

const NOT_UTF8: &str = "a string is not UTF-8; convert the file to that";

/// What is wrong with a record.
pub struct Flaw {
    /// Where in the record the flaw shows.
    pub offset: usize,
    pub cause: String,
    /// Whether the record is no JSON at all, so that its end may lie elsewhere.
    pub is_syntax: bool,
}

pub struct ObjectReader<'a> {
    reading: &'a Reading,
    /// The fields of the text, and then the field of the name, if there is one.
    fields: Vec<Field<'a>>,
    buffers: Buffers,
    /// `annotations` and `fields_end` are as in `Layout`.
    annotations: Vec<Range<usize>>,
    fields_end: Option<usize>,
    lone_surrogates: usize,
}

impl<'a> ObjectReader<'a> {
    pub fn new(reading: &'a Reading, wanted: Wanted) -> Self {
        let text = reading.fields.iter().map(|name| Field::new(name, wanted));
        let name = reading.naming_field().map(|name| Field::new(name, Wanted::Name));
        Self {
            reading,
            fields: text.chain(name).collect(),
            buffers: Buffers::default(),
            annotations: Vec::new(),
            fields_end: None,
            lone_surrogates: 0,
        }
    }

    fn text_fields(&self) -> &[Field<'a>] {
        &self.fields[..self.reading.fields.len()]
    }

    /// What the last record has shown in each field of the text.
    pub fn seen(&self) -> impl Iterator<Item = &Seen> {
        self.text_fields().iter().map(|field| &field.found.seen)
    }

    /// Reads the value in `record[start..]`. The `name` is set even for a bad record, if its id was reached.
    pub fn read(&mut self, record: &[u8], start: usize, name: &mut Name) -> Result<(), Flaw> {
        let mut walked = self.walk(record, start);
        self.lone_surrogates = 0;
        if walked.is_err()
            && let Some(repaired) = without_lone_surrogates(record)
        {
            walked = self.walk(&repaired, start);
            let count = |bytes: &[u8]| memmem::find_iter(bytes, REPLACEMENT).count();
            let spans = self.text_fields().iter().flat_map(|field| &field.found.text.spans);
            let replaced =
                |range: Range<usize>| count(&repaired[range.clone()]) - count(&record[range]);
            self.lone_surrogates = spans.map(|span| replaced(span.source.clone())).sum();
        }
        let named = self.id(record).map_or(Ok(()), |id| name.set_id(id));
        let flaw = |offset, cause: String| Flaw { offset, cause, is_syntax: false };
        // jiter does not check the strings that it skips.
        if let Err(error) = simdutf8::compat::from_utf8(record) {
            return Err(flaw(error.valid_up_to(), NOT_UTF8.into()));
        }
        let is_object =
            walked.map_err(|error| syntax_flaw(record, start + error.index, &error.error_type))?;
        if !is_object {
            return Err(flaw(start, "a record must be a JSON object".into()));
        }
        let problem = named.err().or_else(|| self.text_fields().iter().find_map(Field::problem));
        problem.map_or(Ok(()), |cause| Err(flaw(start, cause)))
    }

    fn id<'r>(&'r self, record: &'r [u8]) -> Option<&'r [u8]> {
        let text = &self.fields.get(self.reading.fields.len())?.found.text;
        (!text.spans.is_empty()).then(|| text.bytes(record))
    }

    /// Goes through the value, and says whether it is an object.
    fn walk(&mut self, record: &[u8], start: usize) -> JiterResult<bool> {
        self.fields.iter_mut().for_each(Field::clear);
        self.annotations.clear();
        self.fields_end = None;
        let mut cursor = Cursor::new(record, start, std::mem::take(&mut self.buffers));
        let walked = cursor.jiter.peek().and_then(|peek| {
            if peek == Peek::Object { self.walk_members(&mut cursor) } else { cursor.skip(peek) }?;
            cursor.jiter.finish().map(|()| peek == Peek::Object)
        });
        self.buffers = cursor.into_buffers();
        walked
    }

    fn walk_members(&mut self, cursor: &mut Cursor) -> JiterResult<()> {
        let mut end = None;
        let mut next = cursor.jiter.known_object()?;
        while let Some(key) = next {
            self.fields.iter_mut().for_each(|field| field.meet(key));
            let is_annotation = self.reading.annotation.as_deref() == Some(key);
            let peek = cursor.jiter.peek()?;
            let start = cursor.offset();
            let mut related = self.fields.iter_mut().filter(|field| field.key != Key::Unrelated);
            match related.next() {
                Some(field) => field.read(cursor)?,
                None => cursor.skip(peek)?,
            }
            // Several fields may lie within one value.
            for field in related {
                field.read(&mut Cursor::new(cursor.record, start, Buffers::default()))?;
            }
            self.annotations.extend(is_annotation.then(|| start..cursor.offset()));
            end = Some(cursor.offset());
            next = cursor.jiter.next_key()?;
        }
        self.fields_end = end;
        Ok(())
    }

    /// Gives the scanner's sink the record that was just read, which is the `len` bytes ahead and begins in
    /// `line`. A record that `is_bad` has no text.
    pub fn give(
        &mut self,
        scanner: &mut Scanner,
        len: usize,
        line: u64,
        comma: Option<usize>,
        is_bad: bool,
    ) -> Result<()> {
        if self.lone_surrogates > 0 {
            scanner.note(Topic::LoneSurrogate, self.lone_surrogates as u64, line);
        }
        if !is_bad && self.id(scanner.held(len).0).is_none() {
            scanner.note_missing_id(self.reading, line);
        }
        let (first, later) = self.fields[..self.reading.fields.len()]
            .split_first_mut()
            .expect("there is at least one field");
        let text = &mut first.found.text;
        if is_bad {
            text.clear();
        } else if !later.is_empty() {
            later.iter().for_each(|field| text.append(scanner.held(len).0, &field.found.text));
            text.sort_spans();
        }
        let (annotations, fields_end) = (&self.annotations, self.fields_end);
        let layout = Layout { text, spelling: &Json, annotations, fields_end, comma };
        scanner.give(len, line, layout, self.reading)
    }
}

fn syntax_flaw(record: &[u8], offset: usize, error: &JiterErrorType) -> Flaw {
    let before = &record[..offset.min(record.len())];
    let is_trailing = *error == JiterErrorType::JsonError(JsonErrorType::TrailingCharacters);
    let blank = &before[before.trim_ascii_end().len()..];
    let cause = if is_trailing && blank.contains(&b'\r') && !blank.contains(&b'\n') {
        LONE_RETURN.into()
    } else {
        let cause = error.to_string().replace("EOF while parsing", "the record ends within");
        match record[before.len()..].first() {
            Some(byte) => format!("broken JSON: {cause}, at '{}'", byte.escape_ascii()),
            None => format!("broken JSON: {cause}"),
        }
    };
    Flaw { offset: before.len(), cause, is_syntax: true }
}

struct Json;

impl Spelling for Json {
    fn write_text(&self, _: &[u8], _: usize, text: &[u8], out: Put) -> Result<()> {
        let string = serde_json::to_vec(&String::from_utf8_lossy(text));
        out(&string.expect("a string can be written as JSON"))
    }

    fn write_ranges(&self, new_field: Option<&str>, list: &str, out: Put) -> Result<()> {
        if let Some(field) = new_field {
            out(format!(", {}: ", serde_json::json!(field)).as_bytes())?;
        }
        out(list.as_bytes())
    }
}
