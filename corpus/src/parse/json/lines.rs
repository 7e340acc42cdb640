//! JSON Lines: an object on each line.

use memchr::{memchr, memmem};
use sufflux_em::Result;

use super::object::ObjectReader;
use crate::parse::{
    records::{Name, Syntax},
    scanner::Scanner,
};

/// How records follow each other where lines end in CR alone. No valid JSON has these bytes.
const RETURN_BETWEEN_OBJECTS: &[u8] = b"}\r{";

pub struct JsonLines<'a>(pub ObjectReader<'a>);

impl Syntax for JsonLines<'_> {
    fn skip_to_record(&mut self, scanner: &mut Scanner) -> Result<()> {
        scanner.skip_while(|byte| b" \t\r\n".contains(&byte))
    }

    fn record(&mut self, scanner: &mut Scanner, name: &mut Name) -> Result<()> {
        let line = scanner.line_number();
        let len = scanner.hold(|bytes| {
            // A file with no LF is to be refused for that, and not for the length of its one line.
            let after_return = || {
                memmem::find(bytes, RETURN_BETWEEN_OBJECTS)
                    .map(|at| at + RETURN_BETWEEN_OBJECTS.len())
            };
            memchr(b'\n', bytes).map(|at| at + 1).or_else(after_return)
        })?;
        let (bytes, _) = scanner.held(len);
        let json = bytes.strip_suffix(b"\n").unwrap_or(bytes);
        let newlines = len - json.len();
        let read = self.0.read(json, 0, name);
        self.0.give(scanner, len, line, None, read.is_err())?;
        scanner.leave(len, newlines);
        read.map_err(|flaw| scanner.error_in(line, flaw.cause))
    }
}
