//! CSV and TSV: a header, and then a document in each row.

mod header;
mod row;

use memchr::{memchr, memchr_iter};
use sufflux_em::{ErrorKind, Result};

pub use self::header::Header;
use self::{
    header::{NOT_UTF8, Quoting},
    row::{QUOTE, Row, UNCLOSED, after_blank_lines, blank_line_len},
};
use super::{
    hold::ALWAYS_HELD_BYTES,
    records::{Name, Records, Syntax},
    scanner::Scanner,
    whole::{Layout, Spelling, Text},
};
use crate::{edit::Put, piece::Covered, reading::Reading};

/// How far a piece looks ahead to tell a row's start from a line within a quoted cell.
const GUESS_BYTES: usize = 32 << 10;
/// A guess is accepted once this number of sound rows with quoted cells follow it.
const CONVINCING_ROWS: usize = 2;
/// A blank line may be longer than its delimiters by this number of bytes.
const BLANK_LINE_SPACES: usize = 1024;

struct Table<'a> {
    header: &'a Header,
    reading: &'a Reading,
    /// Splits rows whose quotes enclose cells.
    quoted: Row,
    /// Splits rows whose quotes are text.
    plain: Row,
    text: Text,
    id: Text,
}

pub fn parse(
    scanner: &mut Scanner,
    header: &Header,
    reading: &Reading,
    records: Records,
) -> Result<Covered> {
    let &Header { delimiter, columns, .. } = header;
    if scanner.is_at_file_start() {
        // A copy keeps the byte-order mark, since Excel needs it to read UTF-8.
        scanner.pass(header.end as u64)?;
        if let Some(field) =
            reading.annotation.as_ref().filter(|_| header.annotation_column.is_none())
        {
            scanner.sink.source(&[delimiter])?;
            header.write_cell(field.as_bytes(), false, &mut |bytes| scanner.sink.source(bytes))?;
        }
        scanner.skip_line()?;
    }
    let [quoted, plain] =
        [true, false].map(|has_quoting| Row::new(delimiter, has_quoting, columns));
    let [text, id] = Default::default();
    records.take_all(scanner, &mut Table { header, reading, quoted, plain, text, id })
}

impl Table<'_> {
    /// Whether the quotes of the row ahead enclose cells.
    fn has_quoting(&mut self, scanner: &mut Scanner) -> Result<bool> {
        if self.header.quoting != Quoting::WhereSound {
            return Ok(self.header.quoting == Quoting::Always);
        }
        let line_len = scanner.hold(|bytes| memchr(b'\n', bytes))?;
        if memchr(QUOTE, scanner.held(line_len).0).is_none() {
            return Ok(false);
        }
        let (_, verdict) = self.quoted.split(scanner.head(line_len + ALWAYS_HELD_BYTES)?);
        Ok(verdict.is_ok() && self.quoted.count == self.header.columns)
    }
}

impl Syntax for Table<'_> {
    fn skip_to_record(&mut self, scanner: &mut Scanner) -> Result<()> {
        let Header { delimiter, columns, .. } = *self.header;
        let is_blank = |byte| [delimiter, b' ', b'\r', b'\n'].contains(&byte);
        while scanner.peek()?.is_some_and(is_blank) {
            let longest = columns + BLANK_LINE_SPACES;
            let head = scanner.head(longest)?;
            match blank_line_len(head, delimiter) {
                Some(len) if head[len - 1] == b'\n' || head.len() < longest => {
                    scanner.pass(len as u64)?
                }
                _ => break,
            };
        }
        Ok(())
    }

    fn record(&mut self, scanner: &mut Scanner, name: &mut Name) -> Result<()> {
        let line = scanner.line_number();
        let header = self.header;
        let row = if self.has_quoting(scanner)? { &mut self.quoted } else { &mut self.plain };
        row.begin();
        let len = match scanner.hold(|bytes| row.find_end(bytes)) {
            // More memory would not help a quote that swallows the rest of the file.
            Err(error)
                if error.kind() == ErrorKind::Memory
                    && scanner.peek()?.is_none()
                    && !row.close() =>
            {
                return Err(scanner.fatal_error(line, UNCLOSED));
            }
            held => held?,
        };
        let (bytes, _) = scanner.held(len);
        let newlines = memchr_iter(b'\n', bytes).count();
        // A wrong quote may have swallowed sound rows, so only this line is passed over as bad.
        if let Err(cause) = row.finish(bytes) {
            return Err(scanner.error_in(line, cause));
        }
        if row.count != header.columns {
            let cause =
                format!("the header has {} cells, and this row {}", header.columns, row.count);
            scanner.pass(len as u64)?;
            return Err(scanner.error_in(line, cause));
        }

        self.id.clear();
        header.id_column.inspect(|&column| row.push_cell(bytes, column, &mut self.id));
        let id = self.id.bytes(bytes);
        let has_id = !id.is_empty();
        let named = if has_id { name.set_id(id) } else { Ok(()) };
        let checked = simdutf8::basic::from_utf8(bytes).map_err(|_| NOT_UTF8.into()).and(named);
        self.text.clear();
        if checked.is_ok() {
            header
                .text_columns
                .iter()
                .for_each(|&column| row.push_cell(bytes, column, &mut self.text));
        }
        self.text.sort_spans();
        if !has_id {
            scanner.note_missing_id(self.reading, line);
        }
        let annotation = header.annotation_column.map(|column| row.cells[column].clone());
        let layout = Layout {
            text: &self.text,
            spelling: header,
            annotations: annotation.as_slice(),
            fields_end: row.cells.last().map(|cell| cell.end),
            comma: None,
        };
        scanner.give(len, line, layout, self.reading)?;
        scanner.leave(len, newlines);
        checked.map_err(|cause| scanner.error_in(line, cause))
    }

    /// From a line within a quoted cell, the rows ahead soon have too few cells or a quote out of place.
    fn is_at_record(&mut self, scanner: &mut Scanner) -> Result<bool> {
        let Header { delimiter, columns, quoting, .. } = *self.header;
        let head = scanner.head(GUESS_BYTES)?;
        let mut rest = after_blank_lines(head, delimiter);
        let mut rows_with_quotes = 0;
        while quoting != Quoting::Never && !rest.is_empty() && rows_with_quotes < CONVINCING_ROWS {
            let (bytes, verdict) = self.quoted.split(rest);
            let is_cut_off = bytes.len() == rest.len() && head.len() == GUESS_BYTES;
            let is_sound = is_cut_off || verdict.is_ok() && self.quoted.count == columns;
            if !is_sound || self.quoted.has_bare_quote(bytes) {
                // Such quotes are usual in a file that has no quoting.
                let may_be_plain = quoting == Quoting::WhereSound;
                self.plain.split(rest).1.ok();
                return Ok(may_be_plain && self.plain.count == columns);
            }
            rows_with_quotes += usize::from(self.quoted.quoted_cells(bytes).next().is_some());
            rest = after_blank_lines(&rest[bytes.len()..], delimiter);
        }
        Ok(true)
    }

    fn skip_bad_record(&mut self, scanner: &mut Scanner) -> Result<()> {
        scanner.finish_line()
    }
}

impl Header {
    fn write_cell(&self, text: &[u8], was_quoted: bool, out: Put) -> Result<()> {
        let is_special = |byte: &u8| [QUOTE, self.delimiter, b'\r', b'\n'].contains(byte);
        // A row of blank cells with no quotes would be read as a blank line.
        let needs_quotes = || text.trim_ascii().is_empty() || text.iter().any(is_special);
        if !(was_quoted || self.quoting == Quoting::Always && needs_quotes()) {
            return out(text);
        }
        out(&[QUOTE])?;
        for part in text.split_inclusive(|&byte| byte == QUOTE) {
            out(part)?;
            if part.ends_with(&[QUOTE]) {
                out(&[QUOTE])?;
            }
        }
        out(&[QUOTE])
    }
}

impl Spelling for Header {
    fn write_text(&self, old: &[u8], old_len: usize, text: &[u8], out: Put) -> Result<()> {
        self.write_cell(text, old.len() > old_len, out)
    }

    fn write_ranges(&self, new_field: Option<&str>, list: &str, out: Put) -> Result<()> {
        if new_field.is_some() {
            out(&[self.delimiter])?;
        }
        self.write_cell(list.as_bytes(), false, out)
    }
}
