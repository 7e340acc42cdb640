//! Each line is a document.

use sufflux_em::Result;

use super::{
    records::{Name, Syntax},
    scanner::{LONE_RETURN, Scanner},
    sink::Part,
    utf8::Utf8Check,
};
use crate::{notes::Topic, reading::Reading};

pub struct Lines<'a> {
    pub reading: &'a Reading,
}

impl Syntax for Lines<'_> {
    fn record(&mut self, scanner: &mut Scanner, _: &mut Name) -> Result<()> {
        let line = scanner.line_number();
        let mut has_return = false;
        let mut utf8 = Utf8Check::new(self.reading);
        scanner.sink.begin(Part::Text)?;
        scanner.read_line(|bytes, sink| {
            has_return |= memchr::memchr(b'\r', bytes).is_some();
            utf8.add(bytes).map_or_else(|| sink.text(bytes).map(|()| None), |cause| Ok(Some(cause)))
        })?;
        if let Some(cause) = utf8.finish() {
            return Err(scanner.error_in(line, cause));
        }
        if has_return {
            // Among lines that end in LF, a CR is text. In a file with no LF, CR is how lines end.
            let ends_in_newline = scanner.line_number() > line;
            if !ends_in_newline || line == 1 && scanner.peek()?.is_none() {
                return Err(scanner.error_in(line, LONE_RETURN));
            }
            scanner.note(Topic::LoneReturn, 1, line);
        }
        scanner.sink.begin(Part::Rest)
    }
}
