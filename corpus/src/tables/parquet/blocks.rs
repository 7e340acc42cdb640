//! Which rows a piece has.
//!
//! A block is a row group, or in a large row group the rows of one page of the text. The columns lie apart, so a
//! block has no single offset. It is given the offset that it would have if the file's rows followed each other.

use std::ops::Range;

use parquet::errors::ParquetError;
use sufflux_em::{Result, sizes::MIB};

use super::file::ParquetFile;
use crate::{
    notes::Notes,
    piece::{Counts, Covered, Piece},
    tables::edit::replacement_notes,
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
    /// The row groups that the blocks touch.
    pub fn groups(&self) -> Range<usize> {
        let [start, end] = self.edges;
        let is_empty = (start.group, start.row) == (end.group, end.row);
        start.group..if is_empty { start.group } else { end.group + usize::from(end.row > 0) }
    }

    /// The rows that the blocks have in a row group.
    pub fn rows_of(&self, file: &ParquetFile, group: usize) -> Range<u64> {
        let [start, end] = self.edges.map(|edge| (edge.group == group).then_some(edge.row));
        start.unwrap_or(0)..end.unwrap_or(file.rows_in(group))
    }

    /// What a reader has covered that went through the blocks, and has `read` this in them.
    pub fn covered(&self, read: Counts) -> Covered {
        Covered::of_table(self.piece, self.edges.map(|edge| edge.offset), read)
    }

    /// What the blocks cover by the footer alone, with a note of any column that an annotation replaces.
    pub fn by_footer(&self, file: &ParquetFile) -> (Covered, Notes) {
        let rows = self.groups().map(|group| self.rows_of(file, group));
        let rows = rows.map(|rows| rows.end - rows.start).sum();
        let notes = replacement_notes(&file.schema.arrow, file.decoding.reading, rows, file.path);
        (self.covered(Counts { bytes: 0, lines: rows, documents: rows }), notes)
    }
}

impl ParquetFile<'_> {
    /// The blocks that begin in a piece, where each block is a whole row group.
    pub fn whole_groups(&self, piece: Piece) -> Result<Blocks> {
        self.blocks_within(piece, u64::MAX)
    }

    /// The blocks that begin in a piece, where a large row group has many.
    pub fn blocks(&self, piece: Piece) -> Result<Blocks> {
        // The header of a page with lists need not say how many rows it has.
        let has_lists = self.schema.columns.texts.iter().any(|leaf| !leaf.lists.is_empty());
        self.blocks_within(piece, if has_lists { u64::MAX } else { LEAST_CUT_GROUP })
    }

    fn blocks_within(&self, piece: Piece, least_cut: u64) -> Result<Blocks> {
        let edge = |offset| self.edge_from(offset, least_cut);
        Ok(Blocks { piece, edges: [edge(piece.start.place().block)?, edge(piece.end)?] })
    }

    /// The first edge at the offset `wanted` or later.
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
        self.source.read(group, || {
            let mut pages = self.pages(group, self.schema.columns.texts[0].index)?;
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
            Ok::<_, ParquetError>(None)
        })
    }
}
