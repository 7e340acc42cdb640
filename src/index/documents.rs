//! Looking up documents in `OUT.docs`.

use std::path::{Path, PathBuf};

use memmap2::Mmap;
use sufflux_em::{Error, ErrorKind, Result};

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
    path: PathBuf,
    file: Mmap,
    len: usize,
}

impl DocumentTable {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let file = super::map(path)?;
        let header = file.get(..DOCS_HEADER as usize).map(bytemuck::pod_read_unaligned::<[u64; 3]>);
        let len = match header {
            Some([DOCS_MAGIC, DOCS_VERSION, len])
                if len <= (file.len() as u64 - DOCS_HEADER) / 16 =>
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

    pub(super) fn find(&self, position: u64) -> Result<Document<'_>> {
        let (entries, names) = self.file[DOCS_HEADER as usize..].split_at(self.len * 16);
        // A mapping begins on a page, so the entries are aligned.
        let entries: &[[u64; 2]] = bytemuck::cast_slice(entries);
        let document = || {
            let number = entries.partition_point(|[start, _]| *start <= position).checked_sub(1)?;
            let ([start, end], from) =
                (entries[number], number.checked_sub(1).map_or(0, |before| entries[before][1]));
            let name = names.get(from as usize..end as usize)?;
            (start <= position).then_some(Document { number: number as u64, name, start })
        };
        document()
            .ok_or_else(|| Error::damaged(&self.path, format!("it has no document at {position}")))
    }
}
