//! Reading a finished array. Each rank has some slices of its rows, and takes them in blocks.

pub mod lookup;

use std::{collections::HashMap, ops::Range};

use sufflux_em::{Budget, Buffer, Error, RankContext, Result, cpu, scratch::Scratch};

use crate::text::{Chunks, DividedFile};

/// A file with a little-endian number for each row.
#[derive(Clone)]
pub struct Numbers {
    pub file: DividedFile,
    /// The bytes before the first.
    pub header: u64,
    pub width: usize,
}

impl Numbers {
    /// The rows of this rank's ranges.
    pub fn slices(&self) -> Vec<Range<u64>> {
        let row = |offset: u64| offset.saturating_sub(self.header) / self.width as u64;
        self.file.ranges.iter().map(|one| row(one.span.start)..row(one.span.end)).collect()
    }

    /// `buffer` has a word for each row, and one more.
    pub fn read<'a>(
        &self,
        scratch: &Scratch,
        rows: Range<u64>,
        buffer: &'a mut [u64],
    ) -> Result<&'a mut [u64]> {
        let (count, width) = ((rows.end - rows.start) as usize, self.width);
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(buffer);
        self.file.read(
            scratch.traffic(),
            self.header + rows.start * width as u64,
            &mut bytes[..count * width],
        )?;
        // From the back, so that no number is overwritten before it is read.
        for index in (0..count).rev() {
            let word: u64 = bytemuck::pod_read_unaligned(&bytes[index * width..][..8]);
            bytes[index * 8..][..8]
                .copy_from_slice(&(word & u64::MAX >> (64 - 8 * width)).to_le_bytes());
        }
        Ok(&mut buffer[..count])
    }
}

pub struct Rows {
    array: Numbers,
    scratch: Scratch,
    /// An entry is a position times two to this power.
    scale_bits: u32,
    pub n: u64,
    /// Ascending. Some may be empty.
    slices: Vec<Range<u64>>,
    /// The number of each slice's first block, and of all blocks.
    firsts: Vec<u64>,
    /// For the row after each slice, its position.
    after: HashMap<u64, u64>,
    /// A block and the row after it are at most `1 << block_bits` rows.
    pub block_bits: usize,
}

impl Rows {
    /// Collective.
    pub fn open(
        ctx: &RankContext,
        array: Numbers,
        scale: u64,
        slices: Vec<Range<u64>>,
        chunks: &Chunks,
    ) -> Result<Self> {
        let (block_bits, mut firsts) = (chunks.size_bits - 2, vec![0]);
        for (index, slice) in slices.iter().enumerate() {
            firsts.push(firsts[index] + (slice.end - slice.start).div_ceil((1 << block_bits) - 1));
        }
        let (scratch, scale_bits) = (ctx.scratch.clone(), scale.ilog2());
        let after = slices.iter().map(|slice| (slice.end, 0)).collect();
        let mut rows =
            Self { array, scratch, scale_bits, n: chunks.n, slices, firsts, after, block_bits };
        for index in 0..ctx.comm.max(rows.slices.len() as u64)? as usize {
            let mut mine = Vec::new();
            if let Some(slice) = rows.slices.get(index).filter(|slice| !slice.is_empty()) {
                mine = vec![
                    slice.start,
                    rows.positions(slice.start..slice.start + 1, &mut [0; 2])?[0],
                ];
            }
            for first in ctx.comm.all_gather(&mine)?.iter().filter(|first| !first.is_empty()) {
                rows.after.entry(first[0]).and_modify(|position| *position = first[1]);
            }
        }
        Ok(rows)
    }

    pub fn blocks(&self) -> u64 {
        self.firsts[self.slices.len()]
    }

    /// Each slice's rows and blocks.
    pub fn slices(&self) -> impl Iterator<Item = (Range<u64>, Range<u64>)> {
        self.slices.iter().cloned().zip(self.firsts.windows(2).map(|pair| pair[0]..pair[1]))
    }

    fn slice_of(&self, block: u64) -> usize {
        self.firsts.partition_point(|&first| first <= block) - 1
    }

    /// A block's rows.
    pub fn span(&self, block: u64) -> Range<u64> {
        let (index, size) = (self.slice_of(block), (1 << self.block_bits) - 1);
        let start = self.slices[index].start + (block - self.firsts[index]) * size;
        start..self.slices[index].end.min(start + size)
    }

    /// Room for a word for each row of a block, as the readers need it.
    pub fn buffer(&self, budget: &Budget) -> Result<Buffer> {
        budget.reserve("rows", (1 << self.block_bits) + 2)
    }

    /// The positions of a block's rows, and then that of the next row, or 0 after the last.
    pub fn read<'a>(&self, block: u64, buffer: &'a mut [u64]) -> Result<&'a [u64]> {
        let (rows, end) = (self.span(block), self.slices[self.slice_of(block)].end);
        let count = self.positions(rows.start..end.min(rows.end + 1), buffer)?.len();
        buffer[count] = self.after[&end];
        Ok(&buffer[..=(rows.end - rows.start) as usize])
    }

    fn positions<'a>(&self, rows: Range<u64>, buffer: &'a mut [u64]) -> Result<&'a [u64]> {
        let (entries, scale_bits) =
            (self.array.read(&self.scratch, rows.clone(), buffer)?, self.scale_bits);
        let greatest = cpu::vectorised(
            cpu::best(),
            #[inline(always)]
            || {
                entries.iter_mut().fold(0, |greatest, entry| {
                    // An entry that is no multiple of the scale comes out past the end.
                    *entry = entry.rotate_right(scale_bits);
                    greatest.max(*entry)
                })
            },
        );
        if greatest >= self.n {
            let cause = format!("a row from {} on is no position of the text", rows.start);
            return Err(Error::damaged(&self.array.file.path, cause));
        }
        Ok(entries)
    }
}
