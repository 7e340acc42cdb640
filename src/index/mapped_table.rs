//! Looking up documents in a mapped `OUT.docs`.

use std::path::PathBuf;

use memmap2::Mmap;
use sufflux_em::{Error, ErrorKind, Result};

use super::{
    documents::{Document, TableEntry, TableHeader},
    query::Index,
};

pub(super) struct MappedTable {
    pub path: PathBuf,
    pub file: Mmap,
    pub len: usize,
}

impl MappedTable {
    pub(super) fn new(path: PathBuf, file: Mmap) -> Result<Self> {
        let header = file
            .get(..TableHeader::BYTES as usize)
            .map(bytemuck::pod_read_unaligned::<TableHeader>);
        let most = (file.len() as u64).saturating_sub(TableHeader::BYTES) / TableEntry::BYTES;
        match header {
            Some(header) if header == TableHeader::new(header.count) && header.count <= most => {
                Ok(Self { path, file, len: header.count as usize })
            }
            Some(header) if header.is_of_later_format() => {
                let message = format!(
                    "{} has format {}; use a newer sufflux",
                    path.display(),
                    header.version
                );
                Err(Error::new(ErrorKind::Input, message))
            }
            _ => Err(Error::damaged(&path, "it is no whole table of documents")),
        }
    }

    fn entries(&self) -> &[TableEntry] {
        // A mapping begins on a page, so the entries are aligned.
        bytemuck::cast_slice(&self.file[TableHeader::BYTES as usize..self.names_offset()])
    }

    fn names_offset(&self) -> usize {
        TableEntry::offset(self.len as u64) as usize
    }

    /// Where the document after this one begins.
    fn end(&self, number: usize, index: &Index) -> u64 {
        self.entries().get(number + 1).map_or(index.len(), |next| next.start)
    }

    /// A document, if its entry suits its neighbours and the text.
    pub(super) fn get(&self, number: usize, index: &Index) -> Result<Document<'_>> {
        let names = &self.file[self.names_offset()..];
        let TableEntry { start, name_end } = self.entries()[number];
        let before = number.checked_sub(1).map(|before| self.entries()[before]);
        let end = self.end(number, index);
        let starts_well = match before {
            Some(before) => before.start < start && index.may_end_document(start),
            None => start == 0,
        };
        let ends_well = start < end && index.may_end_document(end);
        let leaves_no_name = number + 1 < self.len || name_end == names.len() as u64;
        let name_start = before.map_or(0, |before| before.name_end);
        match names.get(name_start as usize..name_end as usize) {
            Some(name) if starts_well && ends_well && leaves_no_name => {
                Ok(Document { number: number as u64, name, start })
            }
            _ => Err(self.damage(number)),
        }
    }

    pub(super) fn find(&self, position: u64, index: &Index) -> Result<Document<'_>> {
        let after = self.entries().partition_point(|entry| entry.start <= position);
        let number = after.checked_sub(1).ok_or_else(|| self.damage(0))?;
        let document = self.get(number, index)?;
        if (document.start..self.end(number, index)).contains(&position) {
            Ok(document)
        } else {
            Err(self.damage(number))
        }
    }

    fn damage(&self, number: usize) -> Error {
        let cause = format!("document {number} does not suit the text; build it again");
        Error::damaged(&self.path, cause)
    }
}
