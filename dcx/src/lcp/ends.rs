//! For each position, the furthest end of any match that begins there or before.
//!
//! A chunk's block is a bitmap of the offsets at which the end grows, and then by how much, seven
//! bits to a byte. It starts from the chunk's first position. What earlier chunks reach is kept apart.

use bytemuck::{Pod, Zeroable};
use sufflux_em::{
    RankContext, Record, Result, comm::ProcessRank, cpu, scatter::Scatter, scratch::BlockFile,
};

use crate::text::{
    Addresses, Chunks, prefix_scan,
    table::{self, ChunkTable},
};

const ENTRY_PREFIX: &str = "ends.";
/// The suffixes of the files with each chunk's furthest end, and with that of all before it.
const FURTHEST: &str = "~last";
const INHERITED: &str = "~before";

/// Each byte of a step has seven of its bits, and this one if more follow.
const MORE: u8 = 0x80;
const STEP_BITS: usize = 7;

/// All steps together are at most the text's length, so further bytes are at most one for every so
/// many positions.
const LONG_STEPS_DIVISOR: u64 = 32;

/// A chunk's entries and small blocks in the three files.
const CHUNK_OVERHEAD: u64 = 128;

/// A record of the scatter that brings the end of a match to its first position.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct MatchEnd {
    pub address: u64,
    pub end: u64,
}

impl Record for MatchEnd {}

/// The name of the files after so many waves.
pub fn entry(waves: u64) -> String {
    format!("{ENTRY_PREFIX}{waves}")
}

pub fn is_entry(name: &str) -> bool {
    name.starts_with(ENTRY_PREFIX)
}

/// The most scratch that they take on a rank.
pub fn most_bytes(chunks: &Chunks) -> u64 {
    let size = chunks.size() as u64;
    let bitmap = size / 8;
    let steps = size + size / LONG_STEPS_DIVISOR;
    chunks.stripes() * (bitmap + steps + CHUNK_OVERHEAD)
}

pub struct Ends {
    chunks: Chunks,
    owner: ProcessRank,
    blocks: BlockFile,
    inherited: BlockFile,
}

impl Ends {
    pub fn open(ctx: &RankContext, chunks: &Chunks, waves: u64) -> Result<Self> {
        let open = |suffix| BlockFile::open(&ctx.scratch, &(entry(waves) + suffix));
        Ok(Self {
            chunks: *chunks,
            owner: ctx.comm.rank(),
            blocks: open("")?,
            inherited: open(INHERITED)?,
        })
    }
}

impl ChunkTable for Ends {
    fn chunks(&self) -> &Chunks {
        &self.chunks
    }

    fn loaded_words(&self) -> usize {
        loaded_words(self.chunks.size())
    }

    fn spare_words(&self) -> usize {
        // A step has at most seven bytes, which leaves room for the bitmap.
        self.chunks.size()
    }

    fn load(&self, slot: u64, into: &mut [u64], spare: &mut [u64]) -> Result<()> {
        let start = self.chunks.span_at(self.owner, slot).start;
        let inherited = self.inherited.get(slot, &mut [0])?[0];
        decode(self.blocks.get(slot, spare)?, self.chunks.size(), start, inherited, into);
        Ok(())
    }

    fn blocks(&self) -> Option<&BlockFile> {
        Some(&self.blocks)
    }
}

/// A loaded chunk has each word of the bitmap with the index of the end before it, then the ends.
fn loaded_words(size: usize) -> usize {
    first_end(size) + size + 1
}

fn first_end(size: usize) -> usize {
    size / 64 * 2
}

#[inline(always)]
pub fn end_at(loaded: &[u64], offset: usize) -> u64 {
    let word = loaded[offset / 64 * 2];
    let before = loaded[offset / 64 * 2 + 1];
    loaded[before as usize + (word << (63 - offset % 64)).count_ones() as usize]
}

fn decode(block: &[u64], size: usize, mut end: u64, inherited: u64, loaded: &mut [u64]) {
    let (bitmap, steps) = block.split_at(size / 64);
    let first = first_end(size);
    let mut last = first;
    for (&word, pair) in bitmap.iter().zip(loaded.as_chunks_mut().0) {
        *pair = [word, last as u64];
        last += word.count_ones() as usize;
    }
    let mut steps = bytemuck::cast_slice::<u64, u8>(steps).iter();
    loaded[first] = end.max(inherited);
    for to in &mut loaded[first + 1..=last] {
        for (shift, &byte) in (0..).step_by(STEP_BITS).zip(&mut steps) {
            end += u64::from(byte & !MORE) << shift;
            if byte < MORE {
                break;
            }
        }
        *to = end.max(inherited);
    }
}

/// Returns the block's words and the furthest end. An end that is not the furthest so far is dropped.
fn encode(ends: &[u64], mut furthest: u64, block: &mut [u64]) -> (usize, u64) {
    let (bitmap, steps) = block.split_at_mut(ends.len() / 64);
    let steps = bytemuck::cast_slice_mut::<u64, u8>(steps);
    let mut len = 0;
    bitmap.fill(0);
    for (offset, &end) in ends.iter().enumerate() {
        if end > furthest {
            bitmap[offset / 64] |= 1 << (offset % 64);
            let mut step = end - std::mem::replace(&mut furthest, end);
            while step > 0 {
                steps[len] = step as u8 & !MORE | (u8::from(step >= MORE.into()) * MORE);
                step >>= STEP_BITS;
                len += 1;
            }
        }
    }
    (bitmap.len() + len.div_ceil(8), furthest)
}

/// Stores the `earlier` ends together with the `settled` ones, as those after so many waves.
/// Collective.
pub fn merge(
    ctx: &RankContext,
    chunks: &Chunks,
    earlier: Option<Ends>,
    settled: &Scatter,
    waves: u64,
) -> Result<()> {
    let slots = chunks.slots(ctx.comm.rank());
    let create = |suffix| BlockFile::create(&ctx.scratch, &(entry(waves) + suffix), slots);
    let blocks = create("")?;
    let furthest = create(FURTHEST)?;
    ctx.run(|worker| {
        let mut block = worker.budget.reserve("a block", chunks.size())?;
        let mut loaded = worker.budget.reserve("earlier ends", loaded_words(chunks.size()))?;
        let window_len = settled.window(table::window_words(worker) as u64);
        let mut ends = worker.budget.reserve("ends", window_len as usize)?;
        settled.drain(worker, window_len, &mut |window| {
            let slots = Addresses::of_positions(chunks).slots(&window.indices);
            for (slot, ends) in slots.clone().zip(ends.chunks_exact_mut(chunks.size())) {
                let Some(earlier) = &earlier else {
                    ends.fill(0);
                    continue;
                };
                earlier.load(slot, &mut loaded, &mut block)?;
                cpu::tuned(
                    #[inline(always)]
                    || {
                        for (offset, end) in ends.iter_mut().enumerate() {
                            *end = end_at(&loaded, offset);
                        }
                    },
                );
            }
            window.each(|index, words| {
                ends[index] = ends[index].max(MatchEnd::from_words(words).end)
            })?;
            for (slot, ends) in slots.zip(ends.chunks_exact(chunks.size())) {
                let (len, end) = encode(ends, chunks.span_at(worker.rank, slot).start, &mut block);
                blocks.put(slot, &block[..len])?;
                furthest.put(slot, &[end])?;
            }
            Ok(())
        })
    })?;
    prefix_scan(ctx, chunks, vec![0], u64::max, &furthest, &create(INHERITED)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_holds_the_furthest_ends_of_the_longest_text() {
        let start = 1 << 40;
        let mut ends = [0; 256];
        ends[3] = start + 127;
        ends[4] = start + 5;
        ends[9] = start + 255;
        ends[200] = 1 << 47;
        let mut block = [0; 256];
        let (len, furthest) = encode(&ends, start, &mut block);
        let mut loaded = vec![0; loaded_words(256)];
        decode(&block[..len], 256, start, start + 2, &mut loaded);
        assert_eq!(furthest, 1 << 47);
        let found = [0, 2, 3, 8, 9, 199, 200, 255].map(|offset| end_at(&loaded, offset) - start);
        assert_eq!(found, [2, 2, 127, 127, 255, 255, (1 << 47) - start, (1 << 47) - start]);
    }
}
