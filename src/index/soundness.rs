//! Noticing an array that is damaged or another text's, without reading a large one through.
//!
//! A small file is held to its checksum. In any array, a few rows are tried when it is opened, and
//! each search tries the rows around its result. A damaged row that leads a search astray ends up
//! at the edge of the result, where it is out of order with its neighbours.

use std::{cmp::Ordering, path::Path};

use sufflux_em::{Error, RankContext, Result};

use super::{
    description::{modified, side_file},
    files::{IndexFiles, altered, stale},
    query::Index,
};
use crate::text::{Checksum, DividedFile, file_range};

/// A file up to this long is compared with its checksum whatever its date says.
const ALWAYS_CHECKED: u64 = 8 << 20;

/// A file that was written after its description is read through up to this size.
const CHECKED_IF_NEWER: u64 = 256 << 20;
/// The places at which an array or a table is tried when it is opened.
const PROBES: usize = 32;
/// From an edge. Near rows that are damaged may be in order by chance, but hardly with far ones that
/// are sound.
const DISTANCES: [usize; 5] = [0, 1, 2, 16, 512];
/// The bytes of two suffixes that are compared, besides a pattern's length.
const COMPARED: usize = 256;

/// Evenly spaced numbers below `len`, with the first and the last.
pub fn probes(len: usize) -> impl Iterator<Item = usize> {
    let count = PROBES.min(len);
    (0..count).map(move |probe| probe * (len - 1) / (count - 1).max(1))
}

impl IndexFiles {
    /// Whether the text is large and has its date.
    fn is_text_trusted(&self) -> bool {
        let has_its_date = || {
            modified(&self.text.path).is_some_and(|now| Some(now) == self.description.text_modified)
        };
        self.text.len > ALWAYS_CHECKED && has_its_date()
    }

    /// Whether an array or a table of so many bytes is to be held to its checksum.
    fn is_worth_reading(&self, file: &Path, len: u64) -> bool {
        let is_newer = || modified(file) > modified(&side_file(&self.path, "json"));
        len <= ALWAYS_CHECKED || len <= CHECKED_IF_NEWER && is_newer()
    }

    /// Holds those files to their checksums that opening an [`Index`] would. Collective.
    pub fn check_lightly(&self, ctx: &RankContext) -> Result<()> {
        let is_worth_reading =
            |file: &DividedFile| ctx.comm.all(self.is_worth_reading(&file.path, file.len));
        if !ctx.comm.all(self.is_text_trusted())? {
            self.check_text(ctx.comm, file_range::total_checksum(ctx, &self.text.ranges)?)?;
        }
        if is_worth_reading(&self.array.file)? {
            self.check_array(ctx)?;
        }
        if self.documents.as_ref().map_or(Ok(false), is_worth_reading)? {
            self.check_table(ctx)?;
        }
        Ok(())
    }

    pub(super) fn damage(&self, row: u64) -> Error {
        let cause = format!("row {row} does not suit its text; build it again");
        Error::damaged(&self.array.file.path, cause)
    }
}

impl Index {
    /// Fails unless the text has its checksum, or is large and has its date.
    pub(super) fn check_text(&self) -> Result<()> {
        let IndexFiles { path, description, text, .. } = &self.files;
        let is_trusted = self.files.is_text_trusted();
        let has_its_checksum =
            || Checksum::of(0, &self.text).to_string() == description.text_checksum;
        if self.text.len() as u64 == text.len && (is_trusted || has_its_checksum()) {
            return Ok(());
        }
        Err(stale(&text.path, path))
    }

    pub(super) fn check_array(&self) -> Result<()> {
        let IndexFiles { path, description, array, .. } = &self.files;
        if self.array.len() as u64 != array.file.len
            || !self.array.starts_with(&description.header())
        {
            return Err(stale(&side_file(path, "json"), path));
        }
        let entries = &self.array[array.header as usize..];
        self.check_sum(
            &array.file.path,
            array.header,
            entries,
            description.array_checksum.as_deref(),
        )?;
        if let Some(row) = description.primary_row.map(|row| row as usize)
            && self.entry(row)? != 0
        {
            return Err(self.damage(row));
        }
        let n = self.len() as usize;
        self.check_order(probes(n), 0)?;
        probes(n).skip(1).try_for_each(|row| self.check_order(row - 1..=row, 0))
    }

    pub(super) fn check_documents(&self) -> Result<()> {
        let (Some(table), Some(documents)) = (&self.documents, &self.files.description.documents)
        else {
            return Ok(());
        };
        if table.len as u64 != documents.count {
            return Err(stale(&table.path, &self.files.path));
        }
        self.check_sum(&table.path, 0, &table.file, documents.checksum.as_deref())?;
        let check = |number| table.get(number, self).map(drop);
        if documents.checksum.is_none() && self.text.len() as u64 <= ALWAYS_CHECKED {
            (0..table.len).try_for_each(check)
        } else {
            probes(table.len).try_for_each(check)
        }
    }

    /// Whether a document can end just before this position. One of tokens may end with its file.
    pub(super) fn may_end_document(&self, end: u64) -> bool {
        let separator = self.files.description.separator();
        let last = end.checked_sub(1).filter(|&last| last < self.len());
        last.is_some_and(|last| {
            self.symbol_bytes() > 1 || Some(self.text[last as usize].into()) == separator
        })
    }

    /// Fails if a file's bytes from `offset` on are cheap to read, and lack their checksum.
    fn check_sum(
        &self,
        file: &Path,
        offset: u64,
        bytes: &[u8],
        checksum: Option<&str>,
    ) -> Result<()> {
        let is_cheap = self.files.is_worth_reading(file, offset + bytes.len() as u64);
        match checksum {
            Some(checksum) if is_cheap && Checksum::of(offset, bytes).to_string() != checksum => {
                Err(altered(file))
            }
            _ => Ok(()),
        }
    }

    /// Fails unless some rows on both sides of the edge before this row are in order.
    pub(super) fn check_edge(&self, row: usize, pattern_bytes: usize) -> Result<()> {
        let before = DISTANCES.iter().rev().filter_map(|distance| row.checked_sub(distance + 1));
        let after = DISTANCES.iter().map(|distance| row + distance);
        self.check_order(
            before.chain(after.filter(|&row| row < self.len() as usize)),
            pattern_bytes,
        )
    }

    fn check_order(&self, rows: impl Iterator<Item = usize>, pattern_bytes: usize) -> Result<()> {
        let len = pattern_bytes + COMPARED;
        let mut before = None;
        for row in rows {
            let position = self.entry(row)?;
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
        Err(altered(&self.files.array.file.path))
    }

    pub(super) fn damage(&self, row: usize) -> Error {
        self.files.damage(row as u64)
    }
}
