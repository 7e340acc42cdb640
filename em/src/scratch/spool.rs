//! A spool: byte strings that many threads write at once, in a few named files.
//!
//! Each string is a linked list of blocks. A block opens with its checksum, its length, and the
//! place of the next block. The checksum is seeded with the previous block's, so no other block can
//! pass for it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

use super::{file::ScratchFile, names::name_salt, space::Scratch};
use crate::{Budget, Buffer, Error, Result, checksum};

/// Writes to one file wait for each other, so there are several files. There are only a few, since
/// jobs run under tight limits on open files.
const MOST_FILES: usize = 4;
/// A block takes this fraction of a worker's share.
const BLOCK_DIVISOR: usize = 16;
/// The most words in a block, so that it stays in the CPU's cache.
const MOST_BLOCK_WORDS: usize = 1 << 14;

// The words of a block's header.
const SUM: usize = 0;
const LEN: usize = 1;
const NEXT: usize = 2;
const HEADER: usize = 3;

/// The address of a block is called its place:
///
/// ```text
///  63  56 55            0
/// | file |  byte offset  |
/// ```
const OFFSET_BITS: u32 = 56;

pub struct Spool {
    files: Vec<ScratchFile>,
    /// For each file, the offset of its next block.
    ends: Vec<AtomicU64>,
    block_words: usize,
    salt: u64,
}

/// What the journal keeps in order to reopen a spool.
#[derive(Clone, Serialize, Deserialize)]
pub struct SavedSpool {
    ends: Vec<u64>,
    block_words: usize,
}

/// The handle of one string in a spool. The default is the empty string.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Spooled {
    /// The string's length in bytes.
    pub len: u64,
    /// The places of the string's first and last blocks, and the last block's checksum.
    first: u64,
    last: u64,
    sum: u64,
}

impl Spool {
    /// The words that a reader or a writer reserves, if the spool was created with `share`.
    pub fn buffer_words(share: usize) -> usize {
        (share / BLOCK_DIVISOR).clamp(2 * HEADER, MOST_BLOCK_WORDS).next_multiple_of(8)
    }

    /// Creates a spool in the files of the journal entry `name`, for `threads` workers that each
    /// have `share` words of the budget.
    pub fn create(scratch: &Scratch, name: &str, threads: usize, share: usize) -> Result<Self> {
        let ends = vec![0; threads.min(MOST_FILES)];
        let saved = SavedSpool { ends, block_words: Self::buffer_words(share) };
        Self::with_files(name, &saved, |file| ScratchFile::create(scratch, file))
    }

    /// Creates a spool for one `worker`, in a file with no name. Its blocks have about `block_words` words.
    pub fn unnamed(scratch: &Scratch, worker: usize, block_words: usize) -> Result<Self> {
        let block_words = Self::buffer_words(block_words * BLOCK_DIVISOR);
        let saved = SavedSpool { ends: vec![0], block_words };
        Self::with_files("", &saved, |_| ScratchFile::unnamed(scratch, worker))
    }

    pub fn reopen(scratch: &Scratch, name: &str, saved: &SavedSpool) -> Result<Self> {
        Self::with_files(name, saved, |file| ScratchFile::open(scratch, file))
    }

    fn with_files(
        name: &str,
        saved: &SavedSpool,
        open: impl Fn(&str) -> Result<ScratchFile>,
    ) -> Result<Self> {
        let files = (0..saved.ends.len()).map(|index| open(&format!("{name}~{index}")));
        Ok(Self {
            files: files.collect::<Result<_>>()?,
            ends: saved.ends.iter().map(|&end| end.into()).collect(),
            block_words: saved.block_words,
            salt: name_salt(name),
        })
    }

    /// Returns what the journal must keep. It covers the strings whose writers have finished.
    pub fn save(&self) -> SavedSpool {
        let ends = self.ends.iter().map(|end| end.load(Relaxed)).collect();
        SavedSpool { ends, block_words: self.block_words }
    }

    /// Discards all that was written since `saved` was taken. No writer may be active.
    pub fn rewind(&self, saved: &SavedSpool) {
        for (end, &earlier) in self.ends.iter().zip(&saved.ends) {
            end.store(earlier, Relaxed);
        }
    }

    /// The words that each reader and writer reserves.
    pub fn words(&self) -> usize {
        self.block_words
    }

    /// Opens a writer that appends to the string `onto`. The index `worker` picks its file.
    pub fn writer(&self, budget: &Budget, worker: usize, onto: Spooled) -> Result<SpoolWriter<'_>> {
        Ok(SpoolWriter {
            spool: self,
            file: worker % self.files.len(),
            block: budget.reserve("a block to spool", self.block_words)?,
            filled: 0,
            written: onto,
            mark: Mark { written: onto, filled: 0, block: None },
        })
    }

    pub fn reader(&self, budget: &Budget, string: Spooled) -> Result<SpoolReader<'_>> {
        Ok(SpoolReader {
            spool: self,
            string,
            block: budget.reserve("a spooled block", self.block_words)?,
            unread: 0..0,
            loaded: 0,
            next: string.first,
            sum: 0,
        })
    }

    fn locate(&self, place: u64) -> (&ScratchFile, u64) {
        let index = (place >> OFFSET_BITS) as usize % self.files.len();
        (&self.files[index], place % (1 << OFFSET_BITS))
    }

    fn checksum(&self, before: u64, block: &[u64], len: usize) -> u64 {
        checksum(self.salt ^ before, &bytemuck::cast_slice(&block[HEADER..])[..len])
    }

    /// Reads and verifies the block at `place`, and returns its length in bytes. `before` is the
    /// previous block's checksum.
    fn load(&self, place: u64, before: u64, block: &mut [u64]) -> Result<usize> {
        let (file, offset) = self.locate(place);
        file.read(offset, &mut block[..HEADER])?;
        let len = block[LEN] as usize;
        if let Some(words) = block[HEADER..].get_mut(..len.div_ceil(8)) {
            file.read(offset + 8 * HEADER as u64, words)?;
            if len > 0 && block[SUM] == self.checksum(before, block, len) {
                return Ok(len);
            }
        }
        Err(self.damaged(place))
    }

    fn damaged(&self, place: u64) -> Error {
        let (file, offset) = self.locate(place);
        Error::damaged(file.path(), format!("the block at byte {offset} fails its checksum"))
    }
}

pub struct SpoolWriter<'a> {
    spool: &'a Spool,
    file: usize,
    block: Buffer,
    /// The bytes in `block` after its header.
    filled: usize,
    /// The string without `block`, which is still being filled.
    written: Spooled,
    mark: Mark,
}

/// The state to which `retract` returns a writer.
struct Mark {
    written: Spooled,
    filled: usize,
    /// The place of the block that was being filled at the mark, if it has since been written out.
    block: Option<u64>,
}

impl SpoolWriter<'_> {
    /// The bytes of the string so far.
    pub fn position(&self) -> u64 {
        self.written.len + self.filled as u64
    }

    #[inline]
    pub fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        loop {
            self.filled += self.block.take_from(&mut bytes, 8 * HEADER + self.filled);
            if bytes.is_empty() {
                return Ok(());
            }
            self.flush()?;
        }
    }

    /// Remembers the string's current length, for `retract`.
    #[inline]
    pub fn mark(&mut self) {
        self.mark = Mark { written: self.written, filled: self.filled, block: None };
    }

    /// Takes back what was written since the mark.
    pub fn retract(&mut self) -> Result<()> {
        let Mark { written, filled, block } = self.mark;
        if let Some(place) = block {
            self.spool.load(place, written.sum, &mut self.block)?;
        }
        self.written = written;
        self.filled = filled;
        self.mark();
        Ok(())
    }

    /// Writes out what is buffered, and returns the string. More can be added afterwards.
    pub fn finish(&mut self) -> Result<Spooled> {
        self.flush()?;
        Ok(self.written)
    }

    fn flush(&mut self) -> Result<()> {
        let Self { spool, written, .. } = *self;
        let len = std::mem::take(&mut self.filled);
        if len == 0 {
            return Ok(());
        }
        let sum = spool.checksum(written.sum, &self.block, len);
        let block = &mut self.block[..HEADER + len.div_ceil(8)];
        block[..HEADER].copy_from_slice(&[sum, len as u64, 0]);
        let offset = spool.ends[self.file].fetch_add(size_of_val(block) as u64, Relaxed);
        spool.files[self.file].write(offset, block)?;

        let place = (self.file as u64) << OFFSET_BITS | offset;
        if written.len > 0 {
            let (file, last) = spool.locate(written.last);
            file.write(last + 8 * NEXT as u64, &[place])?;
        }
        let first = if written.len > 0 { written.first } else { place };
        self.written = Spooled { len: written.len + len as u64, first, last: place, sum };
        self.mark.block.get_or_insert(place);
        Ok(())
    }
}

pub struct SpoolReader<'a> {
    spool: &'a Spool,
    string: Spooled,
    block: Buffer,
    /// The bytes of `block` that the caller has not yet read.
    unread: std::ops::Range<usize>,
    /// The string's bytes in the blocks loaded so far, the place of the next block, and the
    /// checksum of the last block.
    loaded: u64,
    next: u64,
    sum: u64,
}

impl SpoolReader<'_> {
    /// Goes to the start of another string.
    pub fn turn_to(&mut self, string: Spooled) {
        self.string = string;
        self.unread = 0..0;
        self.loaded = 0;
        self.next = string.first;
        self.sum = 0;
    }

    pub fn is_at_end(&self) -> bool {
        self.unread.is_empty() && self.loaded == self.string.len
    }

    /// Returns up to `most` of the next bytes. The result is empty only at the end of the string.
    #[inline]
    pub fn next(&mut self, most: usize) -> Result<&[u8]> {
        if self.unread.is_empty() && self.loaded < self.string.len {
            self.load()?;
        }
        let start = self.unread.start;
        self.unread.start += most.min(self.unread.len());
        Ok(&self.block.cast()[start..self.unread.start])
    }

    /// Fills `bytes`, and panics if the string has fewer bytes left.
    #[inline]
    pub fn read_exact(&mut self, mut bytes: &mut [u8]) -> Result<()> {
        while !bytes.is_empty() {
            let some = self.next(bytes.len())?;
            assert!(!some.is_empty(), "a spooled string is read as it was written");
            let (now, later) = bytes.split_at_mut(some.len());
            now.copy_from_slice(some);
            bytes = later;
        }
        Ok(())
    }

    fn load(&mut self) -> Result<()> {
        let place = self.next;
        let len = self.spool.load(place, self.sum, &mut self.block)?;
        self.loaded += len as u64;
        self.sum = self.block[SUM];
        self.next = self.block[NEXT];
        // A killed run may have continued from the same block with other bytes, so the string must
        // end with the expected checksum.
        if self.loaded >= self.string.len && self.sum != self.string.sum {
            return Err(self.spool.damaged(place));
        }
        self.unread = 8 * HEADER..8 * HEADER + len;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ErrorKind, scratch::Compress};

    #[test]
    fn strings_come_back_without_what_was_retracted_and_damage_shows() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().to_owned();
        let scratch =
            Scratch::new(Some(path.clone()), vec![path.clone()], Compress::None, u64::MAX);
        let budget = Budget::new(1 << 16).unwrap();
        let spool = Spool::create(&scratch, "spool.0", 1, 256).unwrap();
        let mut rng = fastrand::Rng::with_seed(4);
        let mut writers = [(); 2].map(|()| spool.writer(&budget, 0, Spooled::default()).unwrap());
        let mut expected = [Vec::new(), Vec::new()];
        for turn in 0..400 {
            let bytes: Vec<_> = (0..rng.usize(..300)).map(|_| rng.u8(..)).collect();
            let writer = &mut writers[turn % 2];
            writer.mark();
            writer.write(&bytes).unwrap();
            match rng.u8(..4) {
                0 => writer.retract().unwrap(),
                _ => expected[turn % 2].extend(bytes),
            }
        }
        let strings = writers.map(|mut writer| writer.finish().unwrap());
        let spool = Spool::reopen(&scratch, "spool.0", &spool.save()).unwrap();
        let read = |string: Spooled| {
            let mut bytes = vec![0; string.len as usize];
            spool.reader(&budget, string)?.read_exact(&mut bytes).map(|()| bytes)
        };
        assert_eq!(strings.map(|string| read(string).unwrap()), expected);

        // Make the first block point to a block of the other string.
        spool.files[0].write(strings[0].first + 8 * NEXT as u64, &[strings[1].last]).unwrap();
        assert_eq!(read(strings[0]).unwrap_err().kind(), ErrorKind::Damaged);
    }
}
