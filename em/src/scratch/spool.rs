//! A file with no name, for tagged blocks of bytes that are read back in the order written.

use super::{Scratch, file::ScratchFile};
use crate::{Error, Result, checksum};

/// A word each for the tag, the length in bytes and the checksum.
const HEADER_BYTES: u64 = 24;
const TAG_BITS: u32 = 8;

/// Covers the block's offset and tag too.
fn block_checksum(offset: u64, tag: u64, bytes: &[u8]) -> u64 {
    checksum(offset ^ tag << (u64::BITS - TAG_BITS), bytes)
}

pub struct Spool {
    file: ScratchFile,
    end: u64,
}

impl Spool {
    /// `index` picks the scratch folder.
    pub fn new(scratch: &Scratch, index: usize) -> Result<Self> {
        Ok(Self { file: ScratchFile::unnamed(scratch, index)?, end: 0 })
    }

    /// The offset of the next block.
    pub fn end(&self) -> u64 {
        self.end
    }

    /// Drops the blocks from an offset on.
    pub fn rewind(&mut self, offset: u64) {
        self.end = offset;
    }

    /// Appends the first `len` bytes of `words`.
    pub fn append(&mut self, tag: u64, words: &[u64], len: usize) -> Result<()> {
        let sum = block_checksum(self.end, tag, &bytemuck::cast_slice(words)[..len]);
        self.file.write(self.end, &[tag, len as u64, sum])?;
        self.file.write(self.end + HEADER_BYTES, &words[..len.div_ceil(8)])?;
        self.end += HEADER_BYTES + len.next_multiple_of(8) as u64;
        Ok(())
    }

    /// Reads the block at `offset`, moves that on to the next, and returns the tag and the bytes.
    pub fn read<'a>(&self, offset: &mut u64, buffer: &'a mut [u64]) -> Result<(u64, &'a mut [u8])> {
        let mut header = [0; 3];
        self.file.read(*offset, &mut header)?;
        let [tag, len, sum] = header;
        if tag < 1 << TAG_BITS
            && let Some(words) = buffer.get_mut(..len.div_ceil(8) as usize)
        {
            self.file.read(*offset + HEADER_BYTES, words)?;
            let bytes = &mut bytemuck::cast_slice_mut(words)[..len as usize];
            if sum == block_checksum(*offset, tag, bytes) {
                *offset += HEADER_BYTES + len.next_multiple_of(8);
                return Ok((tag, bytes));
            }
        }
        Err(Error::damaged(
            self.file.path(),
            format!("the block at byte {offset} fails its checksum"),
        ))
    }
}
