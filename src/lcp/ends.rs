//! For each position, the furthest end of any match that begins there or before.
//!
//! A chunk's block is a bitmap of the offsets at which the end grows, and then by how much, seven
//! bits to a byte. It starts from the chunk's first position. What earlier chunks reach is kept apart.

use sufflux_em::{
    RankContext, Result, comm::ProcessRank, cpu, scatter::Scatter, scratch::BlockFile,
};

use crate::text::{Addresses, Chunks, prefix_scan, table::ChunkTable};

/// The name of the files after so many waves.
pub fn entry(waves: u64) -> String {
    format!("ends.{waves}")
}

/// The most scratch that they take on a rank. All steps together are at most the text's length.
pub fn bytes(chunks: &Chunks) -> u64 {
    chunks.stripes() * (chunks.size() as u64 * 37 / 32 + 128)
}

pub struct Ends {
    chunks: Chunks,
    rank: ProcessRank,
    blocks: BlockFile,
    inherited: BlockFile,
}

impl Ends {
    pub fn open(ctx: &RankContext, chunks: &Chunks, waves: u64) -> Result<Self> {
        let open = |suffix| BlockFile::open(&ctx.scratch, &(entry(waves) + suffix));
        Ok(Self {
            chunks: *chunks,
            rank: ctx.comm.rank(),
            blocks: open("")?,
            inherited: open("~before")?,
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
        let start = self.chunks.span(self.chunks.at(self.rank, slot)).start;
        let inherited = self.inherited.get(slot, &mut [0])?[0];
        decode(self.blocks.get(slot, spare)?, self.chunks.size(), start, inherited, into);
        Ok(())
    }
}

/// A loaded chunk has each word of the bitmap with the index of the end before it, then the ends.
fn loaded_words(size: usize) -> usize {
    size / 32 + size + 1
}

#[inline(always)]
pub fn end_at(loaded: &[u64], offset: usize) -> u64 {
    let (word, before) = (loaded[offset / 64 * 2], loaded[offset / 64 * 2 + 1]);
    loaded[before as usize + (word << (63 - offset % 64)).count_ones() as usize]
}

fn decode(block: &[u64], size: usize, mut end: u64, inherited: u64, loaded: &mut [u64]) {
    let (bitmap, steps) = block.split_at(size / 64);
    let mut last = size / 32;
    for (&word, pair) in bitmap.iter().zip(loaded.as_chunks_mut().0) {
        *pair = [word, last as u64];
        last += word.count_ones() as usize;
    }
    let mut steps = bytemuck::cast_slice::<u64, u8>(steps).iter();
    loaded[size / 32] = end.max(inherited);
    for to in &mut loaded[size / 32 + 1..=last] {
        for (shift, &byte) in (0..).step_by(7).zip(&mut steps) {
            end += u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                break;
            }
        }
        *to = end.max(inherited);
    }
}

/// Returns the block's words and the furthest end. An end that is not the furthest so far is dropped.
fn encode(ends: &[u64], mut furthest: u64, block: &mut [u64]) -> (usize, u64) {
    let (bitmap, steps) = block.split_at_mut(ends.len() / 64);
    let (steps, mut len) = (bytemuck::cast_slice_mut::<u64, u8>(steps), 0);
    bitmap.fill(0);
    for (offset, &end) in ends.iter().enumerate() {
        if end > furthest {
            bitmap[offset / 64] |= 1 << (offset % 64);
            let mut step = end - std::mem::replace(&mut furthest, end);
            while step > 0 {
                steps[len] = step as u8 & 0x7F | u8::from(step > 0x7F) << 7;
                (step, len) = (step >> 7, len + 1);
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
    let create = |suffix| {
        BlockFile::create(&ctx.scratch, &(entry(waves) + suffix), chunks.slots(ctx.comm.rank()))
    };
    let (blocks, furthest) = (create("")?, create("~last")?);
    ctx.run(|worker| {
        let mut block = worker.budget.reserve("a block", chunks.size())?;
        let mut loaded = worker.budget.reserve("earlier ends", loaded_words(chunks.size()))?;
        let window = settled.window(worker.budget.free() as u64 * 2 / 3);
        let mut ends = worker.budget.reserve("ends", window as usize)?;
        settled.drain(worker, window, &mut |window| {
            let slots = Addresses::of_positions(&chunks).slots(&window.indices);
            for (slot, ends) in slots.clone().zip(ends.chunks_exact_mut(chunks.size())) {
                match &earlier {
                    Some(earlier) => {
                        earlier.load(slot, &mut loaded, &mut block)?;
                        cpu::tuned(
                            #[inline(always)]
                            || {
                                ends.iter_mut()
                                    .zip(0..)
                                    .for_each(|(end, offset)| *end = end_at(&loaded, offset))
                            },
                        );
                    }
                    None => ends.fill(0),
                }
            }
            window.each(|index, pair| ends[index] = ends[index].max(pair[1]))?;
            for (slot, ends) in slots.zip(ends.chunks_exact(chunks.size())) {
                let (len, end) =
                    encode(ends, chunks.span(chunks.at(worker.rank, slot)).start, &mut block);
                blocks.put(slot, &block[..len])?;
                furthest.put(slot, &[end])?;
            }
            Ok(())
        })
    })?;
    prefix_scan(ctx, chunks, vec![0], u64::max, &furthest, &create("~before")?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_holds_the_furthest_ends_of_the_longest_text() {
        let (start, mut ends, mut block) = (1 << 40, [0; 256], [0; 256]);
        (ends[3], ends[4], ends[9], ends[200]) = (start + 127, start + 5, start + 255, 1 << 47);
        let (len, furthest) = encode(&ends, start, &mut block);
        let mut loaded = vec![0; loaded_words(256)];
        decode(&block[..len], 256, start, start + 2, &mut loaded);
        assert_eq!(furthest, 1 << 47);
        let found = [0, 2, 3, 8, 9, 199, 200, 255].map(|offset| end_at(&loaded, offset) - start);
        assert_eq!(found, [2, 2, 127, 127, 255, 255, (1 << 47) - start, (1 << 47) - start]);
    }
}
