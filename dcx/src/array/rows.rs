//! Reading a finished array. Each rank has some slices of the array's rows, and reads them in
//! blocks.

use std::{collections::HashMap, ops::Range};

use sufflux_em::{Budget, Buffer, Error, RankContext, Result, comm::Comm, cpu, scratch::Scratch};

use crate::text::{Chunks, DividedFile};

/// A block has a quarter as many rows as a chunk has symbols, so that a worker can hold several
/// lists with a word for each row.
pub(super) const BLOCK_BELOW_CHUNK_BITS: usize = 2;

/// The position that an array's `entry` stands for. An entry is a position times `2^scale_bits`. If
/// it is not such a multiple, the result lies past the end of the text.
#[inline]
pub fn position_in(entry: &[u8], scale_bits: u32) -> u64 {
    let mut word = [0; 8];
    word[..entry.len()].copy_from_slice(entry);
    u64::from_le_bytes(word).rotate_right(scale_bits)
}

/// Expands packed numbers in place, to a word each. Before the call, `numbers` begins with as many
/// little-endian numbers of `width` bytes as it has words.
#[inline]
pub fn widen(numbers: &mut [u64], width: usize) {
    let count = numbers.len();
    let bytes: &mut [u8] = bytemuck::cast_slice_mut(numbers);
    // From the back, so that no number is overwritten before it is read.
    for index in (0..count).rev() {
        let word: u64 = bytemuck::pod_read_unaligned(&bytes[index * width..][..8]);
        bytes[index * 8..][..8]
            .copy_from_slice(&(word & u64::MAX >> (64 - 8 * width)).to_le_bytes());
    }
}

/// A file with a little-endian number for each row.
#[derive(Clone)]
pub struct NumberFile {
    pub file: DividedFile,
    /// The bytes before the first number.
    pub header: u64,
    /// The bytes of a number.
    pub width: usize,
}

impl NumberFile {
    pub fn has_rows(&self, n: u64) -> bool {
        self.file.len == self.header + n * self.width as u64
    }

    /// The rows that lie in this rank's ranges of the file.
    pub fn slices(&self) -> Vec<Range<u64>> {
        let row = |offset: u64| offset.saturating_sub(self.header) / self.width as u64;
        self.file.ranges.iter().map(|one| row(one.span.start)..row(one.span.end)).collect()
    }

    /// Reads the numbers of `rows`. `buffer` must have a word for each row, and one more.
    pub fn read<'a>(
        &self,
        scratch: &Scratch,
        rows: Range<u64>,
        buffer: &'a mut [u64],
    ) -> Result<&'a mut [u64]> {
        let count = (rows.end - rows.start) as usize;
        let width = self.width;
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(buffer);
        self.file.read(
            scratch.traffic(),
            self.header + rows.start * width as u64,
            &mut bytes[..count * width],
        )?;
        widen(&mut buffer[..count], width);
        Ok(&mut buffer[..count])
    }
}

/// Reads this rank's rows of a suffix array, a block at a time.
pub struct RowReader {
    array: NumberFile,
    scratch: Scratch,
    /// An entry of the array is a position times `2^scale_bits`.
    scale_bits: u32,
    pub n: u64,
    /// This rank's ranges of rows, ascending. Some may be empty.
    slices: Vec<Range<u64>>,
    /// The number of each slice's first block, and then the number of all blocks.
    firsts: Vec<u64>,
    /// The position in the row after each slice, by that row's number.
    after: HashMap<u64, u64>,
    /// A block and the row after it are at most `1 << block_bits` rows.
    pub block_bits: usize,
}

/// Consecutive rows of one rank, and their blocks.
pub struct RowSlice {
    pub rows: Range<u64>,
    pub blocks: Range<u64>,
}

impl RowReader {
    /// Opens this rank's `slices` of `array`, whose entries are positions times `scale`.
    /// Collective.
    pub fn open(
        ctx: &RankContext,
        array: NumberFile,
        scale: u64,
        slices: Vec<Range<u64>>,
        chunks: &Chunks,
    ) -> Result<Self> {
        let block_bits = chunks.size_bits - BLOCK_BELOW_CHUNK_BITS;
        let mut firsts = vec![0];
        for (index, slice) in slices.iter().enumerate() {
            firsts.push(firsts[index] + (slice.end - slice.start).div_ceil((1 << block_bits) - 1));
        }
        let mut reader = Self {
            array,
            scratch: ctx.scratch.clone(),
            scale_bits: scale.ilog2(),
            n: chunks.n,
            after: slices.iter().map(|slice| (slice.end, 0)).collect(),
            slices,
            firsts,
            block_bits,
        };
        reader.find_rows_after(ctx.comm)?;
        Ok(reader)
    }

    /// Fills `after`. Every rank tells all others the position in the first row of each of its
    /// slices. Collective.
    fn find_rows_after(&mut self, comm: &Comm) -> Result<()> {
        for index in 0..comm.max(self.slices.len() as u64)? as usize {
            let mut mine = Vec::new();
            if let Some(slice) = self.slices.get(index).filter(|slice| !slice.is_empty()) {
                let position = self.positions(slice.start..slice.start + 1, &mut [0; 2])?[0];
                mine = vec![slice.start, position];
            }
            for message in comm.all_gather(&mine)? {
                if let [row, position] = message[..] {
                    self.after.entry(row).and_modify(|after| *after = position);
                }
            }
        }
        Ok(())
    }

    pub fn blocks(&self) -> u64 {
        self.firsts[self.slices.len()]
    }

    pub fn slices(&self) -> impl Iterator<Item = RowSlice> {
        let blocks = self.firsts.windows(2).map(|edges| edges[0]..edges[1]);
        self.slices.iter().cloned().zip(blocks).map(|(rows, blocks)| RowSlice { rows, blocks })
    }

    fn slice_of(&self, block: u64) -> usize {
        self.firsts.partition_point(|&first| first <= block) - 1
    }

    /// A block's rows.
    pub fn span(&self, block: u64) -> Range<u64> {
        let index = self.slice_of(block);
        let size = (1 << self.block_bits) - 1;
        let start = self.slices[index].start + (block - self.firsts[index]) * size;
        start..self.slices[index].end.min(start + size)
    }

    /// Reserves a buffer with a word for each row of a block, and the extra words that reading
    /// needs.
    pub fn buffer(&self, budget: &Budget) -> Result<Buffer> {
        budget.reserve("rows", (1 << self.block_bits) + 2)
    }

    /// The positions in a block's rows, followed by the position in the next row. After the array's
    /// last row, that is 0.
    pub fn read<'a>(&self, block: u64, buffer: &'a mut [u64]) -> Result<&'a [u64]> {
        let rows = self.span(block);
        let end = self.slices[self.slice_of(block)].end;
        let count = self.positions(rows.start..end.min(rows.end + 1), buffer)?.len();
        buffer[count] = self.after[&end];
        Ok(&buffer[..=(rows.end - rows.start) as usize])
    }

    fn positions<'a>(&self, rows: Range<u64>, buffer: &'a mut [u64]) -> Result<&'a [u64]> {
        let entries = self.array.read(&self.scratch, rows.clone(), buffer)?;
        let scale_bits = self.scale_bits;
        let greatest = cpu::vectorised(
            cpu::best(),
            #[inline(always)]
            || {
                entries.iter_mut().fold(0, |greatest, entry| {
                    // An entry that is not a multiple of the scale ends up past the end of the
                    // text.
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
