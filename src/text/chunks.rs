//! Cutting a text into chunks, and dealing them out at random.
//!
//! A stripe is as many consecutive chunks as there are ranks. Each stripe is turned by a seeded
//! random amount, so a rank holds one chunk of each, in the slot of the stripe's number. Owners
//! can be computed anywhere, and a rank's share of any key range is a sum of independent terms of
//! at most one chunk each, which is what the paper's bound on imbalance needs.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_em::comm::ProcessRank;

/// A chunk is longer than its overlap.
const SMALLEST: u32 = 8;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Chunks {
    /// The text's length.
    pub n: u64,
    /// A chunk has `1 << size_bits` symbols.
    pub size_bits: usize,
    pub ranks: u64,
    seed: u64,
    /// Whether each rank holds one stretch of the text instead, to show what the shuffle is worth.
    #[serde(default)]
    pub in_order: bool,
}

/// Where a chunk is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkPlace {
    pub owner: ProcessRank,
    /// Its number among its owner's chunks.
    pub slot: u64,
}

impl Chunks {
    /// Chunks no larger than `1 << largest`, nor than the paper's theorem allows with γ = 1 for
    /// eight waves: n ≥ 8c(γ + 2) p q ln(p) / 3.
    pub fn new(n: u64, ranks: usize, largest: usize, seed: u64) -> Self {
        let size = n as f64 / (64.0 * ranks as f64 * (ranks as f64).ln().max(1.0));
        let size_bits = (size as u64).max(1).ilog2().clamp(SMALLEST, largest as u32) as usize;
        Self { n, size_bits, ranks: ranks as u64, seed, in_order: false }
    }

    pub fn size(&self) -> usize {
        1 << self.size_bits
    }

    pub fn count(&self) -> u64 {
        self.n.div_ceil(1 << self.size_bits)
    }

    pub fn stripes(&self) -> u64 {
        self.count().div_ceil(self.ranks)
    }

    pub fn span(&self, chunk: u64) -> Range<u64> {
        chunk << self.size_bits..self.n.min((chunk + 1) << self.size_bits)
    }

    fn turn(&self, stripe: u64) -> u64 {
        sufflux_em::checksum(self.seed, &stripe.to_le_bytes()) % self.ranks
    }

    /// A chunk's owner, and its slot there.
    pub fn place(&self, chunk: u64) -> ChunkPlace {
        if self.in_order {
            let owner = ProcessRank::new((chunk / self.stripes()) as usize);
            return ChunkPlace { owner, slot: chunk % self.stripes() };
        }
        let stripe = chunk / self.ranks;
        let owner = ProcessRank::new(((chunk + self.turn(stripe)) % self.ranks) as usize);
        ChunkPlace { owner, slot: stripe }
    }

    /// The chunk in a rank's slot. In the last stripe it may lie past the end.
    pub fn at(&self, rank: ProcessRank, slot: u64) -> u64 {
        if self.in_order {
            return rank.index() as u64 * self.stripes() + slot;
        }
        slot * self.ranks + (rank.index() as u64 + self.ranks - self.turn(slot)) % self.ranks
    }

    /// The number of a rank's chunks.
    pub fn slots(&self, rank: ProcessRank) -> u64 {
        if self.in_order {
            return self.count().saturating_sub(self.at(rank, 0)).min(self.stripes());
        }
        let last = self.stripes().checked_sub(1);
        last.map_or(0, |last| last + u64::from(self.at(rank, last) < self.count()))
    }

    /// The addresses of the positions.
    pub fn places(&self) -> Addresses {
        self.addresses(self.size_bits)
    }

    /// Addresses for up to `1 << unit_bits` things in each chunk.
    pub fn addresses(&self, unit_bits: usize) -> Addresses {
        let index_bits = unit_bits + sufflux_em::bits_for(self.stripes().saturating_sub(1));
        Addresses { chunks: *self, unit_bits, index_bits }
    }
}

/// Numbers for the things in chunks that need no count of what other chunks hold: the owner, the
/// slot, and an index within the chunk.
#[derive(Clone, Copy)]
pub struct Addresses {
    chunks: Chunks,
    pub unit_bits: usize,
    index_bits: usize,
}

impl Addresses {
    pub fn bits(&self) -> usize {
        self.index_bits + self.chunks.ranks.next_power_of_two().ilog2() as usize
    }

    /// The address of a chunk's first thing.
    pub fn first(&self, chunk: u64) -> u64 {
        let crate::text::ChunkPlace { owner, slot } = self.chunks.place(chunk);
        (owner.index() as u64) << self.index_bits | slot << self.unit_bits
    }

    /// The address of a position, where the things are those.
    #[inline(always)]
    pub fn of(&self, position: u64) -> u64 {
        match self.chunks.ranks {
            1 => position,
            _ => self.first(position >> self.unit_bits) | position & ((1 << self.unit_bits) - 1),
        }
    }

    /// The position at an index of a rank, where the things are those.
    pub fn position(&self, rank: ProcessRank, index: u64) -> u64 {
        self.chunks.at(rank, index >> self.unit_bits) << self.unit_bits
            | index & ((1 << self.unit_bits) - 1)
    }

    pub fn space(&self, rank: ProcessRank) -> sufflux_em::scatter::Space {
        let len = self.chunks.slots(rank) << self.unit_bits;
        sufflux_em::scatter::Space { index_bits: self.index_bits, len, unit_bits: self.unit_bits }
    }

    /// The slots whose things have these indices.
    pub fn slots(&self, indices: &Range<u64>) -> Range<u64> {
        indices.start >> self.unit_bits..indices.end >> self.unit_bits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_across_every_wide_boundary_have_their_own_addresses() {
        for ranks in [1, 2, 6144] {
            let places = Chunks::new(1 << 47, ranks, 16, 5).places();
            for position in
                [31, 32, 40, 47].map(|bits| [(1 << bits) - 1, (1u64 << bits) % (1 << 47)]).concat()
            {
                let address = places.of(position);
                let (owner, index) =
                    ((address >> places.index_bits) as usize, address % (1 << places.index_bits));
                let owner = ProcessRank::new(owner);
                assert!(owner.index() < ranks && index < places.space(owner).len);
                assert_eq!(places.position(owner, index), position);
            }
        }
    }

    #[test]
    fn every_chunk_has_one_slot() {
        for (n, ranks) in [(0, 3), (1, 8), (100_000, 1), (100_001, 7)] {
            let chunks = Chunks::new(n, ranks, 16, 5);
            assert_eq!(
                ProcessRank::all(ranks).map(|rank| chunks.slots(rank)).sum::<u64>(),
                chunks.count()
            );
            for chunk in 0..chunks.count() {
                let crate::text::ChunkPlace { owner, slot } = chunks.place(chunk);
                assert!(slot < chunks.slots(owner) && chunks.at(owner, slot) == chunk);
            }
        }
    }
}
