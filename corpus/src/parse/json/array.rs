//! A JSON array of objects, read one item at a time.
//!
//! A record is an item with the comma and the blank space before it. So a copy that leaves a record out stays
//! valid, and keeps its indentation.

use memchr::{memchr_iter, memchr2};
use sufflux_em::Result;

use super::object::ObjectReader;
use crate::{
    parse::{
        records::{Name, Records, Syntax},
        scanner::Scanner,
    },
    piece::Covered,
};

/// Finds the comma or the bracket that follows an item. jiter cannot, since it needs all its input at once.
#[derive(Default)]
pub struct ItemEnd {
    depth: u64,
    is_in_string: bool,
    is_escaped: bool,
    /// Whether the item's first byte has passed. A comma before that byte belongs to the record.
    has_begun: bool,
}

impl ItemEnd {
    /// Takes the next bytes, and returns the offset of the end if that is among them.
    pub fn find(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while at < bytes.len() {
            if std::mem::take(&mut self.is_escaped) {
                // This byte is text, even if it is a quote.
            } else if self.is_in_string {
                at += memchr2(b'"', b'\\', &bytes[at..])?;
                self.is_escaped = bytes[at] == b'\\';
                self.is_in_string = self.is_escaped;
            } else {
                match bytes[at] {
                    b']' | b'}' if self.depth == 0 => return Some(at),
                    b',' if self.depth == 0 && self.has_begun => return Some(at),
                    b'[' | b'{' => self.depth += 1,
                    b']' | b'}' => self.depth -= 1,
                    b'"' => self.is_in_string = true,
                    _ => {}
                }
                self.has_begun |= !bytes[at].is_ascii_whitespace();
            }
            at += 1;
        }
        None
    }
}

struct Items<'a> {
    reader: ObjectReader<'a>,
    /// The number of the current record, from 1.
    number: u64,
}

/// Takes all records of the file. No piece from its middle could tell where an item begins.
pub fn parse(scanner: &mut Scanner, reader: ObjectReader, mut records: Records) -> Result<Covered> {
    let start = scanner.position();
    let mut items = Items { reader, number: 0 };
    scanner.skip_while(|byte| byte.is_ascii_whitespace())?;
    if scanner.peek()?.is_some() {
        if scanner.take_if(|byte| byte == b'[')?.is_none() {
            let cause = "a JSON array must begin with [. For an object on each line, give \
                         --input-format jsonl. If the array lies within an object, take it out first";
            return Err(scanner.fatal_error(scanner.line_number(), cause));
        }
        while has_more(scanner, items.number)? {
            items.number += 1;
            let number = items.number;
            records.take(scanner, &mut items, number)?;
        }
        scanner.skip_while(|byte| byte.is_ascii_whitespace())?;
        if scanner.peek()?.is_some() {
            let cause = "broken JSON: more follows the end of the array";
            return Err(scanner.fatal_error(scanner.line_number(), cause));
        }
    }
    Ok(scanner.covered(Some(start), None, items.number))
}

/// Says whether a record follows the first `count` records. If none does, it takes the closing bracket.
fn has_more(scanner: &mut Scanner, count: u64) -> Result<bool> {
    let blank = scanner.hold(|bytes| bytes.iter().position(|byte| !byte.is_ascii_whitespace()))?;
    let cause = match scanner.at_least(blank + 1)?.get(blank) {
        Some(b']') => return scanner.pass(blank as u64 + 1).map(|_| false),
        Some(&byte) if byte != b'}' && (byte == b',') == (count > 0) => return Ok(true),
        Some(byte) => format!("broken JSON: the array has an unexpected '{}'", byte.escape_ascii()),
        None => "the file ends before the array does".into(),
    };
    scanner.pass(blank as u64)?;
    Err(scanner.fatal_error(scanner.line_number(), cause))
}

impl Syntax for Items<'_> {
    fn record(&mut self, scanner: &mut Scanner, name: &mut Name) -> Result<()> {
        let mut end = ItemEnd::default();
        let len = scanner.hold(|bytes| end.find(bytes))?;
        let first_line = scanner.line_number();
        let bytes = scanner.held(len).0.trim_ascii_end();
        let len = bytes.len();
        let after_blank = |at: usize| len - bytes[at..].trim_ascii_start().len();
        let comma = (self.number > 1).then(|| after_blank(0));
        let start = after_blank(comma.map_or(0, |comma| comma + 1));
        if start == len && scanner.at_least(len + 1)?[len..].trim_ascii_start().starts_with(b"]") {
            return Err(
                scanner.fatal_error(first_line, "broken JSON: a comma follows the last record")
            );
        }
        let (bytes, _) = scanner.held(len);
        let newlines_before = |offset: usize| memchr_iter(b'\n', &bytes[..offset]).count();
        let line_at = |offset| first_line + newlines_before(offset) as u64;

        let read =
            self.reader.read(bytes, start, name).map_err(|flaw| (line_at(flaw.offset), flaw));
        let (line, newlines) = (line_at(start), newlines_before(len));
        self.reader.give(scanner, len, line, comma, read.is_err())?;
        scanner.leave(len, newlines);
        read.map_err(|(line, flaw)| {
            // An array may be all on one line.
            let cause = format!("record {}: {}", self.number, flaw.cause);
            if flaw.is_syntax {
                scanner.fatal_error(line, cause)
            } else {
                scanner.error_in(line, cause)
            }
        })
    }

    fn skip_bad_record(&mut self, _: &mut Scanner) -> Result<()> {
        Ok(())
    }
}
