//! A list that is read back in the order written. It moves to a file with no name as it grows, so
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

/// The most bytes that stay in memory.
const TAIL_BYTES: usize = 1 << 16;
const READ_BYTES: usize = 1 << 13;

pub struct Tape<T> {
    folder: PathBuf,
    file: Option<File>,
    /// The bytes in the file, which those of the tail follow.
    written: u64,
    tail: Vec<u8>,
    items: PhantomData<fn() -> T>,
}

impl<T: Serialize + DeserializeOwned> Tape<T> {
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
            // The folder of scratch may be yet to come, and `plan` needs none.
            None => self
                .file
                .insert(tempfile::tempfile_in(&self.folder).or_else(|_| tempfile::tempfile())?),
        };
        file.write_all_at(&self.tail, self.written)?;
        self.written = self.end();
        self.tail.clear();
        Ok(())
    }

    pub fn play_all(&self) -> Playback<'_, T> {
        self.play(0..self.end())
    }

    pub fn play(&self, span: Range<u64>) -> Playback<'_, T> {
        let bytes = Bytes { tape: self, offset: span.start };
        Playback { bytes: BufReader::with_capacity(READ_BYTES, bytes), span, item: Vec::new() }
    }
}

struct Bytes<'a, T> {
    tape: &'a Tape<T>,
    offset: u64,
}

impl<T> Read for Bytes<'_, T> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let Tape { file, written, tail, .. } = self.tape;
        let count = match file {
            Some(file) if self.offset < *written => file.read_at(into, self.offset)?,
            _ => (&tail[(self.offset - written) as usize..]).read(into)?,
        };
        self.offset += count as u64;
        Ok(count)
    }
}

pub struct Playback<'a, T> {
    bytes: BufReader<Bytes<'a, T>>,
    /// What is left.
    span: Range<u64>,
    item: Vec<u8>,
}

impl<T: DeserializeOwned> Playback<'_, T> {
    /// The offset of the next item.
    pub fn offset(&self) -> u64 {
        self.span.start
    }

    fn read(&mut self) -> io::Result<T> {
        let mut len = [0; 4];
        self.bytes.read_exact(&mut len)?;
        self.item.resize(u32::from_le_bytes(len) as usize, 0);
        self.bytes.read_exact(&mut self.item)?;
        self.span.start += (len.len() + self.item.len()) as u64;
        postcard::from_bytes(&self.item).map_err(io::Error::other)
    }
}

impl<T: DeserializeOwned> Iterator for Playback<'_, T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        let folder = &self.bytes.get_ref().tape.folder;
        (!self.span.is_empty()).then(|| self.read().cannot("read the list of inputs in", folder))
    }
}
