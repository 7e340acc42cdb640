//! Looking up documents in `OUT.docs`.

use std::path::{Path, PathBuf};

use memmap2::Mmap;
use sufflux_em::{Error, ErrorKind, Result};

use super::Index;
use crate::output::collection::{DOCS_HEADER, DOCS_MAGIC, DOCS_VERSION};

/// One document of a collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Document<'a> {
    /// Its place in the collection, from 0.
    pub number: u64,
    /// As the input gave it, so not necessarily UTF-8, nor safe to print.
    pub name: &'a [u8],
    /// The position of its first symbol in the text.
    pub start: u64,
}

pub(super) struct DocumentTable {
    pub path: PathBuf,
    pub file: Mmap,
    len: usize,
}

impl DocumentTable {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let file = super::map(path)?;
        let header = file.get(..DOCS_HEADER as usize).map(bytemuck::pod_read_unaligned::<[u64; 3]>);
        let len = match header {
            Some([DOCS_MAGIC, DOCS_VERSION, len])
                if len
                    <= (file.len() as u64 - DOCS_HEADER)
                        / crate::output::collection::ENTRY_BYTES =>
            {
                len as usize
            }
            Some([DOCS_MAGIC, version, _]) if version > DOCS_VERSION => {
                let message =
                    format!("{} has format {version}; use a newer sufflux", path.display());
                return Err(Error::new(ErrorKind::Input, message));
            }
            _ => return Err(Error::damaged(path, "it is no whole table of documents")),
        };
        Ok(Self { path: path.into(), file, len })
    }

    pub(super) fn len(&self) -> u64 {
        self.len as u64
    }

    /// Each document's start and the end of its name, and the names.
    fn parts(&self) -> (&[[u64; 2]], &[u8]) {
        let (entries, names) = self.file[DOCS_HEADER as usize..]
            .split_at(self.len * crate::output::collection::ENTRY_BYTES as usize);
        // A mapping begins on a page, so the entries are aligned.
        (bytemuck::cast_slice(entries), names)
    }

    /// A document and where the next begins, if its entry suits its neighbours and the text.
    pub(super) fn get(&self, number: usize, index: &Index) -> Result<(Document<'_>, u64)> {
        let (entries, names) = self.parts();
        let [start, name_end] = entries[number];
        let before = number.checked_sub(1).map(|before| entries[before]);
        let next = entries.get(number + 1).map(|next| next[0]);
        let end = next.unwrap_or(index.description.n);
        let is_sound = before
            .map_or(start == 0, |before| before[0] < start && index.may_end_document(start))
            && start < end
            && index.may_end_document(end)
            && (next.is_some() || name_end == names.len() as u64);
        let name = names.get(before.map_or(0, |before| before[1] as usize)..name_end as usize);
        let document = |name| (Document { number: number as u64, name, start }, end);
        name.filter(|_| is_sound).map(document).ok_or_else(|| self.damage(number))
    }

    pub(super) fn find(&self, position: u64, index: &Index) -> Result<Document<'_>> {
        let after = self.parts().0.partition_point(|[start, _]| *start <= position);
        let number = after.checked_sub(1).ok_or_else(|| self.damage(0))?;
        let (document, end) = self.get(number, index)?;
        if (document.start..end).contains(&position) {
            Ok(document)
        } else {
            Err(self.damage(number))
        }
    }

    fn damage(&self, number: usize) -> Error {
        Error::damaged(
            &self.path,
            format!("document {number} does not suit the text; build it again"),
        )
    }
}
