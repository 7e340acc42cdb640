//! The ranks of a level's samples, stored with the chunks that need them.
//!
//! A chunk's block is one word with the number of its samples, and then packed ranks:
//!
//! ```text
//! ┌───────┬─────┬──────────────────────────────────┬──────────────────────┐
//! │ count │ gap │ its samples' ranks in text order │ `MOST_CLASSES` zeros │
//! └───────┴─────┴──────────────────────────────────┴──────────────────────┘
//! ```
//!
//! The chunk's suffixes also need **boundary ranks** from a neighbouring chunk, which are stored
//! apart. With minimizers, that is the last rank of the chunk before, and a reader puts it in the
//! gap. With a cover, they are the first ranks of the next chunk, and replace the zeros.

use bytemuck::{Pod, Zeroable};
use sufflux_em::{RankContext, Record, Result, cpu, scatter::Scatter, scratch::BlockFile};

use crate::{
    level::Level,
    name::stored::{NameReader, StoredNames},
    sample::scheme::{MOST_CLASSES, Sample},
    sort_io::to_samples,
    text::{Text, bits},
};

/// Boundary ranks are exchanged for this many stripes at a time, which bounds the messages.
const STRIPES_AT_ONCE: u64 = 2048;

pub(super) fn block_words(sample: &Sample) -> usize {
    1 + bits::words_for(1 + sample.most + MOST_CLASSES, sample.rank_bits()) + bits::SLACK
}

/// The file with the boundary ranks that each chunk gives to its neighbour.
fn own_boundary_file(entry: &str) -> String {
    format!("{entry}~rims")
}

/// The file with the boundary ranks that each chunk gets from its neighbour.
fn neighbours_boundary_file(entry: &str) -> String {
    format!("{entry}~halos")
}

/// Gives each sample its rank. A kept sample's rank is in `kept_ranks`, and a discarded sample's
/// follows from its name. Writes the files of the journal's `entry`. Collective.
pub fn merge(
    ctx: &RankContext,
    level: &Level,
    names: &StoredNames,
    kept_ranks: &Scatter,
    entry: &str,
) -> Result<()> {
    let sample = &level.sample;
    let blocks = BlockFile::create(&ctx.scratch, entry, level.slots())?;
    let boundaries = BlockFile::create(&ctx.scratch, &own_boundary_file(entry), level.slots())?;
    ctx.watch.expect(level.slots());
    ctx.run(|worker| {
        let mut names = NameReader::open(level, names, &worker.budget)?;
        let mut block = worker.budget.reserve("ranks", block_words(sample))?;
        to_samples::drain(worker, kept_ranks, &level.sample_addresses(), |slot, kept_ranks| {
            names.read(slot)?;
            let ranks = names.ranks(kept_ranks);
            block[0] = ranks.len() as u64;
            let padded = [0].into_iter().chain(ranks.iter().copied()).chain([0; MOST_CLASSES]);
            let len = cpu::tuned(
                #[inline(always)]
                || bits::pack(padded, sample.rank_bits(), &mut block[1..]),
            );
            blocks.put(slot, &block[..1 + len])?;
            // With a cover, the chunk before needs this chunk's first ranks. With minimizers, the
            // next chunk's first windows may share this chunk's last sample.
            let boundary_ranks = match sample.cover() {
                Some(_) => &ranks[..ranks.len().min(sample.classes())],
                None => &ranks[ranks.len().saturating_sub(1)..],
            };
            boundaries.put(slot, boundary_ranks)
        })
    })?;
    pass_to_neighbours(ctx, level, &boundaries, entry)
}

/// A chunk's boundary ranks, on their way to the owner of its neighbour.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Boundary {
    /// The neighbour's slot.
    slot: u64,
    ranks: [u64; MOST_CLASSES],
}

impl Record for Boundary {}

fn pass_to_neighbours(
    ctx: &RankContext,
    level: &Level,
    boundaries: &BlockFile,
    entry: &str,
) -> Result<()> {
    let Level { text: Text { chunks, .. }, sample, owner, .. } = level;
    let received =
        BlockFile::create(&ctx.scratch, &neighbours_boundary_file(entry), level.slots())?;
    for first in (0..chunks.stripes()).step_by(STRIPES_AT_ONCE as usize) {
        ctx.watch.check()?;
        let mut messages = vec![Vec::new(); ctx.comm.size()];
        for slot in first..level.slots().min(first + STRIPES_AT_ONCE) {
            // This wraps around, so a chunk at one end of the text gets ranks that it then ignores.
            let step = if sample.cover().is_some() { chunks.count() - 1 } else { 1 };
            let neighbour = chunks.place((chunks.at(*owner, slot) + step) % chunks.count());
            let mut boundary = Boundary { slot: neighbour.slot, ranks: [0; MOST_CLASSES] };
            boundaries.get(slot, &mut boundary.ranks)?;
            messages[neighbour.owner.index()].extend(Boundary::words_of(&[boundary]));
        }
        for boundary in Boundary::all_in(&ctx.comm.all_to_all(&messages)?.concat()) {
            received.put(boundary.slot, &boundary.ranks[..sample.classes()])?;
        }
    }
    Ok(())
}

/// The files from which a level's last sort takes its ranks.
pub struct StoredRanks {
    pub(super) blocks: BlockFile,
    pub(super) boundaries: BlockFile,
    pub(super) moves: Option<BlockFile>,
}

impl StoredRanks {
    /// `moves` is the file of the minimizers' bitmaps of that name, if the level has minimizers.
    pub fn open(ctx: &RankContext, entry: &str, moves: Option<BlockFile>) -> Result<Self> {
        let blocks = BlockFile::open(&ctx.scratch, entry)?;
        let boundaries = BlockFile::open(&ctx.scratch, &neighbours_boundary_file(entry))?;
        Ok(Self { blocks, boundaries, moves })
    }

    pub fn files(&self) -> impl Iterator<Item = &BlockFile> {
        [&self.blocks, &self.boundaries].into_iter().chain(&self.moves)
    }

    pub fn files_mut(&mut self) -> impl Iterator<Item = &mut BlockFile> {
        [&mut self.blocks, &mut self.boundaries].into_iter().chain(&mut self.moves)
    }
}
