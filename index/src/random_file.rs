//! A [`DividedFile`] for random access: its parts stay open, or are mapped.
//!
//! The kernel is asked not to read ahead, since a search wants a few bytes of each page that it meets,
//! and none of the next page.

use std::{
    fs::File,
    ops::{Deref, Range},
    path::Path,
    sync::OnceLock,
    time::SystemTime,
};

use memmap2::{Advice, Mmap};
use sufflux_dcx::text::{Checksum, DividedFile, file_range};
use sufflux_em::{
    Error, ErrorKind, Result,
    comm::Comm,
    cpu,
    scratch::{Traffic, cache},
    sizes::KIB,
    unreadable,
};

use crate::once::once;

/// With more parts than this, a part is opened for each read, since a process may have few open files.
const MOST_OPEN_PARTS: usize = 64;
/// With more parts than this, none is mapped, since a process may have only about 65,000 mappings.
const MOST_MAPPED_PARTS: usize = 8192;
/// A long read goes in blocks of this size. The kernel may ignore a request to fetch more at once.
const BLOCK_BYTES: usize = 128 * KIB as usize;
/// A read of this size touches so few pages that it needs no such request.
const FEW_BYTES: usize = 8 * KIB as usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// This is faster, but the pages that were touched count as the process's memory.
    Mapped,
    /// By system calls.
    Read,
}

pub struct RandomFile {
    /// It has all parts, and so no gaps.
    file: DividedFile,
    /// The bytes that were read by system calls.
    pub traffic: Traffic,
    access: Access,
    /// One for each range of `file`.
    handles: Vec<Handle>,
    /// The mapping, if the file is mapped and not in parts.
    whole: Option<Mmap>,
    /// The file's stamp when it was opened, unless it is in parts.
    stamp: Option<Stamp>,
}

/// A part is opened or mapped when it is first needed.
#[derive(Default)]
struct Handle {
    file: OnceLock<File>,
    map: OnceLock<Mmap>,
}

/// A file's length and time of modification.
type Stamp = (u64, SystemTime);

fn stamp(file: &File) -> Option<Stamp> {
    let metadata = file.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

impl Deref for RandomFile {
    type Target = DividedFile;

    #[inline(always)]
    fn deref(&self) -> &DividedFile {
        &self.file
    }
}

impl RandomFile {
    /// Opens the file at `path`. If `has_parts`, that may be a folder. The folder must then hold all
    /// parts, which must come to at least `least_len` bytes.
    pub fn open(path: &Path, has_parts: bool, least_len: u64, access: Access) -> Result<Self> {
        let file = DividedFile::open(&Comm::solo(), path, has_parts, 1)?;
        if !has_parts || path.is_file() {
            let mut open = Self::new(DividedFile::undivided(path, file.len), access);
            open.stamp = open.with_file(0, |file| Ok(stamp(file)))?;
            open.whole = (access == Access::Mapped).then(|| open.map(0)).transpose()?;
            return Ok(open);
        }
        check_complete(&file, least_len)?;
        let access = if file.ranges.len() > MOST_MAPPED_PARTS { Access::Read } else { access };
        Ok(Self::new(file, access))
    }

    /// Takes over a `file` of `len` bytes that has no name. Messages name its `folder` instead.
    pub fn unnamed(file: File, len: u64, folder: &Path) -> Self {
        let handles = vec![Handle { file: file.into(), map: OnceLock::new() }];
        Self { handles, ..Self::new(DividedFile::undivided(folder, len), Access::Read) }
    }

    fn new(file: DividedFile, access: Access) -> Self {
        let handles = file.ranges.iter().map(|_| Handle::default()).collect();
        Self { file, traffic: Traffic::default(), access, handles, whole: None, stamp: None }
    }

    fn open_part(&self, part: usize) -> Result<File> {
        let path = &self.ranges[part].path;
        let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
        cache::expect_random_reads(&file);
        Ok(file)
    }

    fn with_file<T>(&self, part: usize, work: impl FnOnce(&File) -> Result<T>) -> Result<T> {
        match self.handles.len() > MOST_OPEN_PARTS {
            true => work(&self.open_part(part)?),
            false => work(once(&self.handles[part].file, || self.open_part(part))?),
        }
    }

    fn map(&self, part: usize) -> Result<Mmap> {
        let range = &self.ranges[part];
        // SAFETY: the files of an index are written once, under other names, and `Index` asks its
        // users to leave them alone. Every index into them is checked.
        let map = |file: &File| unsafe { Mmap::map(file) };
        let map = match self.handles[part].file.get() {
            Some(file) => map(file),
            None => map(&self.open_part(part)?),
        };
        let map = map.map_err(|cause| unreadable(&range.path, cause))?;
        map.advise(Advice::Random).ok();
        if (map.len() as u64) < range.len() {
            return Err(file_range::shrank(&range.path));
        }
        Ok(map)
    }

    /// The `len` bytes at `offset` of the whole file, from the mapping of the `part` that holds them.
    fn mapped(&self, part: usize, offset: u64, len: usize) -> Result<&[u8]> {
        let map = once(&self.handles[part].map, || self.map(part))?;
        Ok(&map[(offset - self.ranges[part].origin) as usize..][..len])
    }

    /// Whether the file is mapped in one piece, so that [`get`](Self::get) needs no buffer.
    #[inline(always)]
    pub fn is_one_mapping(&self) -> bool {
        self.whole.is_some()
    }

    /// The `len` bytes at `offset`, from the mapping or else in `buffer`.
    #[inline(always)]
    pub fn get<'a>(&'a self, offset: u64, len: usize, buffer: &'a mut [u8]) -> Result<&'a [u8]> {
        match &self.whole {
            Some(whole) => Ok(&whole[offset as usize..][..len]),
            None => self.read(offset, &mut buffer[..len]).map(|()| &buffer[..len]),
        }
    }

    /// Fills `into` from `offset` on. The file must have those bytes.
    pub fn read(&self, offset: u64, into: &mut [u8]) -> Result<()> {
        if let Some(whole) = &self.whole {
            into.copy_from_slice(&whole[offset as usize..][..into.len()]);
            return Ok(());
        }
        self.read_with(offset, into, |part, at, into| match self.access {
            Access::Mapped => self.mapped(part, at, into.len()).map(|at| into.copy_from_slice(at)),
            Access::Read => self.with_file(part, |file| {
                let range = &self.ranges[part];
                self.traffic.add_read(into.len());
                file_range::read_at(file, &range.path, at - range.origin, into)
            }),
        })
    }

    /// Like [`read`](Self::read), for many pages, which a mapping would fetch one at a time.
    pub fn read_ahead(&self, offset: u64, into: &mut [u8]) -> Result<()> {
        for (start, block) in (offset..).step_by(BLOCK_BYTES).zip(into.chunks_mut(BLOCK_BYTES)) {
            if self.access == Access::Mapped && block.len() > FEW_BYTES {
                self.will_need(start..start + block.len() as u64);
            }
            self.read(start, block)?;
        }
        Ok(())
    }

    /// Maps `bytes` for as long as the file is open. It is `None` unless they lie in one part.
    pub fn borrow(&self, bytes: Range<u64>) -> Result<Option<&[u8]>> {
        let len = (bytes.end - bytes.start) as usize;
        Ok(match (&self.whole, self.overlaps(bytes.clone()).next()) {
            _ if bytes.is_empty() => Some(&[]),
            (Some(whole), _) => whole.get(bytes.start as usize..bytes.end as usize),
            (None, Some((part, own))) if own == bytes => Some(self.mapped(part, own.start, len)?),
            (None, _) => None,
        })
    }

    /// Prefetches the bytes at `offset` into the processor's cache, if they are mapped.
    #[inline(always)]
    pub fn prefetch(&self, offset: u64) {
        if let Some(whole) = &self.whole {
            cpu::prefetch_at(whole.as_ptr().wrapping_add(offset as usize));
        }
    }

    /// Asks the disk for `bytes`, and does not wait for them.
    pub fn will_need(&self, bytes: Range<u64>) {
        for (part, own) in self.overlaps(bytes) {
            let ask = |file: &File| {
                cache::will_need(file, own.start - self.ranges[part].origin, own.end - own.start);
                Ok(())
            };
            // The read that follows will report any error.
            self.with_file(part, ask).ok();
        }
    }

    /// The checksum of the bytes from `offset` on. The parts are opened anew, so the kernel reads ahead.
    pub fn checksum(&self, offset: u64) -> Result<Checksum> {
        let uncounted = &Traffic::default();
        let mut buffer = vec![0; BLOCK_BYTES.min(self.len as usize)];
        let mut sum = Checksum::default();
        for range in self.within(offset..self.len) {
            let reader = range.open(uncounted)?;
            for start in range.span.clone().step_by(BLOCK_BYTES) {
                let block = &mut buffer[..BLOCK_BYTES.min((range.span.end - start) as usize)];
                reader.read(start, block)?;
                sum += Checksum::of(start, block);
            }
        }
        Ok(sum)
    }

    /// Whether the file was written to since it was opened. It is always false for a file in parts.
    pub fn has_changed(&self) -> bool {
        self.stamp.is_some() && self.handles[0].file.get().and_then(stamp) != self.stamp
    }
}

/// Fails unless the parts of `file` follow each other from byte 0 to at least `least_len`.
fn check_complete(file: &DividedFile, least_len: u64) -> Result<()> {
    let DividedFile { path, ranges, len } = file;
    let ends = [0].into_iter().chain(ranges.iter().map(|range| range.span.end));
    let starts = ranges.iter().map(|range| range.span.start).chain([least_len.max(*len)]);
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
    Ok(())
}
