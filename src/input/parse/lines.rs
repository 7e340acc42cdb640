//! Each line is a document.

use sufflux_em::Result;

use super::{Part, Sink, records::Syntax, scanner::Scanner};
use crate::input::{Reading, Rules, notes::Topic};

pub struct Lines<'a>(pub &'a Reading);

impl Syntax for Lines<'_> {
    fn record(
        &self,
        scanner: &mut Scanner,
        sink: &mut dyn Sink,
        _: &mut Option<Vec<u8>>,
    ) -> Result<()> {
        let line = scanner.line_number();
        let mut has_return = false;
        sink.begin(Part::Text)?;
        scanner.line(|bytes| {
            has_return |= memchr::memchr(b'\r', bytes).is_some();
            sink.text(bytes).map(|()| None)
        })?;
        if has_return && self.0.rules > Rules::V1 {
            // Among lines that end in LF, a CR is text. With none, it is how this file ends its lines.
            let ends_in_newline = scanner.line_number() > line;
            if !ends_in_newline || line == 1 && scanner.peek()?.is_none() {
                return Err(scanner.lone_return(line));
            }
            scanner.note(Topic::LoneReturn, 1, line);
        }
        sink.begin(Part::Rest)
    }
}
