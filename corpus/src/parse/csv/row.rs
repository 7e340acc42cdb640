//! Splitting one row into cells. csv-core finds their bounds. It accepts any bytes, so the quotes are
//! checked here.

use std::ops::Range;

use csv_core::{ReadFieldResult, Reader, ReaderBuilder, Terminator};
use memchr::memchr;

use crate::parse::whole::Text;

pub const QUOTE: u8 = b'"';
pub const UNCLOSED: &str = "a quote is never closed";
const STRAY_QUOTE: &str = "a quoted cell goes on after its closing quote; close each cell, and double the quotes within it";

/// csv-core must copy each cell somewhere, though only the bounds are used.
const DISCARDED_BYTES: usize = 1024;

pub struct Row {
    reader: Reader,
    has_quoting: bool,
    /// The bounds of the first `most_cells` cells, with their quotes.
    pub cells: Vec<Range<usize>>,
    most_cells: usize,
    /// The number of all cells.
    pub count: usize,
    cell_start: usize,
    len: usize,
    has_ended: bool,
    discarded: [u8; DISCARDED_BYTES],
}

impl Row {
    pub fn new(delimiter: u8, has_quoting: bool, most_cells: usize) -> Self {
        let mut builder = ReaderBuilder::new();
        builder.delimiter(delimiter).quoting(has_quoting).terminator(Terminator::Any(b'\n'));
        Self {
            reader: builder.build(),
            has_quoting,
            cells: Vec::new(),
            most_cells,
            count: 0,
            cell_start: 0,
            len: 0,
            has_ended: false,
            discarded: [0; DISCARDED_BYTES],
        }
    }

    /// Starts on a row, which must not be an empty line.
    pub fn begin(&mut self) {
        self.reader.reset();
        // An empty line is ignored, and keeps csv-core from looking for a byte-order mark.
        self.reader.read_field(b"\n", &mut self.discarded);
        self.cells.clear();
        self.count = 0;
        self.cell_start = 0;
        self.len = 0;
        self.has_ended = false;
    }

    /// Takes the row's next bytes, and returns the offset after its LF if that is among them.
    pub fn find_end(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut taken = 0;
        while taken < bytes.len() && !self.has_ended {
            let (result, count, _) = self.reader.read_field(&bytes[taken..], &mut self.discarded);
            taken += count;
            self.len += count;
            if let ReadFieldResult::Field { record_end } = result {
                self.count += 1;
                if self.count <= self.most_cells {
                    self.cells.push(self.cell_start..self.len - 1);
                }
                self.cell_start = self.len;
                self.has_ended = record_end;
            }
        }
        self.has_ended.then_some(taken)
    }

    /// Ends a last row that has no LF, and says whether its quotes are closed.
    pub fn close(&mut self) -> bool {
        self.find_end(b"\n").is_some()
    }

    /// Ends the `row`, which `find_end` has had, and checks its quotes.
    pub fn finish(&mut self, row: &[u8]) -> Result<(), &'static str> {
        if !self.close() {
            return Err(UNCLOSED);
        }
        if let Some(last) = self.cells.get_mut(self.count - 1) {
            last.end -= usize::from(row[last.clone()].ends_with(b"\r"));
        }
        let is_sound = |cell: &[u8]| match cell {
            [QUOTE, inner @ .., QUOTE] => has_only_doubled_quotes(inner),
            _ => false,
        };
        if self.quoted_cells(row).all(is_sound) { Ok(()) } else { Err(STRAY_QUOTE) }
    }

    /// Splits the first row of `bytes`. Returns the row, and the verdict on its quotes.
    pub fn split<'a>(&mut self, bytes: &'a [u8]) -> (&'a [u8], Result<(), &'static str>) {
        self.begin();
        let row = &bytes[..self.find_end(bytes).unwrap_or(bytes.len())];
        (row, self.finish(row))
    }

    fn is_quoted(&self, cell: &[u8]) -> bool {
        self.has_quoting && cell.first() == Some(&QUOTE)
    }

    pub fn quoted_cells<'a>(&self, row: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        self.cells.iter().map(|cell| &row[cell.clone()]).filter(|cell| self.is_quoted(cell))
    }

    /// Whether a cell has a quote without being quoted, which programs that quote do not write.
    pub fn has_bare_quote(&self, row: &[u8]) -> bool {
        let mut cells = self.cells.iter().map(|cell| &row[cell.clone()]);
        self.has_quoting && cells.any(|cell| !self.is_quoted(cell) && cell.contains(&QUOTE))
    }

    /// Adds the cell of a `column` to `text`. The row's quotes must be sound.
    pub fn push_cell(&self, row: &[u8], column: usize, text: &mut Text) {
        let cell = self.cells[column].clone();
        if !self.is_quoted(&row[cell.clone()]) {
            return text.push_verbatim(row, cell.clone(), cell);
        }
        // Quotes come in pairs, so every second part is just the second quote of a pair.
        let parts = row[cell.start + 1..cell.end - 1].split_inclusive(|&byte| byte == QUOTE);
        text.begin_span(row);
        parts.step_by(2).for_each(|part| text.extend(part));
        text.end_span(cell);
    }
}

fn has_only_doubled_quotes(mut bytes: &[u8]) -> bool {
    while let Some(at) = memchr(QUOTE, bytes) {
        if bytes.get(at + 1) != Some(&QUOTE) {
            return false;
        }
        bytes = &bytes[at + 2..];
    }
    true
}

/// The length of the first line of `bytes` if that has only spaces and delimiters, which is how
/// spreadsheets save an empty row.
pub fn blank_line_len(bytes: &[u8], delimiter: u8) -> Option<usize> {
    match bytes.iter().position(|&byte| ![delimiter, b' ', b'\r'].contains(&byte)) {
        Some(end) => (bytes[end] == b'\n').then_some(end + 1),
        None => (!bytes.is_empty()).then_some(bytes.len()),
    }
}

/// What follows the blank lines at the start of `bytes`.
pub fn after_blank_lines(mut bytes: &[u8], delimiter: u8) -> &[u8] {
    while let Some(len) = blank_line_len(bytes, delimiter) {
        bytes = &bytes[len..];
    }
    bytes
}
