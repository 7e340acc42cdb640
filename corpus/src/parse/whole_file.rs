//! A whole file is one document, byte for byte.

use std::path::Path;

use sufflux_em::Result;

use super::{
    records::{Name, Records, Syntax},
    scanner::Scanner,
    sink::Part,
    utf8::Utf8Check,
};
use crate::{kind::NOT_IN_UTF8, piece::Covered, reading::Reading};

struct WholeFile<'a> {
    name: &'a Path,
    reading: &'a Reading,
}

/// Takes the file as one document, even if the file is empty.
pub fn parse(
    scanner: &mut Scanner,
    name: &Path,
    reading: &Reading,
    mut records: Records,
) -> Result<Covered> {
    records.take(scanner, &mut WholeFile { name, reading }, 1)?;
    Ok(scanner.covered(Some(0), None, 1))
}

impl Syntax for WholeFile<'_> {
    fn record(&mut self, scanner: &mut Scanner, name: &mut Name) -> Result<()> {
        name.set(self.name.as_os_str().as_encoded_bytes());
        let mut utf8 = Utf8Check::new(self.reading);
        scanner.sink.begin(Part::Text)?;
        loop {
            let len = scanner.ahead()?.len();
            let (bytes, sink) = scanner.held(len);
            if bytes.is_empty() {
                break;
            }
            // A match could otherwise run from one document into the next.
            if !self.reading.is_query && memchr::memchr(NOT_IN_UTF8, bytes).is_some() {
                return Err(scanner.file_error("it is no text: it holds the separator, byte FF"));
            }
            if let Some(cause) = utf8.add(bytes) {
                return Err(scanner.file_error(cause));
            }
            sink.text(bytes)?;
            scanner.take(len)?;
        }
        if let Some(cause) = utf8.finish() {
            return Err(scanner.file_error(cause));
        }
        scanner.sink.begin(Part::Rest)
    }

    fn is_at_record(&mut self, _: &mut Scanner) -> Result<bool> {
        Ok(false)
    }
}
