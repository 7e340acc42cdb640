//! Noticing at once an index that is damaged or another text's, without reading a large one through.
//!
//! A small file is held to its checksum. In any array and table, a few places are tried. Each
//! [search](crate::search) then tries the rows that it meets.

use sufflux_em::{Error, ErrorKind, Result};

use super::{Index, table::Table};
use crate::{
    description::side_file,
    files::{IndexFiles, altered, stale},
    random_file::RandomFile,
    search::Searcher,
    trust::ALWAYS_CHECKED,
};

/// The places at which an array or a table is tried.
const PROBES: usize = 32;
/// The symbols of two suffixes that are compared.
const COMPARED: u64 = 256;

/// Evenly spaced numbers below `len`, with the first and the last.
pub fn probes(len: u64) -> impl Iterator<Item = u64> + Clone {
    let count = len.min(PROBES as u64);
    (0..count).map(move |probe| probe * (len - 1) / (count - 1).max(1))
}

impl Index {
    /// Fails if a file was written to since it was opened, after which a query could answer wrongly or
    /// crash. It takes a few system calls. A build that replaces the files leaves the open ones alone.
    pub fn check_unchanged(&self) -> Result<()> {
        let tables = self.documents.iter().chain(self.sources.get().into_iter().flatten());
        let mut files = [&self.array.text, &self.array.entries]
            .into_iter()
            .chain(tables.map(|table| &table.file))
            .chain(self.offsets.get())
            .chain(self.lcp.get());
        let Some(changed) = files.find(|file| file.has_changed()) else { return Ok(()) };
        let message = format!("{} has changed since its index was opened", changed.path.display());
        Err(Error::new(ErrorKind::Mismatch, message))
    }

    /// Fails unless the text has its checksum, or is large and has its date.
    pub(super) fn check_text(&self) -> Result<()> {
        let IndexFiles { path, description, text, .. } = &self.files;
        let is_built = self.array.text.len == text.len
            && (self.files.is_text_trusted()
                || self.array.text.checksum(0)?.to_string() == description.text_checksum);
        if is_built { Ok(()) } else { Err(stale(&text.path, path)) }
    }

    pub(super) fn check_array(&self) -> Result<()> {
        let IndexFiles { path, description, array, .. } = &self.files;
        let entries = &self.array.entries;
        let header = description.header();
        if entries.len != array.file.len
            || entries.get(0, header.len(), &mut header.clone())? != header
        {
            return Err(stale(&side_file(path, "json"), path));
        }
        self.check_sum(entries, array.header, description.array_checksum.as_deref())?;

        let searcher = &mut self.searcher();
        let neighbours = probes(self.len()).skip(1).map(|row| row - 1..row + 1);
        // So that a cold disk has all these reads at once.
        for rows in neighbours.clone() {
            entries.will_need(self.array.offset(rows.start)..self.array.offset(rows.end));
        }
        for row in neighbours.clone().flatten() {
            let position = searcher.position(row, row..row + 1)?;
            self.array.text.will_need(self.array.text_bytes(position..position + 1));
        }
        if let Some(row) = description.primary_row
            && searcher.position(row, row..row + 1)? != 0
        {
            return Err(self.array.damage(row));
        }
        self.check_order(searcher, probes(self.len()))?;
        neighbours.into_iter().try_for_each(|rows| self.check_order(searcher, rows))
    }

    fn check_order(&self, searcher: &mut Searcher, rows: impl Iterator<Item = u64>) -> Result<()> {
        let text = self.array.sequence();
        let prefix = |position| text.stretch(position..text.len.min(position + COMPARED));
        let mut last = None;
        for row in rows {
            let position = searcher.position(row, row..row + 1)?;
            let Some(before) = last.replace(position) else { continue };
            let [earlier, later] = [before, position].map(prefix);
            let order = searcher.comparer.compare(earlier, later)?.order;
            if before == position || order.then(earlier.len.cmp(&later.len)).is_gt() {
                return Err(self.array.damage(row));
            }
        }
        Ok(())
    }

    pub(super) fn check_documents(&self) -> Result<()> {
        let (Some(table), Some(documents)) = (&self.documents, &self.files.description.documents)
        else {
            return Ok(());
        };
        self.check_table(table, documents.count, documents.checksum.as_deref())?;
        let check = |number| self.document_entry(table, number).map(drop);
        if documents.checksum.is_none() && self.array.text.len <= ALWAYS_CHECKED {
            return (0..table.len).try_for_each(check);
        }
        probes(table.len).for_each(|number| table.will_need(number));
        for number in probes(table.len) {
            let start = table.item(number, self.len())?.positions.start;
            self.array.text.will_need(self.array.text_bytes(start.saturating_sub(1)..start + 1));
        }
        probes(table.len).try_for_each(check)
    }

    /// Fails unless a table has so many entries, and its checksum if that is cheap to tell.
    pub(super) fn check_table(&self, table: &Table, count: u64, sum: Option<&str>) -> Result<()> {
        if table.len != count {
            return Err(stale(&table.file.path, &self.files.path));
        }
        self.check_sum(&table.file, 0, sum)
    }

    /// Fails if a file's bytes from `offset` on are cheap to read, and lack their checksum.
    pub(super) fn check_sum(
        &self,
        file: &RandomFile,
        offset: u64,
        sum: Option<&str>,
    ) -> Result<()> {
        match sum.filter(|_| self.files.is_worth_reading(&file.path, file.len)) {
            Some(sum) if file.checksum(offset)?.to_string() != sum => Err(altered(&file.path)),
            _ => Ok(()),
        }
    }
}
