//! Estimating how much a text repeats, by its number of different grams.
//!
//! A few chunks are read, and a few of their grams are chosen by a hash, so that all copies of a gram are
//! chosen or none is. The grams that only one or two of those chunks have then tell how many grams the
//! other chunks would add. That is Chao's estimator of the number of species.

use sufflux_em::{RankContext, Result, Worker, checksum, router, scratch::BlockFile, words};

use crate::text::{Chunk, ChunkReader, GOLDEN_FACTOR, Text, bits};

/// A long gram has this many symbols, or as many as fit `GRAM_WORDS` words.
const LONG_GRAM: usize = 32;
const GRAM_WORDS: usize = 3;
/// A short gram is about as long as a key that ends in a trigger. It has this many symbols, or as many
/// as fit `SHORT_GRAM_BITS` if symbols are wider than a byte.
const SHORT_GRAM: usize = 6;
const SHORT_GRAM_BITS: usize = 40;
/// One chunk in this many is read, but at least `LEAST_CHUNKS`.
const CHUNK_SPACING: f64 = 32.0;
const LEAST_CHUNKS: f64 = 64.0;
/// About this many grams are chosen, or fewer if they would take more than `1 / BUDGET_DIVISOR` of a
/// worker's share.
const GRAMS: usize = 1 << 14;
const BUDGET_DIVISOR: usize = 8;
/// There is room for this many times the expected number of grams.
const HEADROOM: usize = 2;

/// The number of a text's different grams, over its length.
#[derive(Clone, Copy, Debug)]
pub struct Novelty {
    /// For long grams in the whole text: 1 for random symbols, and about 1/64 for 64 nearly equal genomes.
    pub long: f64,
    /// For short grams in `LEAST_CHUNKS` chunks. Where it is high, few suffixes of a block share a key.
    pub short: f64,
}

/// Which chunks and grams of a text are counted.
#[derive(Clone, Copy)]
pub struct GramCount {
    n: u64,
    symbol_bits: usize,
    gram_bits: usize,
    /// The share of the chunks that are read, and the share of the grams that are chosen.
    chunk_share: f64,
    gram_share: f64,
}

impl GramCount {
    /// Counts about `grams` long grams in the share `chunk_share` of a text of `n` symbols.
    pub fn long(n: u64, symbol_bits: usize, chunk_share: f64, grams: usize) -> Self {
        let gram_bits = (LONG_GRAM * symbol_bits).min(64 * GRAM_WORDS);
        let gram_share = (grams as f64 / (chunk_share * n as f64)).min(1.0);
        Self { n, symbol_bits, gram_bits, chunk_share, gram_share }
    }

    /// Counts about `grams` short grams in chunks that have `n` symbols in all.
    pub fn short(n: u64, symbol_bits: usize, grams: usize) -> Self {
        let symbols =
            if symbol_bits > 8 { (SHORT_GRAM_BITS / symbol_bits).max(2) } else { SHORT_GRAM };
        Self { gram_bits: symbols * symbol_bits, ..Self::long(n, symbol_bits, 1.0, grams) }
    }

    /// Lists the hashes of the chosen grams of `chunk`, each once, and as many as fit `room`.
    pub fn hashes<'a>(&self, chunk: &Chunk, room: &'a mut [u64]) -> &'a [u64] {
        let Self { symbol_bits, gram_bits, .. } = *self;
        let greatest = (self.gram_share * u64::MAX as f64) as u64;
        let is_chosen = |&at: &usize| {
            let start = bits::short_at(chunk.packed, at) >> (64 - gram_bits.min(bits::MOST_PACKED));
            (start + 1).wrapping_mul(GOLDEN_FACTOR) <= greatest
        };
        let chosen = (1..=chunk.len()).map(|index| index * symbol_bits).filter(is_chosen);
        let hash = |(at, to): (usize, &mut u64)| {
            let mut gram = [0; GRAM_WORDS];
            bits::read_words(chunk.packed, at, gram_bits, &mut gram);
            *to = checksum(0, bytemuck::bytes_of(&gram)) >> (64 - words::BITS);
        };
        let count = chosen.zip(&mut *room).map(hash).count();
        words::sort(&mut room[..count]);
        let mut len = 0;
        for index in 0..count {
            if len == 0 || room[index] != room[len - 1] {
                room[len] = room[index];
                len += 1;
            }
        }
        &room[..len]
    }

    /// The novelty, given the `hashes` of all chunks that were read.
    pub fn novelty(&self, hashes: &mut [u64]) -> f64 {
        words::sort(hashes);
        let grams = || hashes.chunk_by(u64::eq).map(<[u64]>::len);
        let [once, twice] =
            [1, 2].map(|chunks| grams().filter(|&len| len == chunks).count() as f64);
        let unread = 1.0 - self.chunk_share;
        let unseen = unread * once * once
            / (2.0 * twice * unread + once * self.chunk_share).max(f64::MIN_POSITIVE);
        ((grams().count() as f64 + unseen) / (self.gram_share * self.n.max(1) as f64)).min(1.0)
    }
}

/// Estimates the novelty of `text`, whose chunks are in `blocks`. Every worker has `share` words.
/// Collective.
pub fn estimate(
    ctx: &RankContext,
    text: &Text,
    blocks: &BlockFile,
    share: usize,
) -> Result<Novelty> {
    let grams = GRAMS.min(share / BUDGET_DIVISOR);
    let few = (LEAST_CHUNKS / text.chunks.count() as f64).min(1.0);
    let more = few.max(1.0 / CHUNK_SPACING);
    let novelty = |count, chunk_share| measure(ctx, text, blocks, count, chunk_share, grams);
    let long = novelty(GramCount::long(text.n(), text.bits, more, grams), more)?;
    // A short gram of names would be about as long as a long gram.
    let short = match text.reduced {
        true => long,
        false => novelty(GramCount::short((few * text.n() as f64) as u64, text.bits, grams), few)?,
    };
    Ok(Novelty { long, short })
}

/// Whether `chunk` is among the share `chunk_share` of all chunks. One is drawn from each stretch of
/// chunks, which keeps their number exact without following any period of the text.
fn is_read(chunk: u64, chunk_share: f64) -> bool {
    let stretch_of = |chunk: u64| (chunk as f64 * chunk_share) as u64;
    let first_of = |stretch: u64| (stretch as f64 / chunk_share).ceil() as u64;
    let stretch = stretch_of(chunk);
    let len = (first_of(stretch + 1) - first_of(stretch)).max(1);
    chunk == first_of(stretch) + checksum(0, &stretch.to_le_bytes()) % len
}

/// Applies `count` to the share `chunk_share` of the chunks, which gives about `grams` grams. Collective.
fn measure(
    ctx: &RankContext,
    text: &Text,
    blocks: &BlockFile,
    count: GramCount,
    chunk_share: f64,
    grams: usize,
) -> Result<f64> {
    let mut all = ctx.budget.reserve("grams", HEADROOM * grams)?;
    let mut len = 0;
    let make = |worker: &Worker, emit: router::Emit| {
        let slots = text.chunks.slots(worker.rank);
        let mut reader = ChunkReader::open(text, blocks, worker.rank, &worker.budget)?;
        let mut room = worker.budget.reserve("a chunk's grams", grams)?;
        while let Some(slot) = worker.claim(slots)? {
            if is_read(text.chunks.at(worker.rank, slot), chunk_share) {
                emit(count.hashes(&reader.read(slot)?, &mut room))?;
            }
        }
        Ok(())
    };
    router::gather(ctx, 1, make, |hashes| {
        let taken = hashes.len().min(all.len() - len);
        all[len..][..taken].copy_from_slice(&hashes[..taken]);
        len += taken;
    })?;
    ctx.comm.on_root(|| Ok(count.novelty(&mut all[..len])))
}
