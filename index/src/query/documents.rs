//! From positions to the documents and the input files that hold them.

use std::{
    collections::HashSet, ffi::OsString, ops::Range, os::unix::ffi::OsStringExt, path::PathBuf,
};

use sufflux_em::{Error, Result};

use super::{
    index::Index,
    open_table::{Entry, Lookup, OpenTable},
};
use crate::{
    description::{SOURCES, side_file},
    documents::Document,
    format::OutputFormat,
    infinigram,
    once::once,
    random_file::{Access, RandomFile},
    table::TableKind,
};

/// `OUT.sources` may be mapped if it lists at most this many files. Its memory is then negligible.
const MOST_MAPPED_SOURCES: u64 = 4096;

/// A document with a copy of its name. A [`Document`] keeps its name mapped, which would fill the memory
/// of a caller that looks up very many.
pub struct Place {
    pub name: Vec<u8>,
    /// The position of the document's first symbol.
    pub start: u64,
}

impl Index {
    /// `OUT.docs`, if the documents have names.
    pub(super) fn docs(&self) -> Option<OpenTable<'_>> {
        self.documents.as_ref().map(|file| OpenTable::new(&self.files, TableKind::Docs, file))
    }

    /// The document that holds `position`, if there is one.
    pub fn document(&self, position: u64) -> Result<Option<Document<'_>>> {
        let Some((mut lookup, Entry { number, edges })) = self.find_document(position)? else {
            return Ok(None);
        };
        Ok(Some(Document { number, name: lookup.mapped_name(number)?, start: edges.start }))
    }

    /// Like [`document`](Self::document), with a copy of the name.
    pub fn place(&self, position: u64) -> Result<Option<Place>> {
        let Some((mut lookup, entry)) = self.find_document(position)? else { return Ok(None) };
        Ok(Some(Place { name: lookup.name(entry.number)?, start: entry.edges.start }))
    }

    /// All documents that have one of `names`, in the order of the text.
    pub fn documents_named(&self, names: &[impl AsRef<[u8]>]) -> Result<Vec<Document<'_>>> {
        let wanted: HashSet<_> = names.iter().map(AsRef::as_ref).collect();
        let mut found = Vec::new();
        let Some(open) = self.docs() else { return Ok(found) };
        let lookup = &mut open.lookup();
        open.each_name(|number, name| {
            if wanted.contains(name) {
                let entry = lookup.entry(number)?;
                self.check_document(open, &entry)?;
                let name = lookup.mapped_name(number)?;
                found.push(Document { number, name, start: entry.edges.start });
            }
            Ok(())
        })?;
        Ok(found)
    }

    /// The positions of the document that holds `position`, without its separator.
    pub fn document_span(&self, position: u64) -> Result<Option<Range<u64>>> {
        self.check_within(position..position.saturating_add(1), "position")?;
        if self.files.description.format == OutputFormat::Infinigram {
            return self.span_by_offsets(position).map(Some);
        }
        let Some((_, Entry { edges, .. })) = self.find_document(position)? else { return Ok(None) };
        Ok(Some(edges.start..edges.end - u64::from(self.is_barrier(edges.end - 1)?)))
    }

    /// Widens `positions` by up to `symbols` on either side, within the document of the first position.
    pub fn context(&self, positions: Range<u64>, symbols: u64) -> Result<Range<u64>> {
        self.check_within(positions.clone(), "position")?;
        let span = self.document_span(positions.start)?.unwrap_or(0..self.n());
        let start = positions.start.saturating_sub(symbols).max(span.start);
        let end = positions.end.saturating_add(symbols).min(span.end);
        Ok(start.min(positions.start)..end.max(positions.end))
    }

    /// The input file that `position` came from, if the index records that.
    pub fn source(&self, position: u64) -> Result<Option<PathBuf>> {
        let Some(open) = self.sources()?.filter(|_| position < self.n()) else { return Ok(None) };
        let lookup = &mut open.lookup();
        let entry = lookup.find(position)?;
        Ok(Some(OsString::from_vec(lookup.name(entry.number)?).into()))
    }

    /// The path of `OUT.sources`, if the build wrote that file and it is gone.
    pub fn missing_sources(&self) -> Option<PathBuf> {
        self.files.description.sources.as_ref()?;
        Some(side_file(&self.files.path, SOURCES)).filter(|path| !path.exists())
    }

    fn sources(&self) -> Result<Option<OpenTable<'_>>> {
        let file = once(&self.sources, || {
            let note = self.files.description.sources.as_ref();
            let Some(note) = note.filter(|_| self.missing_sources().is_none()) else {
                return Ok(None);
            };
            let path = &side_file(&self.files.path, SOURCES);
            let access = if note.count > MOST_MAPPED_SOURCES { Access::Read } else { self.access };
            let file = RandomFile::open(path, self.files.description.parts, 0, access)?;
            OpenTable::new(&self.files, TableKind::Sources, &file).check_header()?;
            self.check_sum(&file, 0, Some(&note.checksum)).map(|()| Some(file))
        })?;
        Ok(file.as_ref().map(|file| OpenTable::new(&self.files, TableKind::Sources, file)))
    }

    fn find_document(&self, position: u64) -> Result<Option<(Lookup<'_>, Entry)>> {
        let Some(open) = self.docs().filter(|_| position < self.n()) else { return Ok(None) };
        let mut lookup = open.lookup();
        let entry = lookup.find(position)?;
        self.check_document(open, &entry).map(|()| Some((lookup, entry)))
    }

    /// Fails unless the text has a separator at the end of `entry` and before its start. Tokens are not
    /// checked, since the last document of a token file may lack its separator.
    pub(super) fn check_document(&self, open: OpenTable, entry: &Entry) -> Result<()> {
        let may_end_at =
            |end: u64| Ok::<_, Error>(self.symbol_bytes() > 1 || self.is_barrier(end - 1)?);
        let Range { start, end } = entry.edges;
        let is_sound = may_end_at(end)? && (entry.number == 0 || start > 0 && may_end_at(start)?);
        if is_sound { Ok(()) } else { Err(open.table.stale()) }
    }

    fn is_barrier(&self, position: u64) -> Result<bool> {
        let mut symbol = [0; size_of::<u32>()];
        let offset = position * self.symbol_bytes() as u64;
        self.array.text.read(offset, &mut symbol[..self.symbol_bytes()])?;
        Ok(Some(u32::from_le_bytes(symbol)) == self.files.description.barrier())
    }

    /// In infini-gram's index, the positions between the two separators around `position`.
    fn span_by_offsets(&self, position: u64) -> Result<Range<u64>> {
        let file = once(&self.offsets, || {
            let file = self.open_file(&self.files.path.join(infinigram::OFFSETS), 0)?;
            let note = self.files.description.offsets.as_ref();
            self.check_sum(&file, 0, note.map(|note| note.checksum.as_str())).map(|()| file)
        })?;
        let open = OpenTable::new(&self.files, TableKind::Offsets, file);
        let Range { start, end } = open.lookup().find(position)?.edges;
        let is_sound = self.is_barrier(start)? && (end == self.n() || self.is_barrier(end)?);
        if is_sound { Ok(start + 1..end) } else { Err(open.table.stale()) }
    }
}
