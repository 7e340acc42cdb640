//! From rows to documents.

use std::ops::Range;

use parquet::{
    basic::{SortOrder, Type as PhysicalType},
    data_type::{ByteArrayType, Int32Type, Int64Type},
};
use sufflux_em::Result;

use super::{ParquetFile, Rows, Statistics};
use crate::{
    errors::{SKIP_ADVICE, bad_input},
    field::JOINT,
    file::Input,
    kind::NOT_IN_UTF8,
    notes::{Notes, Topic},
    parse::{LONGEST_NAME, Part, Sink},
    piece::{Covered, Piece},
    stream::Decoding,
};

/// Gives `sink` the rows of a piece. `advance` is told of their share of the file's bytes.
pub fn decode(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    advance: &dyn Fn(u64),
    sink: &mut dyn Sink,
) -> Result<(Covered, Notes)> {
    let file = &ParquetFile::open(input, decoding, Statistics::Skipped)?;
    let blocks = file.blocks(piece)?;
    let mut reader = DocumentReader {
        file,
        sink,
        advance,
        number: piece.start.place().before.lines,
        row_bytes: input.len as f64 / file.metadata.file_metadata().num_rows() as f64,
        untold_bytes: 0.0,
        bytes: 0,
        notes: Notes::default(),
    };
    for group in blocks.groups() {
        reader.read(group, blocks.rows_of(file, group))?;
    }
    advance(reader.untold_bytes.round() as u64);
    Ok((blocks.covered(file, reader.bytes), reader.notes))
}

/// Progress is told in steps of so many bytes.
const TOLD_BYTES: f64 = 4096.0;

struct DocumentReader<'a> {
    file: &'a ParquetFile<'a>,
    sink: &'a mut dyn Sink,
    advance: &'a dyn Fn(u64),
    /// Of the last row, as the piece counts them.
    number: u64,
    /// Of the file: for a mean row, and for those of which `advance` has not heard.
    row_bytes: f64,
    untold_bytes: f64,
    /// Of the text.
    bytes: u64,
    notes: Notes,
}

impl DocumentReader<'_> {
    fn read(&mut self, group: usize, rows: Range<u64>) -> Result<()> {
        let file = self.file;
        let mut text = file.rows::<ByteArrayType>(group, file.columns.text)?;
        text.skip(rows.start)?;
        let open = |column| Names::open(file, group, column, rows.start);
        let mut names = file.columns.name.map(open).transpose()?;
        for _ in rows {
            self.number += 1;
            self.untold_bytes += self.row_bytes;
            if self.untold_bytes >= TOLD_BYTES {
                (self.advance)(self.untold_bytes as u64);
                self.untold_bytes = self.untold_bytes.fract();
            }
            text.advance()?;
            let name = names.as_mut().map(Names::next).transpose()?.flatten();
            self.take(&text, name.as_deref())?;
        }
        Ok(())
    }

    fn take(&mut self, text: &Rows<ByteArrayType>, name: Option<&[u8]>) -> Result<()> {
        let path = self.file.path;
        let is_name_too_long = name.is_some_and(|name| name.len() > LONGEST_NAME);
        let problem = match is_name_too_long {
            true => Some(format!("the id is longer than the limit of {LONGEST_NAME} bytes")),
            false => self.problem(text),
        };
        self.sink.begin(Part::Record)?;
        match problem {
            Some(cause) if self.file.decoding.reading.skip_bad => {
                self.notes.add_in_line(Topic::BadRow, 1, path, Some(self.number), Some(cause));
            }
            Some(cause) => {
                let (path, row) = (path.display(), self.number);
                return Err(bad_input(format!("{path}, row {row}: {cause}{SKIP_ADVICE}")));
            }
            None => self.put_strings(text)?,
        }
        self.sink.begin(Part::Rest)?;
        self.sink.text(&[NOT_IN_UTF8])?;
        match name.filter(|_| !is_name_too_long) {
            Some(name) => self.sink.document(name),
            None => self.sink.numbered_document(path, self.number),
        }
    }

    fn put_strings(&mut self, text: &Rows<ByteArrayType>) -> Result<()> {
        self.sink.begin(Part::Text)?;
        for (index, string) in text.values.iter().enumerate() {
            if index > 0 {
                self.sink.text(JOINT)?;
            }
            self.sink.text(string.data())?;
            self.bytes += string.len() as u64;
        }
        Ok(())
    }

    /// Nulls among the strings of a list are passed over, as in JSON Lines.
    fn problem(&self, text: &Rows<ByteArrayType>) -> Option<String> {
        let is_empty_list = |level| self.file.columns.empty_levels.contains(level);
        let problem = if text.values.is_empty() && !text.definitions.iter().all(is_empty_list) {
            "is null"
        } else if text
            .values
            .iter()
            .any(|string| simdutf8::basic::from_utf8(string.data()).is_err())
        {
            "is not UTF-8"
        } else {
            return None;
        };
        Some(format!("the column \"{}\" {problem}", self.file.decoding.reading.fields[0]))
    }
}

enum Names<'a> {
    Strings(Rows<'a, ByteArrayType>),
    Narrow(Rows<'a, Int32Type>),
    Wide(Rows<'a, Int64Type>),
}

impl<'a> Names<'a> {
    /// From a row of a group on.
    fn open(file: &'a ParquetFile, group: usize, column: usize, row: u64) -> Result<Self> {
        let mut names = match file.metadata.row_group(group).column(column).column_type() {
            PhysicalType::INT32 => Self::Narrow(file.rows(group, column)?),
            PhysicalType::INT64 => Self::Wide(file.rows(group, column)?),
            _ => Self::Strings(file.rows(group, column)?),
        };
        match &mut names {
            Self::Strings(rows) => rows.skip(row),
            Self::Narrow(rows) => rows.skip(row),
            Self::Wide(rows) => rows.skip(row),
        }?;
        Ok(names)
    }

    /// None if that is null.
    fn next(&mut self) -> Result<Option<Vec<u8>>> {
        let spell = |order, signed: i64, unsigned: u64| match order {
            SortOrder::UNSIGNED => unsigned.to_string().into_bytes(),
            _ => signed.to_string().into_bytes(),
        };
        Ok(match self {
            Self::Strings(rows) => {
                rows.advance()?;
                let too_long = LONGEST_NAME + 1;
                rows.values.first().map(|id| id.data()[..id.len().min(too_long)].into())
            }
            Self::Narrow(rows) => {
                rows.advance()?;
                let order = rows.column.sort_order();
                rows.values.first().map(|&id| spell(order, id.into(), id.cast_unsigned().into()))
            }
            Self::Wide(rows) => {
                rows.advance()?;
                let order = rows.column.sort_order();
                rows.values.first().map(|&id| spell(order, id, id.cast_unsigned()))
            }
        })
    }
}
