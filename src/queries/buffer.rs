//! The bytes of one query. They lie in memory up to a flat allowance. A longer query, such as a
//! chromosome, goes to a temporary file.

use std::{fs::File, io::Write, ops::Range, path::Path};

use sufflux_em::{IoContext, Result};
use sufflux_index::{
    RandomFile,
    search::{Sequence, Store},
};

/// The size of the [blocks](StoredQuery::blocks) of a query, which are whole symbols.
const BLOCK_BYTES: u64 = 16 << 10;

/// Gathers one query after another.
pub struct QueryBuffer<'a> {
    /// The folder for the temporary file.
    scratch: &'a Path,
    most_held: usize,
    /// The bytes that follow those in `file`.
    held: Vec<u8>,
    file: Option<File>,
    written: u64,
}

/// A complete query.
pub enum StoredQuery {
    Memory(Vec<u8>),
    File(RandomFile),
}

impl<'a> QueryBuffer<'a> {
    pub fn new(scratch: &'a Path, most_held: usize) -> Self {
        Self { scratch, most_held, held: Vec::new(), file: None, written: 0 }
    }

    /// Appends `bytes`, of any length.
    pub fn add(&mut self, bytes: &[u8]) -> Result<()> {
        if self.held.len() + bytes.len() > self.most_held {
            return self.spill(bytes);
        }
        self.held.extend_from_slice(bytes);
        Ok(())
    }

    /// Writes the held bytes to the file, and then `more`.
    fn spill(&mut self, more: &[u8]) -> Result<()> {
        let mut write = || {
            let file = match &mut self.file {
                Some(file) => file,
                None => {
                    std::fs::create_dir_all(self.scratch)?;
                    self.file.insert(tempfile::tempfile_in(self.scratch)?)
                }
            };
            file.write_all(&self.held).and_then(|()| file.write_all(more))
        };
        let advise = |cause: &str| format!("{cause} (--scratch names another folder)");
        write()
            .cannot("keep a long query in", self.scratch)
            .map_err(|error| error.reword(advise))?;
        self.written += (self.held.len() + more.len()) as u64;
        self.held.clear();
        Ok(())
    }

    /// The query so far, if all of it lies in memory.
    pub fn in_memory(&self) -> Option<&[u8]> {
        self.file.is_none().then_some(&self.held)
    }

    pub fn clear(&mut self) {
        self.held.clear();
        self.file = None;
        self.written = 0;
    }

    /// Returns the query, and leaves the buffer empty.
    pub fn take(&mut self) -> Result<StoredQuery> {
        if self.file.is_some() {
            self.spill(&[])?;
        }
        let stored = match self.file.take() {
            Some(file) => StoredQuery::File(RandomFile::unnamed(file, self.written, self.scratch)),
            None => StoredQuery::Memory(self.held.clone()),
        };
        self.clear();
        Ok(stored)
    }
}

impl StoredQuery {
    pub fn sequence(&self, symbol_bytes: usize) -> Sequence<'_> {
        let store = match self {
            Self::Memory(bytes) => Store::Memory(bytes),
            Self::File(file) => Store::File(file),
        };
        Sequence::new(store, symbol_bytes)
    }

    pub fn read(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        match self {
            Self::Memory(all) => Ok(all[bytes.start as usize..bytes.end as usize].into()),
            Self::File(file) => {
                let mut buffer = vec![0; (bytes.end - bytes.start) as usize];
                file.read(bytes.start, &mut buffer).map(|()| buffer)
            }
        }
    }

    /// The bytes from the offset `from` on, in blocks, each with its offset.
    pub fn blocks(&self, from: u64) -> impl Iterator<Item = Result<(u64, Vec<u8>)>> {
        let len = self.sequence(1).len;
        let block = move |start: u64| Ok((start, self.read(start..len.min(start + BLOCK_BYTES))?));
        (from..len).step_by(BLOCK_BYTES as usize).map(block)
    }
}
