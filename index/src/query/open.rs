//! Opening an index, and noticing at once if it is damaged or belongs to another text.
//!
//! A small file is compared with its checksum. A large file is not read through: the array and the table
//! are probed in a few places. Each [search](crate::search) then checks the rows that it meets.

use std::{path::Path, sync::OnceLock};

use sufflux_dcx::text::DividedFile;
use sufflux_em::{Result, comm::Comm};

use super::{index::Index, minima::Minima};
use crate::{
    description::{Description, side_file},
    files::{IndexFiles, stale},
    random_file::{Access, RandomFile},
    search::{FirstSteps, Searcher, SuffixArray},
    trust::ALWAYS_CHECKED,
};

/// The cache of first steps takes at most the index's memory divided by this.
const FIRST_STEPS_DIVISOR: u64 = 2;
/// The number of places at which an array or a table is probed.
const PROBES: usize = 32;
/// A probe compares up to this many symbols of two suffixes.
const COMPARED: u64 = 256;

/// Evenly spaced numbers below `len`, including the first and the last.
pub fn probes(len: u64) -> impl Iterator<Item = u64> + Clone {
    let count = len.min(PROBES as u64);
    (0..count).map(move |probe| probe * (len - 1) / (count - 1).max(1))
}

impl Index {
    /// Opens the index at `path`, which will never take more than `memory` bytes. Its files are mapped if
    /// they fit.
    pub fn open_within(path: &Path, description: Description, memory: u64) -> Result<Self> {
        let most_words = (memory / FIRST_STEPS_DIVISOR) as usize / size_of::<u64>();
        let words = FirstSteps::useful_words(description.n).min(most_words);
        let alone = &Comm::solo();
        let parts = description.parts;
        let open_table = |_| DividedFile::open(alone, &side_file(path, "docs"), parts, 1);
        let table = description.documents.as_ref().map(open_table).transpose()?;
        let bytes = description.array_bytes()
            + description.text_bytes()
            + table.as_ref().map_or(0, |table| table.len)
            + (words * size_of::<u64>()) as u64;
        let access = if bytes <= memory { Access::Mapped } else { Access::Read };
        let documents = table.map(|table| RandomFile::open(&table.path, parts, 0, access));
        let index = Self {
            documents: documents.transpose()?,
            array: SuffixArray::open(path, &description, access)?,
            files: IndexFiles::without_table(alone, path, description)?,
            access,
            first_steps: bytemuck::zeroed_slice_box(words),
            minima: Minima::default(),
            sources: OnceLock::new(),
            offsets: OnceLock::new(),
            lcp: OnceLock::new(),
            complements: OnceLock::new(),
        };
        index.check_text()?;
        index.check_array()?;
        index.check_documents()?;
        Ok(index)
    }

    /// Fails unless the text has its checksum, or is large and has not been modified.
    fn check_text(&self) -> Result<()> {
        let IndexFiles { path, description, text, .. } = &self.files;
        let is_built = self.array.text.len == text.len
            && (self.files.is_text_trusted()
                || self.array.text.checksum(0)?.to_string() == description.text_checksum);
        if is_built { Ok(()) } else { Err(stale(&text.path, path)) }
    }

    fn check_array(&self) -> Result<()> {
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
        let neighbours = probes(self.n()).skip(1).map(|row| row - 1..row + 1);
        // A cold disk gets all these reads at once.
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
        self.check_order(searcher, probes(self.n()))?;
        neighbours.into_iter().try_for_each(|rows| self.check_order(searcher, rows))
    }

    /// Fails unless the suffixes in `rows` begin in ascending order.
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

    fn check_documents(&self) -> Result<()> {
        let Some((open, note)) = self.docs().zip(self.files.description.documents.as_ref()) else {
            return Ok(());
        };
        open.check_header()?;
        self.check_sum(open.file, 0, note.checksum.as_deref())?;
        let check = |number| {
            let lookup = &mut open.lookup();
            lookup.name_bytes(number)?;
            self.check_document(open, &lookup.entry(number)?)
        };
        if note.checksum.is_none() && self.array.text.len <= ALWAYS_CHECKED {
            return (0..note.count).try_for_each(check);
        }
        probes(note.count).for_each(|number| open.will_need(number));
        for number in probes(note.count) {
            let start = open.lookup().entry(number)?.edges.start;
            self.array.text.will_need(self.array.text_bytes(start.saturating_sub(1)..start + 1));
        }
        probes(note.count).try_for_each(check)
    }
}
