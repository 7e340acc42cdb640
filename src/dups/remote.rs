//! Rank 0's reading of what the ranks hold between them: the marks, and files that are in parts.

use std::ops::Range;

use sufflux_em::{Buffer, Error, RankContext, Result, scratch::BlockFile};

use crate::{
    index::files::Files,
    text::{Chunks, DividedFile, FileRange},
};

/// The most words that a cursor holds.
pub const CURSOR_WORDS: usize = 1 << 15;

#[derive(Clone, Copy)]
pub enum What {
    /// The chunks' bitmaps, end to end.
    Marks,
    Text,
    Documents,
}

pub struct Remote<'a> {
    pub ctx: &'a RankContext<'a>,
    files: &'a Files,
    marks: BlockFile,
    chunks: Chunks,
}

impl<'a> Remote<'a> {
    pub fn new(ctx: &'a RankContext, files: &'a Files, marks: BlockFile, chunks: Chunks) -> Self {
        Self { ctx, files, marks, chunks }
    }

    /// Runs `client` on rank 0, while the others answer its reads. Collective.
    pub fn serve<T>(&self, client: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        if self.ctx.comm.is_root() {
            let result = client()?;
            return self.request(&[]).map(|_| Some(result));
        }
        while let [what, start, end] = self.request(&[])?[..] {
            self.answer([What::Marks, What::Text, What::Documents][what as usize], start..end)?;
        }
        Ok(None)
    }

    /// What rank 0 asks for. Nothing means that it is done. Collective.
    fn request(&self, mine: &[u64]) -> Result<Vec<u64>> {
        Ok(self.ctx.comm.all_gather(mine)?.swap_remove(0))
    }

    fn file(&self, what: What) -> Option<&DividedFile> {
        [None, Some(&self.files.text), self.files.documents.as_ref()][what as usize]
    }

    /// Sends rank 0 this rank's stretches of some bytes, each after its offset and length.
    fn answer(&self, what: What, bytes: Range<u64>) -> Result<Vec<Vec<u64>>> {
        self.ctx.watch.check()?;
        let (comm, each) = (self.ctx.comm, self.chunks.size() as u64 / 8);
        let mut parcels = vec![Vec::new(); comm.size()];
        let mut add = |span: Range<u64>, read: &dyn Fn(&mut [u64]) -> Result<()>| {
            let (len, at) = (span.end - span.start, parcels[0].len() + 2);
            parcels[0].extend([span.start, len]);
            parcels[0].resize(at + len.div_ceil(8) as usize, 0);
            read(&mut parcels[0][at..])
        };
        if let Some(file) = self.file(what) {
            for FileRange { span, .. } in file.within(bytes) {
                let (start, len) = (span.start, (span.end - span.start) as usize);
                add(span, &|words| {
                    file.read(
                        self.ctx.scratch.traffic(),
                        start,
                        &mut bytemuck::cast_slice_mut(words)[..len],
                    )
                })?;
            }
        } else {
            for chunk in bytes.start / each..bytes.end / each {
                let crate::text::ChunkPlace { owner, slot } = self.chunks.place(chunk);
                if owner == comm.rank() {
                    add(chunk * each..(chunk + 1) * each, &|words| {
                        self.marks.get(slot, words).map(drop)
                    })?;
                }
            }
        }
        comm.all_to_all(&parcels)
    }

    fn read(&self, what: What, offset: u64, into: &mut [u8]) -> Result<()> {
        let span = offset..offset + into.len() as u64;
        if let Some(file) = self.file(what).filter(|_| !self.files.description.parts) {
            self.ctx.watch.check()?;
            let whole = FileRange { path: file.path.clone(), origin: 0, span };
            return whole.open(self.ctx.scratch.traffic())?.read(offset, into);
        }
        self.request(&[what as u64, span.start, span.end])?;
        for parcel in self.answer(what, span)? {
            let mut rest = &parcel[..];
            while let [start, len, words @ ..] = rest {
                let len = *len as usize;
                into[(start - offset) as usize..][..len]
                    .copy_from_slice(&bytemuck::cast_slice(words)[..len]);
                rest = &words[len.div_ceil(8)..];
            }
        }
        Ok(())
    }

    /// A way through one of the things, which is fast while it goes forward.
    pub fn cursor(&self, what: What) -> Result<Cursor<'_>> {
        let unit = self.chunks.size() / 8;
        let len = self.file(what).map_or(self.chunks.count() * unit as u64, |file| file.len);
        let words = (self.ctx.budget.total() / 64).clamp(unit, CURSOR_WORDS) / unit * unit;
        let buffer = self.ctx.budget.reserve("a part of the index", words)?;
        Ok(Cursor { remote: self, what, len, unit: unit as u64, buffer, held: 0..0 })
    }
}

pub struct Cursor<'a> {
    remote: &'a Remote<'a>,
    what: What,
    pub len: u64,
    /// Reads begin at multiples of this.
    unit: u64,
    buffer: Buffer,
    held: Range<u64>,
}

impl Cursor<'_> {
    /// The bytes from `offset` on: at least `least` of them, which is small.
    #[inline]
    pub fn at(&mut self, offset: u64, least: usize) -> Result<&[u8]> {
        if offset < self.held.start || offset.saturating_add(least as u64) > self.held.end {
            self.load(offset, least)?;
        }
        Ok(&self.buffer.cast()
            [(offset - self.held.start) as usize..(self.held.end - self.held.start) as usize])
    }

    fn load(&mut self, offset: u64, least: usize) -> Result<()> {
        if offset.saturating_add(least as u64) > self.len {
            let file = self.remote.file(self.what).unwrap_or(&self.remote.files.text);
            return Err(Error::damaged(&file.path, "it is cut short"));
        }
        let start = offset / self.unit * self.unit;
        self.held = start..self.len.min(start + size_of_val(&*self.buffer) as u64);
        self.remote.read(
            self.what,
            start,
            &mut self.buffer.cast_mut()[..(self.held.end - start) as usize],
        )
    }

    #[inline]
    pub fn word(&mut self, index: u64) -> Result<u64> {
        Ok(bytemuck::pod_read_unaligned(&self.at(index * 8, 8)?[..8]))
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
