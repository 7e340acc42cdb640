//! A whole file is one document, byte for byte.

use std::path::Path;

use sufflux_em::Result;

use super::{
    records::{Syntax, take_record},
    scanner::Scanner,
    sink::{Part, Sink},
    utf8::Utf8Check,
};
use crate::{kind::NOT_IN_UTF8, piece::Covered, reading::Reading};

struct WholeFile<'a> {
    name: &'a Path,
    reading: &'a Reading,
}

/// The first piece has the document, even an empty one.
pub fn parse(
    scanner: &mut Scanner,
    name: &Path,
    reading: &Reading,
    sink: &mut dyn Sink,
) -> Result<Covered> {
    if scanner.is_guessing() {
        return Ok(scanner.covered(None, None, 0));
    }
    take_record(scanner, &WholeFile { name, reading }, NOT_IN_UTF8, reading.skip_bad, sink)?;
    Ok(scanner.covered(Some(0), None, 1))
}

impl Syntax for WholeFile<'_> {
    fn record(
        &self,
        scanner: &mut Scanner,
        sink: &mut dyn Sink,
        name: &mut Option<Vec<u8>>,
    ) -> Result<()> {
        *name = Some(self.name.as_os_str().as_encoded_bytes().into());
        let mut utf8 = Utf8Check::new(self.reading);
        sink.begin(Part::Text)?;
        loop {
            let bytes = scanner.ahead()?;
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
            let len = bytes.len();
            scanner.skip(len);
        }
        if let Some(cause) = utf8.finish() {
            return Err(scanner.file_error(cause));
        }
        sink.begin(Part::Rest)
    }

    fn is_at_record(&self, _: &mut Scanner) -> Result<bool> {
        Ok(false)
    }
}
