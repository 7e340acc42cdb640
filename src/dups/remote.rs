//! Rank 0's reading of what the ranks hold between them: the marks, and files that are in parts.

use std::ops::Range;

use bytemuck::Pod;
use sufflux_em::{Buffer, Error, RankContext, Result, comm::ProcessRank, scratch::BlockFile};

use crate::{
    index::IndexFiles,
    text::{ChunkPlace, Chunks, DividedFile, FileRange},
};

/// A reader holds one part in so many of the budget, and at most so many words.
const READER_DIVISOR: usize = 64;
pub const READER_WORDS: usize = 1 << 15;

#[derive(Clone, Copy)]
pub enum RemoteFile {
    /// The chunks' bitmaps, end to end.
    Marks,
    Text,
    Documents,
}

impl RemoteFile {
    const ALL: [Self; 3] = [Self::Marks, Self::Text, Self::Documents];
}

pub struct Remote<'a> {
    ctx: &'a RankContext<'a>,
    files: &'a IndexFiles,
    marks: BlockFile,
    chunks: Chunks,
}

impl<'a> Remote<'a> {
    pub fn new(
        ctx: &'a RankContext,
        files: &'a IndexFiles,
        marks: BlockFile,
        chunks: Chunks,
    ) -> Self {
        Self { ctx, files, marks, chunks }
    }

    /// Runs `client` on rank 0, while the others answer its reads. Collective.
    pub fn serve<T>(&self, client: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        if self.ctx.comm.is_root() {
            let result = client()?;
            self.request(&[])?;
            return Ok(Some(result));
        }
        while let [file, start, end] = self.request(&[])?[..] {
            self.answer(RemoteFile::ALL[file as usize], start..end)?;
        }
        Ok(None)
    }

    /// What rank 0 asks for. Nothing means that it is done. Collective.
    fn request(&self, mine: &[u64]) -> Result<Vec<u64>> {
        self.ctx.comm.broadcast(mine)
    }

    /// The marks are none of the index's files.
    fn index_file(&self, file: RemoteFile) -> Option<&DividedFile> {
        match file {
            RemoteFile::Marks => None,
            RemoteFile::Text => Some(&self.files.text),
            RemoteFile::Documents => self.files.documents.as_ref(),
        }
    }

    /// The bytes of a chunk's bitmap.
    fn bitmap_bytes(&self) -> u64 {
        self.chunks.size() as u64 / 8
    }

    /// Sends rank 0 this rank's stretches of some bytes, each after its offset and length.
    fn answer(&self, file: RemoteFile, bytes: Range<u64>) -> Result<Vec<Vec<u64>>> {
        let RankContext { comm, watch, scratch, .. } = self.ctx;
        watch.check()?;
        let mut messages = vec![Vec::new(); comm.size()];
        let message = &mut messages[ProcessRank::ROOT.index()];
        if let Some(file) = self.index_file(file) {
            for range in file.within(bytes) {
                let words = add_stretch(message, range.span.start, range.len());
                let bytes = &mut bytemuck::cast_slice_mut(words)[..range.len() as usize];
                range.open(scratch.traffic())?.read(range.span.start, bytes)?;
            }
        } else {
            let len = self.bitmap_bytes();
            for chunk in bytes.start / len..bytes.end / len {
                let ChunkPlace { owner, slot } = self.chunks.place(chunk);
                if owner == comm.rank() {
                    self.marks.get(slot, add_stretch(message, chunk * len, len))?;
                }
            }
        }
        comm.all_to_all(&messages)
    }

    fn read(&self, file: RemoteFile, offset: u64, into: &mut [u8]) -> Result<()> {
        if let Some(file) = self.index_file(file).filter(|_| !self.files.description.parts) {
            self.ctx.watch.check()?;
            let whole = FileRange::whole(&file.path, file.len);
            return whole.open(self.ctx.scratch.traffic())?.read(offset, into);
        }
        let end = offset + into.len() as u64;
        self.request(&[file as u64, offset, end])?;
        for message in self.answer(file, offset..end)? {
            let mut rest = &message[..];
            while let [start, len, words @ ..] = rest {
                let len = *len as usize;
                into[(start - offset) as usize..][..len]
                    .copy_from_slice(&bytemuck::cast_slice(words)[..len]);
                rest = &words[len.div_ceil(8)..];
            }
        }
        Ok(())
    }

    pub fn reader(&self, file: RemoteFile) -> Result<RemoteReader<'_>> {
        let unit = self.bitmap_bytes();
        let len = self.index_file(file).map_or(self.chunks.count() * unit, |file| file.len);
        let words = (self.ctx.budget.total() / READER_DIVISOR).clamp(unit as usize, READER_WORDS);
        let buffer =
            self.ctx.budget.reserve("a part of the index", words - words % unit as usize)?;
        Ok(RemoteReader { remote: self, file, len, unit, buffer, held: 0..0 })
    }
}

/// Adds a stretch of `len` bytes to a message, and returns its words to be filled.
fn add_stretch(message: &mut Vec<u64>, offset: u64, len: u64) -> &mut [u64] {
    message.extend([offset, len]);
    let start = message.len();
    message.resize(start + len.div_ceil(8) as usize, 0);
    &mut message[start..]
}

/// It is fast while it goes forward.
pub struct RemoteReader<'a> {
    remote: &'a Remote<'a>,
    file: RemoteFile,
    pub len: u64,
    /// Reads begin at multiples of this.
    unit: u64,
    buffer: Buffer,
    held: Range<u64>,
}

impl RemoteReader<'_> {
    /// The bytes from `offset` on: at least `least` of them, which is small.
    #[inline]
    pub fn at(&mut self, offset: u64, least: usize) -> Result<&[u8]> {
        if offset < self.held.start || offset.saturating_add(least as u64) > self.held.end {
            self.load(offset, least)?;
        }
        let held = &self.buffer.cast()[..(self.held.end - self.held.start) as usize];
        Ok(&held[(offset - self.held.start) as usize..])
    }

    fn load(&mut self, offset: u64, least: usize) -> Result<()> {
        if offset.saturating_add(least as u64) > self.len {
            let file = self.remote.index_file(self.file).unwrap_or(&self.remote.files.text);
            return Err(Error::damaged(&file.path, "it is cut short"));
        }
        let start = offset / self.unit * self.unit;
        self.held = start..self.len.min(start + size_of_val(&*self.buffer) as u64);
        let bytes = &mut self.buffer.cast_mut()[..(self.held.end - start) as usize];
        self.remote.read(self.file, start, bytes)
    }

    #[inline]
    pub fn value<T: Pod>(&mut self, offset: u64) -> Result<T> {
        Ok(bytemuck::pod_read_unaligned(&self.at(offset, size_of::<T>())?[..size_of::<T>()]))
    }

    #[inline]
    pub fn word(&mut self, index: u64) -> Result<u64> {
        self.value(index * 8)
    }

    /// Shows `visit` some bytes, in parts.
    pub fn each(
        &mut self,
        mut span: Range<u64>,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        while !span.is_empty() {
            let bytes = self.at(span.start, 1)?;
            let bytes = &bytes[..bytes.len().min((span.end - span.start) as usize)];
            visit(bytes)?;
            span.start += bytes.len() as u64;
        }
        Ok(())
    }
}
