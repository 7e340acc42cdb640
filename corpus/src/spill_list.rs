//! A list that is read back in the order written. It spills to a file with no name as it grows, so
//! that a million inputs take no more memory than ten.

use std::{
    fs::File,
    io::{self, BufReader, Read},
    marker::PhantomData,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use serde::{Serialize, de::DeserializeOwned};
use sufflux_em::{IoContext, Result};

/// The most bytes that stay in memory. A shorter list never needs a file.
const TAIL_BYTES: usize = 1 << 16;
/// The buffer of each iterator: small, since a merge holds many.
const READ_BYTES: usize = 1 << 13;

/// Each item is stored as its length in 32 bits, and then its bytes.
pub struct SpillList<T> {
    folder: PathBuf,
    file: Option<File>,
    /// The bytes in the file, which those of the tail follow.
    written: u64,
    tail: Vec<u8>,
    items: PhantomData<fn() -> T>,
}

impl<T: Serialize + DeserializeOwned> SpillList<T> {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), file: None, written: 0, tail: Vec::new(), items: PhantomData }
    }

    /// The offset of the next item.
    pub fn end(&self) -> u64 {
        self.written + self.tail.len() as u64
    }

    pub fn push(&mut self, item: &T) -> Result<()> {
        let bytes = postcard::to_stdvec(item).expect("items are plain data");
        self.tail.extend((bytes.len() as u32).to_le_bytes());
        self.tail.extend(bytes);
        if self.tail.len() < TAIL_BYTES {
            return Ok(());
        }
        self.write_tail().cannot("write the list of inputs in", &self.folder)
    }

    fn write_tail(&mut self) -> io::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => {
                // The folder of scratch may be yet to come, and `plan` needs none.
                let file = tempfile::tempfile_in(&self.folder).or_else(|_| tempfile::tempfile())?;
                self.file.insert(file)
            }
        };
        file.write_all_at(&self.tail, self.written)?;
        self.written = self.end();
        self.tail.clear();
        Ok(())
    }

    pub fn iter(&self) -> Items<'_, T> {
        self.iter_span(0..self.end())
    }

    /// The items between two offsets that `end` gave.
    pub fn iter_span(&self, span: Range<u64>) -> Items<'_, T> {
        let bytes = ByteReader { list: self, offset: span.start };
        Items { bytes: BufReader::with_capacity(READ_BYTES, bytes), span, item: Vec::new() }
    }
}

/// Reads the file, and then the tail.
struct ByteReader<'a, T> {
    list: &'a SpillList<T>,
    offset: u64,
}

impl<T> Read for ByteReader<'_, T> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let SpillList { file, written, tail, .. } = self.list;
        let count = match file {
            Some(file) if self.offset < *written => file.read_at(into, self.offset)?,
            _ => (&tail[(self.offset - written) as usize..]).read(into)?,
        };
        self.offset += count as u64;
        Ok(count)
    }
}

pub struct Items<'a, T> {
    bytes: BufReader<ByteReader<'a, T>>,
    /// What is left.
    span: Range<u64>,
    item: Vec<u8>,
}

impl<T: DeserializeOwned> Items<'_, T> {
    fn read(&mut self) -> io::Result<T> {
        let mut len = [0; 4];
        self.bytes.read_exact(&mut len)?;
        self.item.resize(u32::from_le_bytes(len) as usize, 0);
        self.bytes.read_exact(&mut self.item)?;
        self.span.start += (len.len() + self.item.len()) as u64;
        postcard::from_bytes(&self.item).map_err(io::Error::other)
    }
}

impl<T: DeserializeOwned> Iterator for Items<'_, T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        if self.span.is_empty() {
            return None;
        }
        let folder = &self.bytes.get_ref().list.folder;
        Some(self.read().cannot("read the list of inputs in", folder))
    }
}
