//! The ranks of a level's samples, in the chunks that need them.
//!
//! A chunk's block holds a free slot, the ranks of its own samples in text order, and zeros. Its
//! halo fills in what a neighbour owns: for minimizers the rank before, in the free slot, and for
//! a cover the ranks after.

use sufflux_em::{Budget, Buffer, RankContext, Result, cpu, scatter::Scatter, scratch::BlockFile};

use super::{
    names::{self, ChunkNames, StoredNames},
    sample::{self, Sample},
    scan::Level,
};
use crate::text::{Chunk, Text, bits};

/// The most ranks in a halo.
const HALO: usize = 7;
/// Halos are exchanged for this many stripes at a time.
const STRIPES: u64 = 2048;

fn block_words(sample: &Sample) -> usize {
    1 + bits::words_for(1 + sample.most + HALO, sample.rank_bits()) + bits::SLACK
}

/// Gives each sample its rank: the one in `ranked` if it was kept, and else its name. The result
/// is the shelves of entry `name`. Collective.
pub fn merge(
    ctx: &RankContext,
    text: &Text,
    sample: &Sample,
    names: &StoredNames,
    ranked: &Scatter,
    name: &str,
) -> Result<()> {
    let (addresses, slots) = (sample.addresses(text), text.chunks.slots(ctx.comm.rank()));
    let shelf = BlockFile::create(&ctx.scratch, name, slots)?;
    let rims = BlockFile::create(&ctx.scratch, &format!("{name}~rims"), slots)?;
    ctx.watch.expect(slots);
    ctx.run(|worker| {
        let mut chunk = ChunkNames::open(&worker.budget, text, sample)?;
        let mut block = worker.budget.reserve("ranks", block_words(sample))?;
        names::drain(worker, ranked, &addresses, |slot, kept_ranks| {
            chunk.read(names, worker.rank, slot)?;
            let ranks = chunk.ranks(kept_ranks);
            block[0] = ranks.len() as u64;
            let all = [0].into_iter().chain(ranks.iter().copied()).chain([0; HALO]);
            let len = cpu::tuned(
                #[inline(always)]
                || bits::pack(all, sample.rank_bits(), &mut block[1..]),
            );
            shelf.put(slot, &block[..1 + len])?;
            // The samples that the next chunk's first windows share, or that follow the chunk before.
            let rim = match sample.cover() {
                Some(_) => &ranks[..ranks.len().min(sample.lanes())],
                None => &ranks[ranks.len().saturating_sub(1)..],
            };
            rims.put(slot, rim)
        })
    })?;
    exchange_halos(ctx, text, sample, &rims, name)
}

fn exchange_halos(
    ctx: &RankContext,
    text: &Text,
    sample: &Sample,
    rims: &BlockFile,
    name: &str,
) -> Result<()> {
    let (chunks, rank) = (&text.chunks, ctx.comm.rank());
    let slots = chunks.slots(rank);
    let halos = BlockFile::create(&ctx.scratch, &format!("{name}~halos"), slots)?;
    for first in (0..chunks.stripes()).step_by(STRIPES as usize) {
        ctx.watch.check()?;
        let mut parcels = vec![Vec::new(); ctx.comm.size()];
        for slot in first..slots.min(first + STRIPES) {
            // The chunk at the text's far end gets a halo from the other end, and ignores it.
            let step = if sample.cover().is_some() { chunks.count() - 1 } else { 1 };
            let crate::text::ChunkPlace { owner, slot: to } =
                chunks.place((chunks.at(rank, slot) + step) % chunks.count());
            let mut message = [0; 1 + HALO];
            rims.get(slot, &mut message[1..])?;
            message[0] = to;
            parcels[owner.index()].extend(message);
        }
        for message in ctx.comm.all_to_all(&parcels)?.concat().chunks_exact(1 + HALO) {
            halos.put(message[0], &message[1..=sample.lanes()])?;
        }
    }
    Ok(())
}

pub struct StoredRanks {
    blocks: BlockFile,
    halos: BlockFile,
    moves: Option<BlockFile>,
}

impl StoredRanks {
    /// `moves` is the minimizers' shelf of that name.
    pub fn open(ctx: &RankContext, name: &str, moves: Option<BlockFile>) -> Result<Self> {
        let open = |name: &str| BlockFile::open(&ctx.scratch, name);
        Ok(Self { blocks: open(name)?, halos: open(&format!("{name}~halos"))?, moves })
    }
}

/// The ranks that one chunk's suffixes need.
pub struct RankReader<'a> {
    level: Level<'a>,
    stored: &'a StoredRanks,
    bits: usize,
    block: Buffer,
    /// A bit for each offset whose first rank is not that of the offset before.
    moves: Buffer,
    /// For each word of those, the index of the first rank of the offset before it.
    bases: Buffer,
}

impl<'a> RankReader<'a> {
    pub fn words(level: &Level) -> usize {
        block_words(level.sample) + 2 * sample::bitmap_words(level.text) + 24
    }

    pub fn open(level: Level<'a>, stored: &'a StoredRanks, budget: &Budget) -> Result<Self> {
        let block = budget.reserve("ranks", block_words(level.sample))?;
        let moves = budget.reserve("marks", sample::bitmap_words(level.text))?;
        let bases = budget.reserve("counts of marks", moves.len())?;
        Ok(Self { level, stored, bits: level.sample.rank_bits(), block, moves, bases })
    }

    pub fn read(&mut self, slot: u64, chunk: &Chunk) -> Result<()> {
        let count = self.stored.blocks.get(slot, &mut self.block)?[0] as usize;
        let (mut halo, text) = ([0; HALO], self.level.text);
        let halo = self.stored.halos.get(slot, &mut halo)?;
        let (halo_at, mut base) = if let Some(cover) = self.level.sample.cover() {
            // The first rank moves on just after each sample.
            self.moves.fill(0);
            cover.mark(chunk.span.start + cover.period as u64 - 1, chunk.len(), &mut self.moves);
            self.moves[0] &= !1;
            ((chunk.span.end < text.n()).then_some(1 + count), 1)
        } else {
            self.stored
                .moves
                .iter()
                .try_for_each(|moves| moves.get(slot, &mut self.moves).map(drop))?;
            // A sample past the end belongs to no chunk. Where the chunk before has moved to one,
            // its last rank is not this chunk's first.
            let inherits = chunk.span.start > 0 && self.moves[self.moves.len() - 1] == 0;
            (inherits.then_some(0), 0)
        };
        for (index, &rank) in halo_at.into_iter().flat_map(|at| (at..).zip(halo)) {
            bits::merge(&mut self.block[1..], index, self.bits, rank);
        }
        cpu::tuned(
            #[inline(always)]
            || {
                for (word, to) in self.moves.iter().zip(self.bases.iter_mut()) {
                    *to = base;
                    base += u64::from(word.count_ones());
                }
            },
        );
        Ok(())
    }

    pub fn view(&self) -> Ranks<'_> {
        Ranks {
            block: &self.block,
            moves: &self.moves,
            bases: &self.bases[..self.moves.len()],
            bits: self.bits,
        }
    }
}

/// A reader's slices, to be held in registers.
#[derive(Clone, Copy)]
pub struct Ranks<'a> {
    block: &'a [u64],
    moves: &'a [u64],
    bases: &'a [u64],
    bits: usize,
}

impl Ranks<'_> {
    /// The index of the first rank that the suffix at an offset carries.
    #[inline(always)]
    pub fn first_after(&self, offset: usize) -> usize {
        let moves = self.moves[offset / 64] << (63 - offset % 64);
        self.bases[offset / 64] as usize + moves.count_ones() as usize
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        bits::short_at(self.block, 64 + index * self.bits) >> (64 - self.bits)
    }

    /// The 64 bits that begin `shift` after a rank's first, which may be up to 63 before it.
    #[inline(always)]
    pub fn word(&self, index: usize, shift: isize) -> u64 {
        bits::word_at(self.block, (64 + index * self.bits).wrapping_add_signed(shift))
    }
}
