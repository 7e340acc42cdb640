//! A file of numbered blocks, which threads write and read in any order.
//!
//! The file opens with an index. It has an entry for each block number, or **slot**: the block's
//! offset, its length in words, and its checksum. The blocks follow. Nothing about them is held in
//! memory, unless the whole file is loaded into the budget, which makes it **resident**.

use std::sync::{
    Mutex,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use bytemuck::{Pod, Zeroable};

use super::{file::ScratchFile, names::name_salt, space::Scratch};
use crate::{Buffer, Error, RankContext, Record, Result, checksum, lock};

/// The bytes of one index entry.
pub const BLOCK_ENTRY_BYTES: u64 = size_of::<Entry>() as u64;
/// Greater offsets count as damage. The operating system would refuse them, and that would be
/// mistaken for an I/O error.
const OFFSET_LIMIT: u64 = 1 << 60;
/// A scan prefetches this many blocks at once, and this many blocks before it needs them.
const AHEAD_SLOTS: u64 = 16;
/// `put_sparse` writes this many blocks at once.
const PUT_SLOTS: usize = 64;
/// The words that a worker reads at once when a file is made resident.
const LOAD_WORDS: usize = 1 << 17;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    /// The block's offset in bytes.
    offset: u64,
    /// The block's length in words.
    len: u64,
    sum: u64,
}

impl Record for Entry {}

pub struct BlockFile {
    file: ScratchFile,
    salt: u64,
    /// The byte offset of the next block to be written.
    end: AtomicU64,
    /// The whole file, if it is resident. All its checksums have been verified.
    image: Option<Buffer>,
}

impl BlockFile {
    pub fn create(scratch: &Scratch, name: &str, slots: u64) -> Result<Self> {
        Ok(Self::new(ScratchFile::create(scratch, name)?, name, slots))
    }

    /// Creates a file with no name, which vanishes when it is dropped.
    pub fn unnamed(scratch: &Scratch, slots: u64) -> Result<Self> {
        Ok(Self::new(ScratchFile::unnamed(scratch, 0)?, "", slots))
    }

    /// Opens a file in order to add blocks or to replace some.
    pub fn reopen(scratch: &Scratch, name: &str, slots: u64) -> Result<Self> {
        let reopened = Self::new(ScratchFile::open(scratch, name)?, name, slots);
        reopened.end.fetch_max(reopened.file.len()?.next_multiple_of(8), Relaxed);
        Ok(reopened)
    }

    /// Opens a file for reading only.
    pub fn open(scratch: &Scratch, name: &str) -> Result<Self> {
        Ok(Self::new(ScratchFile::open(scratch, name)?, name, 0))
    }

    fn new(file: ScratchFile, name: &str, slots: u64) -> Self {
        Self { file, salt: name_salt(name), end: (slots * BLOCK_ENTRY_BYTES).into(), image: None }
    }

    pub fn put(&self, slot: u64, block: &[u64]) -> Result<()> {
        let offset = self.end.fetch_add(size_of_val(block) as u64, Relaxed);
        self.file.write(offset, block)?;
        let entry = Entry { offset, len: block.len() as u64, sum: self.sum(slot, block) };
        self.file.write(slot * BLOCK_ENTRY_BYTES, Entry::words_of(&[entry]))
    }

    /// Reads a block into the front of `buffer`.
    pub fn get<'a>(&self, slot: u64, buffer: &'a mut [u64]) -> Result<&'a [u64]> {
        if let Some(words) = self.resident(slot) {
            let block = buffer.get_mut(..words.len()).ok_or_else(|| self.damaged(slot))?;
            block.copy_from_slice(words);
            return Ok(block);
        }
        let mut entry = [0; Entry::WIDTH];
        self.file.read(slot * BLOCK_ENTRY_BYTES, &mut entry)?;
        let Entry { offset, len, sum } = Entry::from_words(&entry);
        if offset < OFFSET_LIMIT
            && let Some(block) = buffer.get_mut(..len as usize)
        {
            self.file.read(offset, block)?;
            if sum == self.sum(slot, block) {
                return Ok(block);
            }
        }
        Err(self.damaged(slot))
    }

    /// Writes `words` as blocks of `block_words`, whose slots begin at `first_slot`. A block of zeros takes no room. It
    /// overwrites `words`, and is for files whose blocks all have one length.
    pub fn put_sparse(&self, first_slot: u64, words: &mut [u64], block_words: usize) -> Result<()> {
        let batches = words.chunks_mut(PUT_SLOTS * block_words);
        for (first_slot, words) in (first_slot..).step_by(PUT_SLOTS).zip(batches) {
            let mut entries = [Entry::zeroed(); PUT_SLOTS];
            let entries = &mut entries[..words.len() / block_words];
            let mut filled = 0;
            for (index, entry) in entries.iter_mut().enumerate() {
                let start = index * block_words;
                let block = &words[start..][..block_words];
                let block = if block.iter().all(|&word| word == 0) { &[] } else { block };
                let (len, sum) = (block.len(), self.sum(first_slot + index as u64, block));
                *entry =
                    Entry { offset: size_of_val(&words[..filled]) as u64, len: len as u64, sum };
                words.copy_within(start..start + len, filled);
                filled += len;
            }
            let offset = self.end.fetch_add(size_of_val(&words[..filled]) as u64, Relaxed);
            self.file.write(offset, &words[..filled])?;
            entries.iter_mut().for_each(|entry| entry.offset += offset);
            self.file.write(first_slot * BLOCK_ENTRY_BYTES, Entry::words_of(entries))?;
        }
        Ok(())
    }

    /// Reads a block that `put_sparse` wrote. `block` must have the length of the file's blocks.
    pub fn get_sparse(&self, slot: u64, block: &mut [u64]) -> Result<()> {
        let len = self.get(slot, block)?.len();
        block[len..].fill(0);
        Ok(())
    }

    /// Prefetches later blocks. A scan in ascending order calls this at each `slot`, and `slots` is
    /// the number of slots in the file.
    pub fn read_ahead(&self, slot: u64, slots: u64) {
        if self.image.is_some()
            || !slot.is_multiple_of(AHEAD_SLOTS)
            || self.file.has_cache_to_spare()
        {
            return;
        }
        let wanted = slot + AHEAD_SLOTS..slots.min(slot + 2 * AHEAD_SLOTS);
        let mut entries = [0; AHEAD_SLOTS as usize * Entry::WIDTH];
        let entries = &mut entries[..wanted.clone().count() * Entry::WIDTH];
        // An error is ignored here, since reading the blocks will report it.
        if self.file.read(wanted.start * BLOCK_ENTRY_BYTES, entries).is_err() {
            return;
        }
        let end = |entry: &Entry| entry.offset.saturating_add(entry.len.saturating_mul(8));
        let entries: &mut [Entry] = bytemuck::cast_slice_mut(entries);
        entries.sort_unstable_by_key(|entry| entry.offset);
        for adjacent in entries.chunk_by(|entry, next| end(entry) == next.offset) {
            let start = adjacent[0].offset;
            self.file.read_ahead(start, end(&adjacent[adjacent.len() - 1]) - start);
        }
    }

    /// The words of the budget that `make_resident` reserves.
    pub fn words(&self) -> Result<usize> {
        Ok(self.file.len()? as usize / 8)
    }

    /// Loads a finished file with `slots` slots into the budget and verifies it. Later reads come
    /// from memory.
    pub fn make_resident(&mut self, ctx: &RankContext, slots: u64) -> Result<()> {
        if self.image.is_some() {
            return Ok(());
        }
        let mut image = ctx.budget.reserve("a resident file", self.words()?)?;
        let len = image.len();
        let parts = Mutex::new((0..).step_by(LOAD_WORDS * 8).zip(image.chunks_mut(LOAD_WORDS)));
        ctx.run(|worker| {
            while worker.claim(len.div_ceil(LOAD_WORDS) as u64)?.is_some() {
                let (offset, part) = lock(&parts).next().expect("there is a part for each claim");
                self.file.read(offset, part)?;
            }
            Ok(())
        })?;
        ctx.run(|worker| {
            while let Some(slot) = worker.claim(slots)? {
                self.check_resident(&image, slot).ok_or_else(|| self.damaged(slot))?;
            }
            Ok(())
        })?;
        self.image = Some(image);
        Ok(())
    }

    fn check_resident(&self, image: &[u64], slot: u64) -> Option<()> {
        let entry = image.get(slot as usize * Entry::WIDTH..)?.get(..Entry::WIDTH)?;
        let Entry { offset, len, sum } = Entry::from_words(entry);
        let block = image.get(offset as usize / 8..)?.get(..len as usize)?;
        (sum == self.sum(slot, block)).then_some(())
    }

    /// A block of a resident file.
    fn resident(&self, slot: u64) -> Option<&[u64]> {
        let image = self.image.as_ref()?;
        let Entry { offset, len, .. } = Entry::from_words(&image[slot as usize * Entry::WIDTH..]);
        Some(&image[offset as usize / 8..][..len as usize])
    }

    fn damaged(&self, slot: u64) -> Error {
        Error::damaged(self.file.path(), format!("block {slot} fails its checksum"))
    }

    fn sum(&self, slot: u64, block: &[u64]) -> u64 {
        checksum(self.salt.wrapping_add(slot), bytemuck::cast_slice(block))
    }
}
