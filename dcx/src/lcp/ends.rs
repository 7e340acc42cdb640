//! For each position, the furthest end of any match that begins there or earlier.
//!
//! A chunk's block has a bitmap of the offsets at which that end grows. Then comes the step by
//! which it grows at each such offset, in LEB128: seven bits to a byte, lowest first. The end
//! starts at the chunk's first position. The furthest end of all earlier chunks is in a separate
//! file.
//!
//! ```text
//! block:  │ a bit for each offset │ step │ step │ … │
//! byte of a step:  │ MORE: 1 │ bits of the step: 7 │
//! ```

use bytemuck::{Pod, Zeroable};
use sufflux_em::{
    RankContext, Record, Result, comm::ProcessRank, cpu, scatter::Scatter, scratch::BlockFile,
};

use crate::text::{
    Addresses, Chunks, prefix_scan,
    table::{self, ChunkTable},
};

const ENTRY_PREFIX: &str = "ends.";
/// Added to the name of the file that has each chunk's furthest end.
const FURTHEST: &str = "~last";
/// Added to the name of the file that has, for each chunk, the furthest end of all chunks before
/// it.
const INHERITED: &str = "~before";

/// Set in a step's byte if more bytes follow.
const MORE: u8 = 0x80;
const STEP_BITS: usize = 7;

/// All steps add up to at most the text's length. So beyond each step's first byte, there is at
/// most one byte for every `LONG_STEPS_DIVISOR` positions.
const LONG_STEPS_DIVISOR: u64 = 32;

/// The bytes of a chunk's index entries and small blocks in the three files.
const CHUNK_OVERHEAD: u64 = 128;

/// A record of the scatter that brings the end of a match to its first position.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct MatchEnd {
    pub address: u64,
    pub end: u64,
}

impl Record for MatchEnd {}

/// The journal's entry for the ends after `waves` waves, which also names their files.
pub fn entry(waves: u64) -> String {
    format!("{ENTRY_PREFIX}{waves}")
}

pub fn is_entry(name: &str) -> bool {
    name.starts_with(ENTRY_PREFIX)
}

/// The most bytes of scratch that the ends take on one rank.
pub fn most_bytes(chunks: &Chunks) -> u64 {
    let size = chunks.size() as u64;
    let bitmap = size / 8;
    let steps = size + size / LONG_STEPS_DIVISOR;
    chunks.stripes() * (bitmap + steps + CHUNK_OVERHEAD)
}

/// The stored ends of this rank's chunks.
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
        // A block fits: a step has at most seven bytes, which leaves one in each word for the
        // bitmap.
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

/// The words of a loaded chunk of `size` positions. Each word of the bitmap is paired with the
/// index of the end that holds just before that word. The decoded ends follow.
///
/// ```text
/// │ bitmap word │ index │ bitmap word │ index │ … │ end │ end │ … │
/// ```
fn loaded_words(size: usize) -> usize {
    first_end(size) + size + 1
}

fn first_end(size: usize) -> usize {
    size / 64 * 2
}

/// The furthest end at `offset` of a loaded chunk.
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

/// Encodes `ends` as `block`, starting from the end `furthest`. An end that is not the furthest so
/// far is dropped. Returns the words used, and the furthest end of all.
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

/// Merges the `earlier` ends with the newly `settled` ends, and stores the result as the ends after
/// `waves` waves. Collective.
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
