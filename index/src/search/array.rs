//! A suffix array and its text, both of which this process can read in full.

use std::{ops::Range, path::Path};

use sufflux_dcx::array::{position_in, widen};
use sufflux_dcx::text::Encoding;
use sufflux_em::{Error, Result};

use super::sequence::{Sequence, Store};
use crate::{
    description::Description,
    random_file::{Access, RandomFile},
};

pub struct SuffixArray {
    /// The array's file, including any header.
    pub entries: RandomFile,
    pub text: RandomFile,
    pub n: u64,
    pub encoding: Encoding,
    pub header: u64,
    pub width: usize,
    /// An entry is a position times `1 << scale_bits`.
    scale_bits: u32,
}

impl SuffixArray {
    /// Opens the index at `path`. The caller must check that its files have the described lengths.
    pub fn open(path: &Path, description: &Description, access: Access) -> Result<Self> {
        let Description { n, width, parts, .. } = *description;
        let open = |path: &Path, len| RandomFile::open(path, parts, len, access);
        Ok(Self {
            entries: open(&description.entries_path(path), description.array_bytes())?,
            text: open(&description.text_path(path), description.text_bytes())?,
            n,
            encoding: description.encoding(),
            header: description.header().len() as u64,
            width,
            scale_bits: description.scale().ilog2(),
        })
    }

    pub fn sequence(&self) -> Sequence<'_> {
        Sequence::new(Store::File(&self.text), self.encoding.bytes)
    }

    /// The offset of a row's entry in the array's file.
    #[inline(always)]
    pub fn offset(&self, row: u64) -> u64 {
        self.header + row * self.width as u64
    }

    /// The offsets of `positions` in the text's file.
    #[inline(always)]
    pub fn text_bytes(&self, positions: Range<u64>) -> Range<u64> {
        let bytes = self.encoding.bytes as u64;
        positions.start * bytes..positions.end * bytes
    }

    /// The position that a row's entry stands for.
    #[inline(always)]
    pub fn decode(&self, row: u64, entry: &[u8]) -> Result<u64> {
        let position = position_in(entry, self.scale_bits);
        if position < self.n { Ok(position) } else { Err(self.damage(row)) }
    }

    /// Fills `into` with the positions in the rows from `first_row` on. The array must have those
    /// rows.
    pub fn positions(&self, first_row: u64, into: &mut [u64]) -> Result<()> {
        read_numbers(&self.entries, self.offset(first_row), self.width, into)?;
        for (row, entry) in (first_row..).zip(into) {
            *entry = self.decode(row, &entry.to_le_bytes())?;
        }
        Ok(())
    }

    /// The bytes that were read by system calls, and not through a mapping.
    pub fn bytes_read(&self) -> u64 {
        self.entries.traffic.read() + self.text.traffic.read()
    }

    #[cold]
    pub fn damage(&self, row: u64) -> Error {
        let cause = format!("row {row} does not suit its text; build it again");
        Error::damaged(&self.entries.path, cause)
    }
}

/// Fills `into` with consecutive little-endian numbers of `width` bytes each.
pub fn read_numbers(file: &RandomFile, offset: u64, width: usize, into: &mut [u64]) -> Result<()> {
    let len = into.len() * width;
    file.read_ahead(offset, &mut bytemuck::cast_slice_mut(into)[..len])?;
    widen(into, width);
    Ok(())
}
