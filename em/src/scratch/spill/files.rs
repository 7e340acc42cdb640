//! The files that a spill appends to, up to a limit. Memory may stand in for some or all of them. They
//! know nothing of buckets or checksums.

use std::{
    ops::Range,
    path::Path,
    sync::{
        PoisonError, RwLock,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use super::link::Link;
use crate::{
    Budget, Buffer, Error, Result,
    scratch::{coding::extent::UNIT, file::ScratchFile, space::Scratch},
    slot::PAGE_WORDS,
};

/// More files than this gain nothing, and jobs run under tight limits on open files.
const MOST_FILES: usize = 8;
/// Several named spills may be open at once, so each gets fewer files.
const MOST_NAMED_FILES: usize = MOST_FILES / 2;
/// A spill's limit is generous. The spill is expected to fill about this fraction of it.
const USUAL_FILL_DIVISOR: u64 = 2;
/// Writes of this many words or more cover whole pages, which the kernel then need not read first.
pub(super) const LARGE_WRITE_WORDS: usize = 64 * PAGE_WORDS;

pub(super) enum Storage {
    Disk(ScratchFile),
    Memory(RwLock<Buffer>),
}

/// A file, or the memory that stands in for one.
struct SpillFile {
    storage: Storage,
    /// The offset of the next write, in bytes.
    end: AtomicU64,
    /// The most bytes. Writes past them are dropped.
    limit: u64,
}

pub(crate) struct SpillFiles {
    /// The first `in_memory` files are in memory, and the others on disk.
    files: Vec<SpillFile>,
    in_memory: usize,
    overflowed: AtomicBool,
    /// Whether any file was put in direct mode.
    is_direct: bool,
}

impl SpillFiles {
    fn new(storage: Vec<Storage>, limit: u64) -> Self {
        let limit = limit / storage.len().max(1) as u64;
        Self {
            in_memory: storage
                .iter()
                .filter(|storage| matches!(storage, Storage::Memory(_)))
                .count(),
            files: storage
                .into_iter()
                .map(|storage| SpillFile { storage, end: 0.into(), limit })
                .collect(),
            overflowed: false.into(),
            is_direct: false,
        }
    }

    fn on_files(
        count: usize,
        limit: u64,
        open: impl Fn(usize) -> Result<ScratchFile>,
    ) -> Result<Self> {
        let storage = (0..count).map(|index| open(index).map(Storage::Disk));
        Ok(Self::new(storage.collect::<Result<_>>()?, limit))
    }

    /// Creates a file for each thread, so that writes do not queue on one inode, and equally many
    /// in each scratch folder. With a `limit` of 0 it creates no file.
    pub(super) fn unnamed(scratch: &Scratch, threads: usize, limit: u64) -> Result<Self> {
        scratch.foresee(limit / USUAL_FILL_DIVISOR);
        Self::unforeseen(scratch, threads, limit, Link::FILES)
    }

    fn unforeseen(
        scratch: &Scratch,
        threads: usize,
        limit: u64,
        most_files: usize,
    ) -> Result<Self> {
        let count = if limit == 0 {
            0
        } else {
            threads.min(MOST_FILES).next_multiple_of(scratch.0.folders.len()).min(most_files)
        };
        Self::on_files(count, limit, |index| ScratchFile::unnamed(scratch, index))
    }

    /// Reserves `words` words in all, as one part for each thread, so that writers seldom contend
    /// for a lock. What does not fit there goes to files of up to `limit` bytes.
    pub(super) fn in_memory(
        scratch: &Scratch,
        budget: &Budget,
        words: usize,
        threads: usize,
        limit: u64,
    ) -> Result<Self> {
        let most_files = if limit > 0 { Link::FILES / 2 } else { 0 };
        let count = threads.min(Link::FILES - most_files);
        let each = words / count / UNIT * UNIT;
        let part = |_| Ok(Storage::Memory(budget.reserve("a spill in memory", each)?.into()));
        let mut all =
            Self::new((0..count).map(part).collect::<Result<_>>()?, (count * each * 8) as u64);
        all.files.extend(Self::unforeseen(scratch, threads, limit, most_files)?.files);
        Ok(all)
    }

    /// Creates the named files of the journal entry `name`.
    pub(super) fn create(scratch: &Scratch, name: &str, threads: usize) -> Result<Self> {
        let create = |index| ScratchFile::create(scratch, &file_name(name, index));
        Self::on_files(threads.min(MOST_NAMED_FILES), u64::MAX, create)
    }

    pub(super) fn reopen(scratch: &Scratch, name: &str, ends: &[u64]) -> Result<Self> {
        let open = |index| ScratchFile::open(scratch, &file_name(name, index));
        let reopened = Self::on_files(ends.len(), u64::MAX, open)?;
        reopened.set_ends(ends);
        Ok(reopened)
    }

    /// The offset of each file's next write.
    pub(super) fn ends(&self) -> impl Iterator<Item = u64> {
        self.files.iter().map(|file| file.end.load(Relaxed))
    }

    pub(super) fn set_ends(&self, ends: &[u64]) {
        for (file, &end) in self.files.iter().zip(ends) {
            file.end.store(end, Relaxed);
        }
    }

    /// Makes later writes start at the beginning of each file.
    pub(super) fn rewind(&mut self) {
        for file in &mut self.files {
            file.end = 0.into();
        }
        self.overflowed = false.into();
    }

    /// Whether records were dropped. The spill's counts include them all the same.
    pub(crate) fn overflowed(&self) -> bool {
        self.files.is_empty() || self.overflowed.load(Relaxed)
    }

    /// The bytes on disk.
    pub(crate) fn bytes(&self) -> u64 {
        self.ends().skip(self.in_memory).sum()
    }

    /// The bytes on disk and in memory.
    pub(super) fn all_bytes(&self) -> u64 {
        self.ends().sum()
    }

    /// Whether some of the files are on disk.
    pub(crate) fn on_disk(&self) -> bool {
        self.files.len() > self.in_memory
    }

    pub(super) fn has_memory(&self) -> bool {
        self.in_memory > 0
    }

    /// Turns direct I/O on or off for all files. No transfer may be under way.
    pub(super) fn set_direct(&mut self, is_wanted: bool) {
        self.is_direct = false;
        for file in &self.files {
            if let Storage::Disk(file) = &file.storage {
                file.set_direct(is_wanted);
                self.is_direct |= file.is_direct();
            }
        }
    }

    pub(super) fn is_direct(&self) -> bool {
        self.is_direct
    }

    /// Whether a write of `words` words must cover whole pages.
    fn takes_pages(&self, words: usize) -> bool {
        self.is_direct || words >= LARGE_WRITE_WORDS && self.on_disk()
    }

    /// The length of a write of `words` words, once it is padded to whole units or pages.
    pub(super) fn padded(&self, words: usize) -> usize {
        words.next_multiple_of(if self.takes_pages(words) { PAGE_WORDS } else { UNIT })
    }

    /// Allocates `words` words, a length from `padded`, in the first file that has room, trying
    /// from file number `turn` on. If no file has room, the spill has overflowed and the result is
    /// `None`. The file is on disk if any is. The returned link has length 0; `Link::part` makes links
    /// to what is written there.
    pub(super) fn allot(&self, words: usize, turn: usize) -> Option<Link> {
        let align = if self.takes_pages(words) { PAGE_WORDS as u64 * 8 } else { 1 };
        let first = if self.on_disk() { self.in_memory } else { 0 };
        let link = self.allot_among(first..self.files.len(), words, align, turn);
        if link.is_none() {
            self.overflowed.store(true, Relaxed);
        }
        link
    }

    /// Like `allot`, in memory. If there is no room, the spill has overflowed only if it has no disk.
    pub(super) fn allot_in_memory(&self, words: usize, turn: usize) -> Option<Link> {
        match self.on_disk() {
            true => self.allot_among(0..self.in_memory, words, 1, turn),
            false => self.allot(words, turn),
        }
    }

    fn allot_among(
        &self,
        files: Range<usize>,
        words: usize,
        align: u64,
        turn: usize,
    ) -> Option<Link> {
        assert!(words.is_multiple_of(UNIT), "a link cannot point between units");
        (turn..turn + files.len()).map(|turn| files.start + turn % files.len()).find_map(|index| {
            let SpillFile { end, limit, .. } = &self.files[index];
            let extend = |end: u64| {
                Some(end.next_multiple_of(align) + words as u64 * 8).filter(|end| end <= limit)
            };
            let old_end = end.fetch_update(Relaxed, Relaxed, extend).ok()?;
            Some(Link::new(index, old_end.next_multiple_of(align), 0))
        })
    }

    pub(super) fn storage(&self, link: Link) -> &Storage {
        &self.files[link.file()].storage
    }

    /// Writes `words` synchronously at a link from `allot`.
    pub(super) fn write(&self, link: Link, words: &[u64]) -> Result<()> {
        match self.storage(link) {
            Storage::Disk(file) => file.write(link.offset(), words)?,
            Storage::Memory(buffer) => {
                change(buffer, link, |to| to[..words.len()].copy_from_slice(words))
            }
        }
        Ok(())
    }

    pub(super) fn read(&self, link: Link, words: &mut [u64]) -> Result<()> {
        match self.storage(link) {
            Storage::Disk(file) => file.read(link.offset(), words)?,
            Storage::Memory(buffer) => {
                view(buffer, link, |from| words.copy_from_slice(&from[..words.len()]))
            }
        }
        Ok(())
    }

    pub(super) fn damaged(&self, link: Link) -> Error {
        let path = match self.storage(link) {
            Storage::Disk(file) => file.path(),
            Storage::Memory(_) => Path::new("memory"),
        };
        Error::damaged(path, format!("the extent at byte {} fails its checksum", link.offset()))
    }
}

/// Runs `body` on the words of a spill in memory, from `link` to the end of its part.
pub(super) fn view<T>(buffer: &RwLock<Buffer>, link: Link, body: impl FnOnce(&[u64]) -> T) -> T {
    body(&buffer.read().unwrap_or_else(PoisonError::into_inner)[link.offset() as usize / 8..])
}

/// Like `view`, but `body` may write.
pub(super) fn change(buffer: &RwLock<Buffer>, link: Link, body: impl FnOnce(&mut [u64])) {
    body(&mut buffer.write().unwrap_or_else(PoisonError::into_inner)[link.offset() as usize / 8..])
}

fn file_name(entry: &str, index: usize) -> String {
    format!("{entry}~{index}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scratch::{Compress, spill::link::UNIT_BYTES};

    #[test]
    fn writes_are_striped_over_the_folders() {
        let folders = [(); 3].map(|()| tempfile::tempdir().unwrap());
        let paths: Vec<_> = folders.iter().map(|folder| folder.path().to_owned()).collect();
        let scratch = Scratch::new(None, paths.clone(), Compress::None, u64::MAX);
        let files = SpillFiles::unnamed(&scratch, 1, u64::MAX).unwrap();
        for turn in 0..6 {
            files.write(files.allot(UNIT, turn).unwrap(), &[0; UNIT]).unwrap();
        }
        for (SpillFile { storage, end, .. }, path) in files.files.iter().zip(&paths) {
            assert!(matches!(storage, Storage::Disk(file) if file.path().starts_with(path)));
            assert_eq!(end.load(Relaxed), 2 * UNIT_BYTES);
        }
        assert_eq!(scratch.used(), 6 * UNIT_BYTES);
    }
}
