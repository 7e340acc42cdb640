//! From positions to the documents and the files that have them.

use std::{
    collections::HashSet, ffi::OsString, ops::Range, os::unix::ffi::OsStringExt, path::PathBuf,
};

use sufflux_em::{Error, Result};

use super::{
    Index,
    table::{Item, Table, partition_point, value_at},
};
use crate::{
    description::{SOURCES, side_file},
    documents::{Document, NameTable},
    format::OutputFormat,
    infinigram,
    once::once,
    random_file::{Access, RandomFile},
};

/// The mapped table of so many files takes too little memory to count.
const MOST_MAPPED_SOURCES: u64 = 4096;

/// A document with a name of its own, for a caller that asks for so many that their mapped names would
/// fill its memory.
#[doc(hidden)]
pub struct Place {
    pub name: Vec<u8>,
    pub start: u64,
}

impl Index {
    /// The document that holds a position, if the text is a collection and that long.
    pub fn document(&self, position: u64) -> Result<Option<Document<'_>>> {
        self.find_document(position)?.map(|(table, item)| borrowed(table, item)).transpose()
    }

    #[doc(hidden)]
    pub fn place(&self, position: u64) -> Result<Option<Place>> {
        let Some((table, item)) = self.find_document(position)? else { return Ok(None) };
        Ok(Some(Place { name: table.name(&item)?, start: item.positions.start }))
    }

    /// Whether the text is a collection whose documents have names.
    pub fn has_documents(&self) -> bool {
        self.documents.is_some()
    }

    /// All documents that have one of some names, in the order of the text. It reads all names.
    pub fn documents_named(&self, names: &[impl AsRef<[u8]>]) -> Result<Vec<Document<'_>>> {
        let wanted: HashSet<_> = names.iter().map(AsRef::as_ref).collect();
        let mut found = Vec::new();
        let Some(table) = &self.documents else { return Ok(found) };
        table.each_name(|number, name| {
            if wanted.contains(name) {
                found.push(borrowed(table, self.document_entry(table, number)?)?);
            }
            Ok(())
        })?;
        Ok(found)
    }

    /// The positions of the document that holds one, without its separator. In infini-gram's index, they
    /// are those between two separators. Any other text has no documents.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`](crate::ErrorKind::Usage) unless the position is below [`len`](Self::len).
    pub fn document_span(&self, position: u64) -> Result<Option<Range<u64>>> {
        self.check_within(position..position.saturating_add(1), "position")?;
        if self.files.description.format == OutputFormat::Infinigram {
            return self.span_by_offsets(position).map(Some);
        }
        let Some((_, Item { positions, .. })) = self.find_document(position)? else {
            return Ok(None);
        };
        Ok(Some(positions.start..positions.end - u64::from(self.is_barrier(positions.end - 1)?)))
    }

    /// The input that the document at a position came from, by the path that its build had. There is none
    /// if the text has no named documents, or the index does not record that, or lacks its `OUT.sources`.
    pub fn source(&self, position: u64) -> Result<Option<PathBuf>> {
        let Some(table) = self.sources()?.filter(|_| position < self.len()) else {
            return Ok(None);
        };
        let name = table.name(&table.find(position, self.len())?)?;
        Ok(Some(OsString::from_vec(name).into()))
    }

    /// That file, if the build wrote it and it has gone.
    #[doc(hidden)]
    pub fn missing_sources(&self) -> Option<PathBuf> {
        self.files.description.sources.as_ref()?;
        Some(side_file(&self.files.path, SOURCES)).filter(|path| !path.exists())
    }

    fn sources(&self) -> Result<Option<&Table>> {
        let table = once(&self.sources, || {
            let described = self.files.description.sources.as_ref();
            let Some(sources) = described.filter(|_| self.missing_sources().is_none()) else {
                return Ok(None);
            };
            let path = &side_file(&self.files.path, SOURCES);
            let access =
                if sources.count > MOST_MAPPED_SOURCES { Access::Read } else { self.access };
            let file = RandomFile::open(path, self.files.description.parts, 0, access)?;
            let table = Table::new(file, NameTable::Sources)?;
            self.check_table(&table, sources.count, Some(&sources.checksum))?;
            Ok(Some(table))
        })?;
        Ok(table.as_ref())
    }

    fn find_document(&self, position: u64) -> Result<Option<(&Table, Item)>> {
        let Some(table) = self.documents.as_ref().filter(|_| position < self.len()) else {
            return Ok(None);
        };
        Ok(Some((table, self.checked_document(table, table.find(position, self.len())?)?)))
    }

    pub(super) fn document_entry(&self, table: &Table, number: u64) -> Result<Item> {
        self.checked_document(table, table.item(number, self.len())?)
    }

    /// Fails unless it suits the text. A document of tokens may end with its file.
    fn checked_document(&self, table: &Table, item: Item) -> Result<Item> {
        let may_end_at =
            |end: u64| Ok::<_, Error>(self.symbol_bytes() > 1 || self.is_barrier(end - 1)?);
        let Range { start, end } = item.positions;
        let is_sound = start < end
            && may_end_at(end)?
            && (item.number == 0 || start > 0 && may_end_at(start)?);
        if is_sound { Ok(item) } else { Err(table.damage(item.number)) }
    }

    fn is_barrier(&self, position: u64) -> Result<bool> {
        let mut symbol = [0; size_of::<u32>()];
        let offset = position * self.symbol_bytes() as u64;
        self.array.text.read(offset, &mut symbol[..self.symbol_bytes()])?;
        Ok(Some(u32::from_le_bytes(symbol)) == self.files.description.barrier())
    }

    fn span_by_offsets(&self, position: u64) -> Result<Range<u64>> {
        const ENTRY_BYTES: u64 = size_of::<u64>() as u64;
        let offsets = once(&self.offsets, || {
            let file = self.open_file(&self.files.path.join(infinigram::OFFSETS), 0)?;
            let note = self.files.description.offsets.as_ref();
            self.check_sum(&file, 0, note.map(|note| note.checksum.as_str())).map(|()| file)
        })?;
        let count = offsets.len / ENTRY_BYTES;
        let edge = |number: u64| match number < count {
            true => {
                Ok(value_at::<u64>(offsets, number * ENTRY_BYTES)? / self.symbol_bytes() as u64)
            }
            false => Ok::<_, Error>(self.len()),
        };
        let after = partition_point(0..count, |number| Ok(edge(number)? <= position))?;
        let edges = edge(after.saturating_sub(1))?..edge(after)?;
        let is_sound = edges.contains(&position)
            && self.is_barrier(edges.start)?
            && (edges.end == self.len() || edges.end < self.len() && self.is_barrier(edges.end)?);
        if !is_sound {
            return Err(Error::damaged(&offsets.path, "it does not suit the text; build it again"));
        }
        Ok(edges.start + 1..edges.end)
    }
}

fn borrowed(table: &Table, item: Item) -> Result<Document<'_>> {
    let name = table.file.borrow(item.name)?.ok_or_else(|| table.damage(item.number))?;
    Ok(Document { number: item.number, name, start: item.positions.start })
}
