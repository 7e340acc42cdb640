//! One query's symbols: in memory, or if they are many in a file with no name.

use std::{fs::File, io::Write, ops::Range, path::Path};

use sufflux_corpus::{Part, Sink};
use sufflux_em::{IoContext, Result};
use sufflux_index::{
    RandomFile,
    search::{Sequence, Store},
};

/// Stored bytes are gone through so many at a time, which are whole symbols.
const BLOCK_BYTES: u64 = 16 << 10;

pub enum Stored {
    Memory(Vec<u8>),
    File(RandomFile),
}

impl Stored {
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

    /// The bytes from an offset on, each block with its own.
    pub fn blocks(&self, from: u64) -> impl Iterator<Item = Result<(u64, Vec<u8>)>> {
        let len = self.sequence(1).len;
        let block = move |start: u64| Ok((start, self.read(start..len.min(start + BLOCK_BYTES))?));
        (from..len).step_by(BLOCK_BYTES as usize).map(block)
    }
}

/// Takes the text of one document after another.
pub struct Gatherer<'a> {
    scratch: &'a Path,
    most_held: usize,
    /// What follows the bytes that are in the file.
    held: Vec<u8>,
    file: Option<File>,
    written: u64,
    is_in_text: bool,
}

impl<'a> Gatherer<'a> {
    pub fn new(scratch: &'a Path, most_held: usize) -> Self {
        Self { scratch, most_held, held: Vec::new(), file: None, written: 0, is_in_text: false }
    }

    pub fn is_in_text(&self) -> bool {
        self.is_in_text
    }

    pub fn add(&mut self, bytes: &[u8]) -> Result<()> {
        if self.held.len() + bytes.len() > self.most_held {
            self.write_held()?;
        }
        self.held.extend_from_slice(bytes);
        Ok(())
    }

    fn write_held(&mut self) -> Result<()> {
        let mut write = || {
            let file = match &mut self.file {
                Some(file) => file,
                None => {
                    std::fs::create_dir_all(self.scratch)?;
                    self.file.insert(tempfile::tempfile_in(self.scratch)?)
                }
            };
            file.write_all(&self.held)
        };
        let advise = |cause: &str| format!("{cause} (--scratch names another folder)");
        write()
            .cannot("keep a long query in", self.scratch)
            .map_err(|error| error.reword(advise))?;
        self.written += self.held.len() as u64;
        self.held.clear();
        Ok(())
    }

    /// The document so far, if it has at most so many bytes.
    pub fn short(&self, most: usize) -> Option<&[u8]> {
        (self.file.is_none() && self.held.len() <= most).then_some(&self.held)
    }

    pub fn clear(&mut self) {
        self.held.clear();
        self.file = None;
        self.written = 0;
    }

    /// Ends the document.
    pub fn take(&mut self) -> Result<Stored> {
        if self.file.is_some() {
            self.write_held()?;
        }
        let stored = match self.file.take() {
            Some(file) => Stored::File(RandomFile::unnamed(file, self.written, self.scratch)),
            None => Stored::Memory(self.held.clone()),
        };
        self.clear();
        Ok(stored)
    }
}

impl Sink for Gatherer<'_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.is_in_text = part.is_text();
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        if self.is_in_text { self.add(bytes) } else { Ok(()) }
    }
}
