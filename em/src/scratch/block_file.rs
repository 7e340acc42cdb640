//! A named file of numbered blocks, which threads write and read in any order.
//!
//! The file opens with one index entry for each slot: the block's offset, its length in words,
//! and its checksum. The blocks follow. Nothing about them is held in memory.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Scratch, file::ScratchFile};
use crate::{Error, Result, checksum};

const ENTRY_BYTES: u64 = 24;

pub struct BlockFile {
    file: ScratchFile,
    /// Ties a checksum to this file, so that a block cannot pass for another.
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
        Self { file, salt: checksum(0, name.as_bytes()), end: (slots * ENTRY_BYTES).into() }
    }

    pub fn put(&self, slot: u64, block: &[u64]) -> Result<()> {
        let offset = self.end.fetch_add(size_of_val(block) as u64, Relaxed);
        self.file.write(offset, block)?;
        self.file.write(slot * ENTRY_BYTES, &[offset, block.len() as u64, self.sum(slot, block)])
    }

    /// Reads a block into the front of `buffer`.
    pub fn get<'a>(&self, slot: u64, buffer: &'a mut [u64]) -> Result<&'a [u64]> {
        let mut entry = [0; 3];
        self.file.read(slot * ENTRY_BYTES, &mut entry)?;
        let [offset, len, sum] = entry;
        if let Some(block) = buffer.get_mut(..len as usize).filter(|_| offset < 1 << 60) {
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
