//! A file of an index, whole or in parts, that is read here and there.
//!
//! The kernel is asked not to read ahead in it: a search wants a few bytes of each page that it meets,
//! and none of the next.

use std::{
    fs::File,
    io::{self, Read, Seek},
    ops::Range,
    path::{Path, PathBuf},
    sync::OnceLock,
    time::SystemTime,
};

use memmap2::{Advice, Mmap};
use sufflux_dcx::text::{Checksum, DividedFile, FileRange, file_range};
use sufflux_em::{
    Error, ErrorKind, IoContext, Result,
    comm::Comm,
    cpu,
    scratch::{Traffic, cache},
    sizes::KIB,
    unreadable,
};

use crate::once::once;

/// Of more parts, each is opened for every read, since a process may have few files open.
const MOST_OPEN_PARTS: usize = 64;
/// Of more, none is mapped, since it may have some 65,000 mappings.
const MOST_MAPPED_PARTS: usize = 8192;
/// Consecutive bytes are read so many at a time. The kernel may ignore a request for more.
const BLOCK_BYTES: usize = 128 * KIB as usize;
/// These take one or two reads anyway.
const FEW_BYTES: usize = 8 * KIB as usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The faster way, in which the pages that were met count as the process's memory.
    Mapped,
    Read,
}

pub struct RandomFile {
    pub path: PathBuf,
    pub len: u64,
    /// Of reads by the system's calls.
    pub traffic: Traffic,
    access: Access,
    parts: Vec<Part>,
    /// If it is one file, and mapped.
    whole: Option<Mmap>,
    /// If it is one file.
    stamp: Option<Stamp>,
}

/// A length and a time of modification.
type Stamp = (u64, SystemTime);

fn stamp(file: &File) -> Option<Stamp> {
    let metadata = file.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

/// Each is opened or mapped when it is first needed.
struct Part {
    range: FileRange,
    file: OnceLock<File>,
    map: OnceLock<Mmap>,
}

fn map(file: &File, path: &Path) -> Result<Mmap> {
    // SAFETY: the files of an index are written once, under other names, and `Index` asks its
    // users to leave them alone. Every index into them is checked.
    let map = unsafe { Mmap::map(file) }.map_err(|cause| unreadable(path, cause))?;
    map.advise(Advice::Random).ok();
    Ok(map)
}

impl Part {
    fn new(range: FileRange) -> Self {
        Self { range, file: OnceLock::new(), map: OnceLock::new() }
    }

    fn open(&self) -> Result<File> {
        let path = &self.range.path;
        let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
        cache::expect_random_reads(&file);
        Ok(file)
    }

    fn kept_file(&self) -> Result<&File> {
        once(&self.file, || self.open())
    }

    fn mapped(&self) -> Result<&Mmap> {
        once(&self.map, || self.map_anew())
    }

    fn map_anew(&self) -> Result<Mmap> {
        let path = &self.range.path;
        let map = match self.file.get() {
            Some(file) => map(file, path),
            None => map(&self.open()?, path),
        }?;
        if (map.len() as u64) < self.range.len() { Err(file_range::shrank(path)) } else { Ok(map) }
    }

    /// The offsets in its file of what it has of some bytes.
    fn own(&self, bytes: &Range<u64>) -> Range<usize> {
        let FileRange { origin, span, .. } = &self.range;
        let offset = |at: u64| (at.clamp(span.start, span.end) - origin) as usize;
        offset(bytes.start)..offset(bytes.end)
    }
}

impl RandomFile {
    /// A folder of parts must have them all, and at least so many bytes.
    pub fn open(path: &Path, has_parts: bool, least_len: u64, access: Access) -> Result<Self> {
        let DividedFile { ranges, len, .. } = DividedFile::open(&Comm::solo(), path, has_parts, 1)?;
        if !has_parts || path.is_file() {
            let part = Part::new(FileRange::whole(path, len));
            let stamp = stamp(part.kept_file()?);
            let whole = (access == Access::Mapped).then(|| part.map_anew()).transpose()?;
            return Ok(Self { whole, stamp, ..Self::of_parts(path, vec![part], access) });
        }
        let ends = [0].into_iter().chain(ranges.iter().map(|range| range.span.end));
        let starts = ranges.iter().map(|range| range.span.start).chain([len.max(least_len)]);
        if let Some((end, _)) = ends.zip(starts).find(|(end, start)| end < start) {
            let message = format!(
                "{} lacks the part from byte {end} on, and a search needs all; if they lie on several nodes, copy them into one folder",
                path.display()
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        if !ranges.is_sorted_by(|one, next| one.span.end == next.span.start) {
            return Err(Error::damaged(path, "its parts overlap; keep only those of one build"));
        }
        let access = if ranges.len() > MOST_MAPPED_PARTS { Access::Read } else { access };
        Ok(Self::of_parts(path, ranges.into_iter().map(Part::new).collect(), access))
    }

    /// One with no name, of so many bytes, in a folder.
    pub fn unnamed(file: File, len: u64, folder: &Path) -> Self {
        let part = Part { file: file.into(), ..Part::new(FileRange::whole(folder, len)) };
        Self::of_parts(folder, vec![part], Access::Read)
    }

    fn of_parts(path: &Path, parts: Vec<Part>, access: Access) -> Self {
        let len = parts.last().map_or(0, |part| part.range.span.end);
        Self {
            path: path.into(),
            len,
            traffic: Traffic::default(),
            access,
            parts,
            whole: None,
            stamp: None,
        }
    }

    /// Whether `get` needs no buffer.
    pub fn is_one_mapping(&self) -> bool {
        self.whole.is_some()
    }

    /// Some bytes of the file, for which the buffer must have room.
    #[inline(always)]
    pub fn get<'a>(&'a self, offset: u64, len: usize, buffer: &'a mut [u8]) -> Result<&'a [u8]> {
        match &self.whole {
            Some(whole) => Ok(&whole[offset as usize..][..len]),
            None => self.read(offset, &mut buffer[..len]).map(|()| &buffer[..len]),
        }
    }

    /// Fills a buffer with bytes that the file has.
    pub fn read(&self, offset: u64, mut into: &mut [u8]) -> Result<()> {
        let bytes = offset..offset + into.len() as u64;
        if let Some(whole) = &self.whole {
            into.copy_from_slice(&whole[bytes.start as usize..bytes.end as usize]);
            return Ok(());
        }
        for part in self.parts_with(&bytes) {
            let own = part.own(&bytes);
            let (now, later) = into.split_at_mut(own.len());
            match self.access {
                Access::Mapped => now.copy_from_slice(&part.mapped()?[own]),
                Access::Read => self.with_file(part, |file| {
                    self.traffic.add_read(now.len());
                    file_range::read_at(file, &part.range.path, own.start as u64, now)
                })?,
            }
            into = later;
        }
        Ok(())
    }

    /// The same for what may be many pages, which a mapping would fetch one at a time.
    pub fn read_ahead(&self, offset: u64, into: &mut [u8]) -> Result<()> {
        for (start, block) in (offset..).step_by(BLOCK_BYTES).zip(into.chunks_mut(BLOCK_BYTES)) {
            if self.access == Access::Mapped && block.len() > FEW_BYTES {
                self.will_need(start..start + block.len() as u64);
            }
            self.read(start, block)?;
        }
        Ok(())
    }

    /// Bytes that stay for as long as the file, if one part has them all.
    pub fn borrow(&self, bytes: Range<u64>) -> Result<Option<&[u8]>> {
        Ok(match (&self.whole, self.parts_with(&bytes)) {
            _ if bytes.is_empty() => Some(&[]),
            (Some(whole), _) => whole.get(bytes.start as usize..bytes.end as usize),
            (None, [part]) => Some(&part.mapped()?[part.own(&bytes)]),
            (None, _) => None,
        })
    }

    fn parts_with(&self, bytes: &Range<u64>) -> &[Part] {
        let first = self.parts.partition_point(|part| part.range.span.end <= bytes.start);
        let rest = &self.parts[first..];
        &rest[..rest.partition_point(|part| part.range.span.start < bytes.end)]
    }

    fn with_file<T>(&self, part: &Part, work: impl FnOnce(&File) -> Result<T>) -> Result<T> {
        if self.parts.len() > MOST_OPEN_PARTS {
            work(&part.open()?)
        } else {
            work(part.kept_file()?)
        }
    }

    /// Asks the processor for the bytes at an offset, if they are mapped.
    #[inline(always)]
    pub fn prefetch(&self, offset: u64) {
        if let Some(whole) = &self.whole {
            cpu::prefetch_at(whole.as_ptr().wrapping_add(offset as usize));
        }
    }

    /// Asks the disk for some bytes, and does not wait for them.
    pub fn will_need(&self, bytes: Range<u64>) {
        for part in self.parts_with(&bytes) {
            let own = part.own(&bytes);
            let ask = |file: &File| {
                cache::will_need(file, own.start as u64, own.len() as u64);
                Ok(())
            };
            // The read itself will say what is wrong.
            self.with_file(part, ask).ok();
        }
    }

    /// For all bytes from an offset on, in order, with the kernel reading ahead.
    pub fn in_order(&self, offset: u64) -> impl Read {
        InOrder { parts: self.parts_with(&(offset..self.len)), offset, file: None }
    }

    /// Of those bytes.
    pub fn checksum(&self, from: u64) -> Result<Checksum> {
        let mut reader = self.in_order(from);
        let mut buffer = vec![0; BLOCK_BYTES.min(self.len as usize)];
        let mut sum = Checksum::default();
        for start in (from..self.len).step_by(BLOCK_BYTES) {
            let block = &mut buffer[..BLOCK_BYTES.min((self.len - start) as usize)];
            reader.read_exact(block).cannot("read", &self.path)?;
            sum += Checksum::of(start, block);
        }
        Ok(sum)
    }

    /// Whether the file was written to since it was opened. Parts are not asked.
    pub fn has_changed(&self) -> bool {
        self.stamp.is_some() && self.parts[0].kept_file().ok().and_then(stamp) != self.stamp
    }
}

struct InOrder<'a> {
    /// Those that are left.
    parts: &'a [Part],
    offset: u64,
    /// The first of them.
    file: Option<File>,
}

impl Read for InOrder<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let Some((Part { range, .. }, later)) = self.parts.split_first() else { return Ok(0) };
        let file = match &mut self.file {
            Some(file) => file,
            None => {
                let file = self.file.insert(File::open(&range.path)?);
                file.seek(io::SeekFrom::Start(self.offset - range.origin))?;
                file
            }
        };
        let count = file.take(range.span.end - self.offset).read(into)?;
        self.offset += count as u64;
        if self.offset == range.span.end {
            self.parts = later;
            self.file = None;
        }
        Ok(count)
    }
}
