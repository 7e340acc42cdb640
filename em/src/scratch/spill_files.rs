//! The files that a spill appends to, up to a limit. They know nothing of buckets or checksums.

use std::{
    path::Path,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use super::{Scratch, extent::UNIT, file::ScratchFile, link::Link};
use crate::{Buffer, Error, Result, lock};

/// More files than this gain nothing, and jobs run under tight limits on open files.
const MOST_FILES: usize = 8;
/// Several named spills may be open at once, so each gets fewer.
const MOST_NAMED_FILES: usize = MOST_FILES / 2;
pub(super) const PAGE_WORDS: usize = 512;
/// Writes of this many words or more cover whole pages, which the kernel then need not read first.
pub(super) const LARGE_WRITE_WORDS: usize = 64 * PAGE_WORDS;

enum Storage {
    Disk(ScratchFile),
    Memory(Mutex<Buffer>),
}

/// A file, or the memory that stands in for one.
struct SpillFile {
    storage: Storage,
    /// The offset of the next write, in bytes.
    end: AtomicU64,
}

pub(crate) struct SpillFiles {
    files: Vec<SpillFile>,
    /// Past this many bytes in each file, writes are dropped.
    file_limit: u64,
    overflowed: AtomicBool,
}

impl SpillFiles {
    fn new(storage: Vec<Storage>, limit: u64) -> Self {
        Self {
            file_limit: limit / storage.len().max(1) as u64,
            files: storage
                .into_iter()
                .map(|storage| SpillFile { storage, end: 0.into() })
                .collect(),
            overflowed: false.into(),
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

    /// One for each thread, so that writes do not queue on one inode, and as many in each scratch
    /// folder. With a limit of 0 there is none.
    pub(super) fn unnamed(scratch: &Scratch, threads: usize, limit: u64) -> Result<Self> {
        let count = if limit == 0 {
            0
        } else {
            threads.min(MOST_FILES).next_multiple_of(scratch.0.folders.len()).min(Link::FILES)
        };
        Self::on_files(count, limit, |index| ScratchFile::unnamed(scratch, index))
    }

    pub(super) fn in_memory(buffer: Buffer) -> Self {
        let limit = size_of_val(&*buffer) as u64;
        Self::new(vec![Storage::Memory(buffer.into())], limit)
    }

    /// For the journal entry `name`.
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

    /// Later writes replace all that is there.
    pub(super) fn rewind(&mut self) {
        for file in &mut self.files {
            file.end = 0.into();
        }
        self.overflowed = false.into();
    }

    /// Whether records were dropped. The spill's counts are right all the same.
    pub(crate) fn overflowed(&self) -> bool {
        self.files.is_empty() || self.overflowed.load(Relaxed)
    }

    pub(crate) fn limit(&self) -> u64 {
        self.file_limit * self.files.len() as u64
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.ends().sum()
    }

    pub(crate) fn on_disk(&self) -> bool {
        self.files.first().is_some_and(|file| matches!(file.storage, Storage::Disk(_)))
    }

    /// Appends whole units to the first file with room from `turn` on, or overflows. The link has
    /// no length yet: see `Link::part`.
    pub(super) fn append(&self, words: &[u64], turn: usize) -> Result<Option<Link>> {
        assert!(words.len().is_multiple_of(UNIT), "a link cannot point between units");
        let bytes = size_of_val(words) as u64;
        let whole_pages =
            words.len().is_multiple_of(PAGE_WORDS) && words.len() >= LARGE_WRITE_WORDS;
        let align = if whole_pages { PAGE_WORDS as u64 * 8 } else { 1 };
        let extend = |end: u64| {
            let end = end.next_multiple_of(align) + bytes;
            (end <= self.file_limit).then_some(end)
        };
        for index in (turn..turn + self.files.len()).map(|turn| turn % self.files.len()) {
            let file = &self.files[index];
            let Ok(old_end) = file.end.fetch_update(Relaxed, Relaxed, extend) else { continue };
            let offset = old_end.next_multiple_of(align);
            match &file.storage {
                Storage::Disk(file) => file.write(offset, words)?,
                Storage::Memory(buffer) => {
                    lock(buffer)[offset as usize / 8..][..words.len()].copy_from_slice(words);
                }
            }
            return Ok(Some(Link::new(index, offset, 0)));
        }
        self.overflowed.store(true, Relaxed);
        Ok(None)
    }

    fn storage(&self, link: Link) -> &Storage {
        &self.files[link.file()].storage
    }

    pub(super) fn read(&self, link: Link, words: &mut [u64]) -> Result<()> {
        match self.storage(link) {
            Storage::Disk(file) => file.read(link.offset(), words)?,
            Storage::Memory(buffer) => {
                words.copy_from_slice(&lock(buffer)[link.offset() as usize / 8..][..words.len()]);
            }
        }
        Ok(())
    }

    /// Reads the words if they are in the page cache, and says whether it did.
    pub(super) fn read_cached(&self, link: Link, words: &mut [u64]) -> bool {
        let Storage::Disk(file) = self.storage(link) else { return false };
        file.read_cached(link.offset(), words)
    }

    pub(super) fn read_ahead(&self, links: &[Link]) {
        for &link in links {
            if let Storage::Disk(file) = self.storage(link) {
                file.read_ahead(link.offset(), link.words() as u64 * 8);
            }
        }
    }

    pub(super) fn damaged(&self, link: Link) -> Error {
        let path = match self.storage(link) {
            Storage::Disk(file) => file.path(),
            Storage::Memory(_) => Path::new("memory"),
        };
        Error::damaged(path, format!("the extent at byte {} fails its checksum", link.offset()))
    }
}

fn file_name(entry: &str, index: usize) -> String {
    format!("{entry}~{index}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scratch::{Compress, link::UNIT_BYTES};

    #[test]
    fn writes_are_striped_over_the_folders() {
        let folders = [(); 3].map(|()| tempfile::tempdir().unwrap());
        let paths: Vec<_> = folders.iter().map(|folder| folder.path().to_owned()).collect();
        let scratch = Scratch::new(None, paths.clone(), Compress::None, u64::MAX);
        let files = SpillFiles::unnamed(&scratch, 1, u64::MAX).unwrap();
        for turn in 0..6 {
            assert!(files.append(&[0; UNIT], turn).unwrap().is_some());
        }
        for (SpillFile { storage, end }, path) in files.files.iter().zip(&paths) {
            assert!(matches!(storage, Storage::Disk(file) if file.path().starts_with(path)));
            assert_eq!(end.load(Relaxed), 2 * UNIT_BYTES);
        }
        assert_eq!(scratch.used(), 6 * UNIT_BYTES);
    }
}
