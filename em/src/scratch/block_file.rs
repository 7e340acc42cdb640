//! A named file of numbered blocks, which threads write and read in any order.
//!
//! The file opens with one index entry for each slot: the block's offset, its length in words,
//! and its checksum. The blocks follow. Nothing about them is held in memory.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytemuck::{Pod, Zeroable};

use super::{Scratch, file::ScratchFile, name_salt};
use crate::{Error, Record, Result, checksum};

/// What a block takes in the index of its file.
pub const BLOCK_ENTRY_BYTES: u64 = size_of::<Entry>() as u64;
/// A damaged offset must not reach the system, whose refusal would pass for an I/O error.
const OFFSET_LIMIT: u64 = 1 << 60;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    /// In bytes.
    offset: u64,
    /// In words.
    len: u64,
    sum: u64,
}

impl Record for Entry {}

pub struct BlockFile {
    file: ScratchFile,
    salt: u64,
    end: AtomicU64,
}

impl BlockFile {
    pub fn create(scratch: &Scratch, name: &str, slots: u64) -> Result<Self> {
        Ok(Self::new(ScratchFile::create(scratch, name)?, name, slots))
    }

    /// For reading only.
    pub fn open(scratch: &Scratch, name: &str) -> Result<Self> {
        Ok(Self::new(ScratchFile::open(scratch, name)?, name, 0))
    }

    fn new(file: ScratchFile, name: &str, slots: u64) -> Self {
        Self { file, salt: name_salt(name), end: (slots * BLOCK_ENTRY_BYTES).into() }
    }

    pub fn put(&self, slot: u64, block: &[u64]) -> Result<()> {
        let offset = self.end.fetch_add(size_of_val(block) as u64, Relaxed);
        self.file.write(offset, block)?;
        let entry = Entry { offset, len: block.len() as u64, sum: self.sum(slot, block) };
        self.file.write(slot * BLOCK_ENTRY_BYTES, Entry::words_of(&[entry]))
    }

    /// Reads a block into the front of `buffer`.
    pub fn get<'a>(&self, slot: u64, buffer: &'a mut [u64]) -> Result<&'a [u64]> {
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
        Err(Error::damaged(self.file.path(), format!("block {slot} fails its checksum")))
    }

    fn sum(&self, slot: u64, block: &[u64]) -> u64 {
        checksum(self.salt.wrapping_add(slot), bytemuck::cast_slice(block))
    }
}
