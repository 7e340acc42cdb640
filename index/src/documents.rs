//! The layout of `OUT.docs`: a header, an entry for each document, and then the names, end to end.
//! `OUT.sources` has the same layout, with an entry for each input file.

use std::{fs::File, io::Read, path::Path};

use bytemuck::{Pod, Zeroable};
use sufflux_em::Result;

const VERSION: u64 = 1;

/// Which of the two files a table is.
#[derive(Clone, Copy)]
pub enum NameTable {
    Documents,
    Sources,
}

impl NameTable {
    fn magic(self) -> u64 {
        u64::from_le_bytes(match self {
            Self::Documents => *b"SUFFDOCS",
            Self::Sources => *b"SUFFSRCS",
        })
    }

    /// Whether `path` holds this kind of table, or is a folder that may hold a node's parts of one.
    pub fn is_at(self, path: &Path) -> bool {
        let begins_so = |mut file: File| {
            let mut magic = [0; size_of::<u64>()];
            file.read_exact(&mut magic).is_ok() && magic == self.magic().to_le_bytes()
        };
        // A folder that holds anything but parts is never replaced.
        path.is_dir() || path.is_file() && File::open(path).is_ok_and(begins_so)
    }
}

/// A document of a collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Document<'a> {
    /// The document's place in the collection, from 0.
    pub number: u64,
    /// The name as the input gave it. It need not be UTF-8, and may not be safe to print.
    pub name: &'a [u8],
    /// The position of the document's first symbol in the text.
    pub start: u64,
}

/// Makes a [`Document`]. It is no method, since that type is part of the public API.
#[inline]
pub fn document(number: u64, name: &[u8], start: u64) -> Document<'_> {
    Document { number, name, start }
}

#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct TableHeader {
    magic: u64,
    pub version: u64,
    pub count: u64,
}

impl TableHeader {
    pub const BYTES: u64 = size_of::<Self>() as u64;

    /// The header of a table with `count` entries.
    pub fn new(table: NameTable, count: u64) -> Self {
        Self { magic: table.magic(), version: VERSION, count }
    }

    /// Reads the header of a table, whose word at an offset `word_at` gives. It reads three words.
    pub fn read(mut word_at: impl FnMut(u64) -> Result<u64>) -> Result<Self> {
        Ok(Self { magic: word_at(0)?, version: word_at(8)?, count: word_at(16)? })
    }

    pub fn is_of_later_format(self, table: NameTable) -> bool {
        self.magic == table.magic() && self.version > VERSION
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct TableEntry {
    /// The position of the document's first symbol.
    pub start: u64,
    /// Where the document's name ends, counted from the start of the first name.
    pub name_end: u64,
}

impl TableEntry {
    pub const BYTES: u64 = size_of::<Self>() as u64;

    /// The offset of entry `number` in the file. The names begin at `offset(count)`.
    #[inline]
    pub fn offset(number: u64) -> u64 {
        TableHeader::BYTES + number * Self::BYTES
    }
}
