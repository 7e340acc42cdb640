//! Which rows a piece has.
//!
//! A block is a row group, or a page of a large one's text. The columns lie apart, so a block has no
//! one offset. It is given that which it would have if the file's rows followed each other.

use std::ops::Range;

use parquet::column::page::PageReader;
use sufflux_em::{Result, sizes::MIB};

use super::{ParquetFile, Statistics};
use crate::{
    file::Input,
    notes::{Notes, Topic},
    piece::{Counts, Covered, Piece},
    stream::Decoding,
};

/// A smaller row group is not worth cutting, since each piece reads a page of names for itself.
const LEAST_CUT_GROUP: u64 = 4 * MIB;

/// The start of a block, or the file's end.
#[derive(Clone, Copy)]
struct Edge {
    group: usize,
    row: u64,
    offset: Option<u64>,
}

/// Some consecutive blocks.
pub struct Blocks {
    piece: Piece,
    edges: [Edge; 2],
}

impl Blocks {
    /// The row groups that they touch.
    pub fn groups(&self) -> Range<usize> {
        let [start, end] = self.edges;
        let is_empty = (start.group, start.row) == (end.group, end.row);
        start.group..if is_empty { start.group } else { end.group + usize::from(end.row > 0) }
    }

    /// Their rows in one of those.
    pub fn rows_of(&self, file: &ParquetFile, group: usize) -> Range<u64> {
        let [start, end] = self.edges.map(|edge| (edge.group == group).then_some(edge.row));
        start.unwrap_or(0)..end.unwrap_or(file.rows_in(group))
    }

    /// For a reader that has gone through them, and found so many bytes.
    pub(super) fn covered(&self, file: &ParquetFile, bytes: u64) -> Covered {
        let rows = self.groups().map(|group| self.rows_of(file, group));
        let rows = rows.map(|rows| rows.end - rows.start).sum();
        let read = Counts { bytes, lines: rows, documents: rows };
        Covered::of_table(self.piece, self.edges.map(|edge| edge.offset), read)
    }

    /// The same by the footer alone, with a note of any column that an annotation replaces.
    pub fn by_footer(&self, file: &ParquetFile) -> (Covered, Notes) {
        let covered = self.covered(file, 0);
        let mut notes = Notes::default();
        let fields = file.metadata.file_metadata().schema().get_fields();
        if let Some(added) = &file.decoding.reading.annotation
            && fields.iter().any(|field| field.name() == added)
        {
            let topic = Topic::Replaced(added.clone());
            notes.add_in_line(topic, covered.documents, file.path, None, None);
        }
        (covered, notes)
    }
}

impl ParquetFile<'_> {
    /// Those that begin in a piece, where each is a whole row group.
    pub fn whole_groups(&self, piece: Piece) -> Result<Blocks> {
        self.blocks_within(piece, u64::MAX)
    }

    pub(super) fn blocks(&self, piece: Piece) -> Result<Blocks> {
        // The header of a page with lists need not say how many rows it has.
        let has_lists = !self.columns.empty_levels.is_empty();
        self.blocks_within(piece, if has_lists { u64::MAX } else { LEAST_CUT_GROUP })
    }

    fn blocks_within(&self, piece: Piece, least_cut: u64) -> Result<Blocks> {
        let edge = |offset| self.edge_from(offset, least_cut);
        Ok(Blocks { piece, edges: [edge(piece.start.place().block)?, edge(piece.end)?] })
    }

    /// The first at an offset or later.
    fn edge_from(&self, wanted: u64, least_cut: u64) -> Result<Edge> {
        let mut start = 0;
        for (group, metadata) in self.metadata.row_groups().iter().enumerate() {
            if start >= wanted {
                return Ok(Edge { group, row: 0, offset: Some(start) });
            }
            let len = metadata.compressed_size() as u64;
            if wanted < start + len && len >= least_cut {
                let rows = u128::from(self.rows_in(group));
                let offset_of = |row| start + (u128::from(len) * u128::from(row) / rows) as u64;
                if let Some(row) = self.first_page(group, |row| offset_of(row) >= wanted)? {
                    return Ok(Edge { group, row, offset: Some(offset_of(row)) });
                }
            }
            start += len;
        }
        Ok(Edge { group: self.metadata.num_row_groups(), row: 0, offset: None })
    }

    /// The first row that begins a page of the text and `is_wanted`.
    fn first_page(&self, group: usize, is_wanted: impl Fn(u64) -> bool) -> Result<Option<u64>> {
        let mut pages = self.pages(group, self.columns.text)?;
        let column = &self.metadata.file_metadata().schema_descr().column(self.columns.text);
        self.guarded(group, column, || {
            let mut row = 0;
            while row < self.rows_in(group)
                && let Some(page) = pages.peek_next_page()?
            {
                if is_wanted(row) {
                    return Ok(Some(row));
                }
                row = row.saturating_add(page.num_levels.unwrap_or(0) as u64);
                pages.skip_next_page()?;
            }
            Ok(None)
        })
    }
}

/// What a piece of whole row groups covers, by the footer alone.
pub fn count_rows(input: &Input, piece: Piece, decoding: Decoding) -> Result<(Covered, Notes)> {
    let file = &ParquetFile::open(input, decoding, Statistics::Skipped)?;
    Ok(file.whole_groups(piece)?.by_footer(file))
}
