//! `OUT.docs`: a header, an entry for each document, and then their names. `OUT.sources` has the same
//! for each input file.

use std::{fs::File, io::Read, path::Path};

use bytemuck::{Pod, Zeroable};

const VERSION: u64 = 1;

/// What a table names.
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

    /// Whether there is such a table at a path, or a node's parts of one.
    pub fn is_at(self, path: &Path) -> bool {
        let begins_so = |mut file: File| {
            let mut magic = [0; size_of::<u64>()];
            file.read_exact(&mut magic).is_ok() && magic == self.magic().to_le_bytes()
        };
        // A folder that holds anything but parts is never replaced.
        path.is_dir() || path.is_file() && File::open(path).is_ok_and(begins_so)
    }

    /// What one entry stands for.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Documents => "document",
            Self::Sources => "file",
        }
    }
}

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

impl<'a> Document<'a> {
    #[doc(hidden)]
    pub fn new(number: u64, name: &'a [u8], start: u64) -> Self {
        Self { number, name, start }
    }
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

    /// Of a table of so many entries.
    pub fn new(table: NameTable, count: u64) -> Self {
        Self { magic: table.magic(), version: VERSION, count }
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
    /// Among the bytes of all names.
    pub name_end: u64,
}

impl TableEntry {
    pub const BYTES: u64 = size_of::<Self>() as u64;

    /// Where a document's entry is in the file. The names begin where one more would be.
    pub fn offset(number: u64) -> u64 {
        TableHeader::BYTES + number * Self::BYTES
    }
}
