//! JSON Lines: an object on each line, one of whose fields is the document. Its name is the field
//! `id` if that is a string or a number, and else the file and line.

use std::cell::RefCell;

use memchr::memmem::Finder;
use sufflux_em::Result;

use super::{
    json::{JsonReader, UNESCAPE_BYTES},
    json_field::{FieldReader, OBJECT},
    records::Syntax,
    scanner::Scanner,
    sink::{LONGEST_NAME, Part, Sink},
};
use crate::{
    field::{DEFAULT_ID_FIELD, FieldPath, Step},
    notes::Topic,
    reading::Reading,
};

/// So much of a line is searched for a key that wins over a nested field before it.
const FORESIGHT_BYTES: usize = 256 << 10;

pub struct JsonLines<'a> {
    field: &'a str,
    path: FieldPath<'a>,
    /// Finds the field's name in quotes.
    quoted_field: Finder<'static>,
    annotation: Option<&'a str>,
    /// Of those that matter.
    longest_key: usize,
    /// Kept from one record to the next, so that it is not cleared for each.
    buffer: RefCell<[u8; UNESCAPE_BYTES]>,
}

impl<'a> JsonLines<'a> {
    pub fn new(reading: &'a Reading) -> Self {
        let field = &reading.fields[0];
        let annotation = reading.annotation.as_deref();
        Self {
            field,
            path: FieldPath::of(field),
            quoted_field: Finder::new(&format!("\"{field}\"")).into_owned(),
            annotation,
            longest_key: field
                .len()
                .max(DEFAULT_ID_FIELD.len())
                .max(annotation.map_or(0, str::len)),
            buffer: RefCell::new([0; UNESCAPE_BYTES]),
        }
    }

    /// The steps from the value of a key to a nested field, if that lies within it.
    fn steps_from(&self, key: &[u8]) -> Option<&[Step<'a>]> {
        match &self.path.0[..] {
            [Step::Key(first), rest @ ..] if first.as_bytes() == key => Some(rest),
            _ => None,
        }
    }

    /// Whether a key of just the field's name follows the value ahead. Text that a sink has got cannot
    /// be taken back from a file that is being written, so this is found out before.
    fn has_own_key_later(&self, json: &mut JsonReader) -> Result<bool> {
        let line = json.scanner.rest_of_line(FORESIGHT_BYTES)?;
        if self.quoted_field.find(line).is_none() {
            return Ok(false);
        }
        let search = |scanner: &mut Scanner| {
            let json = &mut JsonReader { scanner, buffer: json.buffer };
            loop {
                json.skip_value()?;
                json.expect(b',')?;
                if json.key(self.longest_key)? == self.field.as_bytes() {
                    return Ok(());
                }
            }
        };
        Ok(Scanner::accepts(line, search))
    }
}

impl Syntax for JsonLines<'_> {
    fn skip_to_record(&self, scanner: &mut Scanner) -> Result<()> {
        scanner.skip_while(|byte| b" \t\r\n".contains(&byte))
    }

    fn record(
        &self,
        scanner: &mut Scanner,
        sink: &mut dyn Sink,
        name: &mut Option<Vec<u8>>,
    ) -> Result<()> {
        let json = &mut JsonReader { scanner, buffer: &mut self.buffer.borrow_mut() };
        // The fields after a bad one are still read, since one of them may be the name.
        let mut text = FieldReader::default();
        let mut has_more = json.enter(OBJECT)?;
        while has_more {
            let key = json.key(self.longest_key)?;
            let value = json.peek_token()?;
            if key == self.field.as_bytes() {
                text.read_own_key(json, sink)?;
            } else if let Some(steps) = self.steps_from(&key)
                && !text.has_own_key()
                && !self.has_own_key_later(json)?
            {
                text.read_nested(json, steps, sink)?;
            } else if let Some(field) = self.annotation.filter(|field| field.as_bytes() == key) {
                json.scanner.note(Topic::Replaced(field.into()), 1, json.scanner.line_number());
                sink.begin(Part::Annotation)?;
                json.skip_value()?;
                sink.begin(Part::Rest)?;
            } else {
                match value.filter(|_| key == DEFAULT_ID_FIELD.as_bytes()) {
                    Some(b'"') => *name = Some(read_name(json)?),
                    Some(b'-' | b'0'..=b'9') => *name = Some(json.number_or_literal()?),
                    _ => json.skip_value()?,
                }
            }
            if self.annotation.is_some() && json.peek_token()? == Some(b'}') {
                sink.begin(Part::Close)?;
            }
            has_more = json.has_more_before(b'}')?;
        }
        json.expect_end_of_line()?;
        text.problem(self.field).map_or(Ok(()), |cause| Err(json.scanner.error(cause)))
    }
}

fn read_name(json: &mut JsonReader) -> Result<Vec<u8>> {
    let name = json.short_string(LONGEST_NAME)?;
    if name.len() > LONGEST_NAME {
        let cause = format!("the id is longer than the limit of {LONGEST_NAME} bytes");
        return Err(json.scanner.error(cause));
    }
    Ok(name)
}
