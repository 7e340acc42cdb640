//! Cutting a text into chunks, and dealing them out at random.
//!
//! A **stripe** is as many consecutive chunks as there are ranks. Each stripe is rotated by a
//! seeded random amount. So a rank holds one chunk of each stripe, and the stripe's number is that
//! chunk's **slot**. Any rank can compute any chunk's owner.
//!
//! A rank's share of any range of keys is then a sum of independent terms, of at most one chunk
//! each. The paper's bound on imbalance needs exactly that.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_em::comm::ProcessRank;

/// The smallest chunk's size as a power of two. A chunk must be longer than its overlap.
const LEAST_SIZE_BITS: u32 = 8;

/// The paper's theorem bounds the imbalance if n ≥ 8c(γ + 2) p q ln(p) / 3, for chunks of c symbols
/// and q waves. With γ = 1 and q = 8, that is n ≥ 64 c p ln(p).
const BALANCE_FACTOR: f64 = 64.0;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Chunks {
    /// The text's length.
    pub n: u64,
    /// A chunk has `1 << size_bits` symbols.
    pub size_bits: usize,
    pub ranks: u64,
    seed: u64,
    /// Whether each rank holds one contiguous part of the text instead. Experiments use that to
    /// measure what the shuffle gains. State of version 1 may lack this field.
    #[serde(default)]
    pub in_order: bool,
}

/// Where a chunk is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkPlace {
    pub owner: ProcessRank,
    /// The chunk's number among its owner's chunks.
    pub slot: u64,
}

impl Chunks {
    /// Chunks of at most `1 << largest` symbols, and no larger than the paper's theorem allows.
    pub fn new(n: u64, ranks: usize, largest: usize, seed: u64) -> Self {
        let size = n as f64 / (BALANCE_FACTOR * ranks as f64 * (ranks as f64).ln().max(1.0));
        let size_bits =
            (size as u64).max(1).ilog2().clamp(LEAST_SIZE_BITS, largest as u32) as usize;
        Self { n, size_bits, ranks: ranks as u64, seed, in_order: false }
    }

    /// A text that is one chunk of up to `1 << size_bits` symbols.
    pub fn whole(n: u64, size_bits: usize) -> Self {
        Self { n, size_bits, ranks: 1, seed: 0, in_order: false }
    }

    #[inline]
    pub fn size(&self) -> usize {
        1 << self.size_bits
    }

    #[inline]
    pub fn count(&self) -> u64 {
        self.n.div_ceil(1 << self.size_bits)
    }

    #[inline]
    pub fn stripes(&self) -> u64 {
        self.count().div_ceil(self.ranks)
    }

    /// The positions of `chunk`.
    #[inline]
    pub fn span(&self, chunk: u64) -> Range<u64> {
        chunk << self.size_bits..self.n.min((chunk + 1) << self.size_bits)
    }

    #[inline]
    fn rotation(&self, stripe: u64) -> u64 {
        sufflux_em::checksum(self.seed, &stripe.to_le_bytes()) % self.ranks
    }

    #[inline]
    pub fn place(&self, chunk: u64) -> ChunkPlace {
        if self.in_order {
            let owner = ProcessRank::new((chunk / self.stripes()) as usize);
            return ChunkPlace { owner, slot: chunk % self.stripes() };
        }
        let stripe = chunk / self.ranks;
        let owner = ProcessRank::new(((chunk + self.rotation(stripe)) % self.ranks) as usize);
        ChunkPlace { owner, slot: stripe }
    }

    /// The chunk in `slot` of `rank`. In the last stripe, it may lie past the end of the text.
    #[inline]
    pub fn at(&self, rank: ProcessRank, slot: u64) -> u64 {
        if self.in_order {
            return rank.index() as u64 * self.stripes() + slot;
        }
        slot * self.ranks + (rank.index() as u64 + self.ranks - self.rotation(slot)) % self.ranks
    }

    /// The positions of the chunk in a rank's slot.
    #[inline]
    pub fn span_at(&self, rank: ProcessRank, slot: u64) -> Range<u64> {
        self.span(self.at(rank, slot))
    }

    /// A range of the slots of `rank` that includes every slot with one of `chunks`. It may include
    /// other slots too.
    pub fn slots_among(&self, rank: ProcessRank, chunks: &Range<u64>) -> Range<u64> {
        let slots = self.slots(rank);
        if self.in_order {
            return 0..slots;
        }
        (chunks.start / self.ranks).min(slots)..chunks.end.div_ceil(self.ranks).min(slots)
    }

    /// The number of a rank's chunks.
    pub fn slots(&self, rank: ProcessRank) -> u64 {
        if self.in_order {
            return self.count().saturating_sub(self.at(rank, 0)).min(self.stripes());
        }
        let last = self.stripes().checked_sub(1);
        last.map_or(0, |last| last + u64::from(self.at(rank, last) < self.count()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_chunk_has_one_slot() {
        for (n, ranks) in [(0, 3), (1, 8), (100_000, 1), (100_001, 7)] {
            let chunks = Chunks::new(n, ranks, 16, 5);
            assert_eq!(
                ProcessRank::all(ranks).map(|rank| chunks.slots(rank)).sum::<u64>(),
                chunks.count()
            );
            for chunk in 0..chunks.count() {
                let ChunkPlace { owner, slot } = chunks.place(chunk);
                assert!(slot < chunks.slots(owner) && chunks.at(owner, slot) == chunk);
            }
        }
    }
}
