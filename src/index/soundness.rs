//! Noticing an array that is damaged or another text's, without reading a large one through.
//!
//! A small file is held to its checksum. In any array, a few rows are tried when it is opened, and
//! each search tries the rows around its result. A damaged row that leads a search astray ends up
//! at the edge of the result, where it is out of order with its neighbours.

use std::{cmp::Ordering, path::Path};

use sufflux_em::{Error, Result};

use super::{ALWAYS_CHECKED, Index, altered};
use crate::{
    output::{modified, side_file},
    text::Checksum,
};

/// A file that was written after its description is read through up to this size.
const CHECKED_IF_NEWER: usize = 256 << 20;
/// The places at which an array or a table is tried when it is opened.
const SPOTS: usize = 32;
/// From an edge. Near rows that are damaged may be in order by chance, but hardly with far ones that
/// are sound.
const DISTANCES: [usize; 5] = [0, 1, 2, 16, 512];
/// The bytes of two suffixes that are compared, besides a pattern's length.
const COMPARED: usize = 256;

/// Evenly spaced numbers below `len`, with the first and the last.
pub fn spots(len: usize) -> impl Iterator<Item = usize> {
    let count = SPOTS.min(len);
    (0..count).map(move |spot| spot * (len - 1) / (count - 1).max(1))
}

impl Index {
    /// Fails if a file's bytes after its header are cheap to read, and lack their checksum.
    pub(super) fn check_sum(
        &self,
        file: &Path,
        bytes: &[u8],
        header: usize,
        checksum: Option<&String>,
    ) -> Result<()> {
        let is_newer = || modified(file) > modified(&side_file(&self.path, "json"));
        let is_cheap =
            bytes.len() <= ALWAYS_CHECKED || bytes.len() <= CHECKED_IF_NEWER && is_newer();
        match checksum.filter(|_| is_cheap) {
            Some(checksum)
                if Checksum::of(header as u64, &bytes[header..]).to_string() != *checksum =>
            {
                Err(altered(file))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn check_spots(&self) -> Result<()> {
        if let Some(row) = self.description.primary_row.map(|row| row as usize)
            && self.position(row)? != 0
        {
            return Err(self.damage(row));
        }
        let n = self.description.n as usize;
        self.check_order(spots(n), 0)?;
        spots(n).skip(1).try_for_each(|row| self.check_order(row - 1..=row, 0))
    }

    /// Fails unless some rows on both sides of the edge before this row are in order.
    pub(super) fn check_edge(&self, row: usize, pattern_bytes: usize) -> Result<()> {
        let before = DISTANCES.iter().rev().filter_map(|distance| row.checked_sub(distance + 1));
        let after = DISTANCES.iter().map(|distance| row + distance);
        self.check_order(
            before.chain(after.filter(|&row| row < self.description.n as usize)),
            pattern_bytes,
        )
    }

    fn check_order(&self, rows: impl Iterator<Item = usize>, pattern_bytes: usize) -> Result<()> {
        let len = pattern_bytes + COMPARED;
        let mut before = None;
        for row in rows {
            let position = self.position(row)?;
            let follows = |before| {
                before != position
                    && self.compare(before, self.prefix(position, len), len) != Ordering::Greater
            };
            if !before.replace(position).is_none_or(follows) {
                return Err(self.damage(row));
            }
        }
        Ok(())
    }

    /// Fails unless the pattern is at each of these ascending positions, and no two are the same.
    pub(super) fn check_matches(&self, positions: &[u64], pattern: &[u8]) -> Result<()> {
        let is_match = |&position: &u64| self.prefix(position, pattern.len()) == pattern;
        if positions.is_sorted_by(|a, b| a < b) && positions.iter().all(is_match) {
            return Ok(());
        }
        Err(altered(&self.description.entries_path(&self.path)))
    }

    pub(super) fn damage(&self, row: usize) -> Error {
        let cause = format!("row {row} does not suit its text; build it again");
        Error::damaged(&self.description.entries_path(&self.path), cause)
    }
}
