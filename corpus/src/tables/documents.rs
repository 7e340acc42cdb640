//! From the rows of batches to documents.

use std::path::Path;

use arrow_array::RecordBatch;
use sufflux_em::Result;

use super::{
    columns::Columns,
    names::name_at,
    nested::Nested,
    texts::{Row, Texts},
};
use crate::{
    errors::{SKIP_ADVICE, bad_input},
    field::JOINT,
    file::Input,
    kind::NOT_IN_UTF8,
    notes::{Notes, Topic},
    parse::{LONGEST_NAME, Part, Sink},
    piece::{Counts, Piece},
    reading::Reading,
};

/// Gives a sink the rows of one piece.
pub struct Documents<'a> {
    path: &'a Path,
    columns: &'a Columns,
    reading: &'a Reading,
    sink: &'a mut dyn Sink,
    /// The rows before the piece, as far as the piece knows.
    rows_before: u64,
    /// The rows so far, and the bytes of their text.
    pub read: Counts,
    pub notes: Notes,
}

impl<'a> Documents<'a> {
    pub fn new(
        input: &'a Input,
        piece: Piece,
        columns: &'a Columns,
        reading: &'a Reading,
        sink: &'a mut dyn Sink,
    ) -> Result<Self> {
        if columns.id_bytes != input.kind.id_bytes {
            return Err(input.changed_error());
        }
        let rows_before = piece.start.place().before.lines;
        let (read, notes) = Default::default();
        Ok(Self { path: &input.path, columns, reading, sink, rows_before, read, notes })
    }

    pub fn take(&mut self, batch: &RecordBatch) -> Result<()> {
        let texts = Texts::new(batch, self.columns, self.reading);
        let ids = self.columns.id.as_ref().map(|id| (Nested::new(batch, &id.steps), id.is_uuid));
        let mut text = Row::default();
        for row in 0..batch.num_rows() {
            let ids = ids.as_ref().filter(|(ids, _)| ids.reaches_leaf(row));
            let name = ids.and_then(|(ids, is_uuid)| name_at(&ids.leaf, row, *is_uuid));
            if name.as_ref().is_some_and(|name| name.len() > LONGEST_NAME) {
                let cause = format!("the id is longer than the limit of {LONGEST_NAME} bytes");
                self.put(Err(cause), None)?;
            } else {
                let read = texts.read(row, &mut text);
                self.put(read.map(|()| &text), name.as_deref())?;
            }
        }
        Ok(())
    }

    /// `text` is a row's text, or the reason why the row is bad.
    fn put(&mut self, text: Result<&Row, String>, name: Option<&[u8]>) -> Result<()> {
        self.read.lines += 1;
        self.read.documents += 1;
        let number = self.rows_before + self.read.lines;
        if let (Ok(_), None, Some(field)) = (&text, name, &self.reading.id_field) {
            self.notes.add_in_line(Topic::NoId(field.clone()), 1, self.path, Some(number), None);
        }
        self.sink.begin(Part::Record)?;
        match text {
            Ok(text) => self.put_text(text)?,
            Err(cause) if self.reading.skip_bad => {
                self.notes.add_in_line(Topic::BadRow, 1, self.path, Some(number), Some(cause));
            }
            Err(cause) => {
                let path = self.path.display();
                return Err(bad_input(format!("{path}, row {number}: {cause}{SKIP_ADVICE}")));
            }
        }
        self.sink.begin(Part::Rest)?;
        // After text and after tokens alike, the separator is a symbol of all ones.
        self.sink.text(&[NOT_IN_UTF8; 4][..self.columns.id_bytes.unwrap_or(1)])?;
        match name {
            Some(name) => self.sink.document(name),
            None => self.sink.numbered_document(self.path, number),
        }
    }

    fn put_text(&mut self, text: &Row) -> Result<()> {
        self.sink.begin(Part::Text)?;
        if !text.symbols.is_empty() {
            self.sink.text(&text.symbols)?;
            self.read.bytes += text.symbols.len() as u64;
        }
        for (index, string) in text.strings.iter().enumerate() {
            if index > 0 {
                self.sink.text(JOINT)?;
            }
            self.sink.text(string.bytes)?;
            self.read.bytes += string.bytes.len() as u64;
        }
        Ok(())
    }
}
