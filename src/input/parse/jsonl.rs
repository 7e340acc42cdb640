//! JSON Lines: an object on each line, one of whose fields is the document. Its name is the field
//! `id` if that is a string or a number, and else the file and line.

use std::cell::RefCell;

use sufflux_em::Result;

use super::{
    json::{JsonReader, UNESCAPE_BYTES},
    records::Syntax,
    scanner::Scanner,
    sink::{LONGEST_NAME, Part, Sink},
};
use crate::input::notes::Topic;

const NAME_FIELD: &[u8] = b"id";

pub struct JsonLines<'a> {
    field: &'a str,
    /// Kept from one record to the next, so that it is not cleared for each.
    buffer: RefCell<[u8; UNESCAPE_BYTES]>,
}

impl<'a> JsonLines<'a> {
    pub fn new(field: &'a str) -> Self {
        Self { field, buffer: RefCell::new([0; UNESCAPE_BYTES]) }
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
        let field = self.field;
        let json = &mut JsonReader { scanner, buffer: &mut self.buffer.borrow_mut() };
        // The fields after a bad one are still read, since one of them may be the name.
        let mut problem = None;
        let mut has_field = false;
        json.expect(b'{')?;
        let mut has_more = !json.eat(b'}')?;
        while has_more {
            let key = json.short_string(field.len().max(NAME_FIELD.len()))?;
            json.expect(b':')?;
            let is_text = key == field.as_bytes();
            match json.peek_token()? {
                Some(b'"') if is_text && !has_field => read_text(json, sink)?,
                _ if is_text => {
                    problem = Some(if has_field { "is there twice" } else { "is not a string" });
                    json.skip_value()?;
                }
                Some(b'"') if key == NAME_FIELD => *name = Some(read_name(json)?),
                Some(b'-' | b'0'..=b'9') if key == NAME_FIELD => {
                    *name = Some(json.number_or_literal()?);
                }
                _ => json.skip_value()?,
            }
            has_field |= is_text;
            has_more = json.has_more_before(b'}')?;
        }
        json.expect_end_of_line()?;
        let cause = match problem {
            Some(problem) => format!("the field \"{field}\" {problem}"),
            None if has_field => return Ok(()),
            None => format!("there is no field \"{field}\"; name the text's with --field"),
        };
        Err(json.scanner.error(cause))
    }
}

fn read_text(json: &mut JsonReader, sink: &mut dyn Sink) -> Result<()> {
    sink.begin(Part::Text)?;
    let lone_surrogates = json.string(&mut |bytes| sink.text(bytes))?;
    if lone_surrogates > 0 {
        json.scanner.note(Topic::LoneSurrogate, lone_surrogates, json.scanner.line_number());
    }
    sink.begin(Part::Rest)
}

fn read_name(json: &mut JsonReader) -> Result<Vec<u8>> {
    let name = json.short_string(LONGEST_NAME)?;
    if name.len() > LONGEST_NAME {
        let cause = format!("the id is longer than the limit of {LONGEST_NAME} bytes");
        return Err(json.scanner.error(cause));
    }
    Ok(name)
}
