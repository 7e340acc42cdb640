//! Addresses for the items in chunks, such as positions or samples. An address can be computed
//! without knowing how many items the other chunks hold.

use std::ops::Range;

use sufflux_em::{bits_for, comm::ProcessRank, scatter::Space};

use super::chunks::{ChunkPlace, Chunks};

/// The layout of an address:
///
/// ```text
/// ┌───────────────────┬──────────────────┬────────────────────────┐
/// │ the chunk's owner │ the chunk's slot │ index within the chunk │
/// └───────────────────┴──────────────────┴────────────────────────┘
///                                        │◄───── unit_bits ──────►│
///                     │◄────────────── index_bits ───────────────►│
/// ```
#[derive(Clone, Copy)]
pub struct Addresses {
    chunks: Chunks,
    /// A chunk has up to `1 << unit_bits` items.
    pub unit_bits: usize,
    /// The bits of the slot and the index together.
    index_bits: usize,
}

impl Addresses {
    pub fn new(chunks: &Chunks, unit_bits: usize) -> Self {
        let slot_bits = bits_for(chunks.stripes().saturating_sub(1));
        Self { chunks: *chunks, unit_bits, index_bits: slot_bits + unit_bits }
    }

    /// The addresses of the text's positions.
    pub fn of_positions(chunks: &Chunks) -> Self {
        Self::new(chunks, chunks.size_bits)
    }

    pub fn bits(&self) -> usize {
        self.index_bits + self.chunks.ranks.next_power_of_two().ilog2() as usize
    }

    /// The address of the first item in `chunk`.
    #[inline]
    pub fn first(&self, chunk: u64) -> u64 {
        let ChunkPlace { owner, slot } = self.chunks.place(chunk);
        (owner.index() as u64) << self.index_bits | slot << self.unit_bits
    }

    /// The address of `position`. The items must be positions.
    #[inline(always)]
    pub fn of(&self, position: u64) -> u64 {
        match self.chunks.ranks {
            1 => position,
            _ => self.first(position >> self.unit_bits) | self.within_chunk(position),
        }
    }

    /// The position whose address has the owner `rank`, and `index` below that. The items must be
    /// positions.
    #[inline]
    pub fn position(&self, rank: ProcessRank, index: u64) -> u64 {
        self.chunks.at(rank, index >> self.unit_bits) << self.unit_bits | self.within_chunk(index)
    }

    #[inline(always)]
    fn within_chunk(&self, index: u64) -> u64 {
        index & ((1 << self.unit_bits) - 1)
    }

    /// The indices that `rank` owns in a scatter to these addresses.
    pub fn space(&self, rank: ProcessRank) -> Space {
        self.space_of(self.chunks.slots(rank))
    }

    /// The space of a rank that has a chunk in every stripe.
    pub fn largest_space(&self) -> Space {
        self.space_of(self.chunks.stripes())
    }

    fn space_of(&self, slots: u64) -> Space {
        Space {
            index_bits: self.index_bits,
            len: slots << self.unit_bits,
            unit_bits: self.unit_bits,
        }
    }

    /// The slots whose items have these `indices`.
    #[inline]
    pub fn slots(&self, indices: &Range<u64>) -> Range<u64> {
        indices.start >> self.unit_bits..indices.end >> self.unit_bits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_across_every_wide_boundary_have_their_own_addresses() {
        let around = |bits: u32| [(1u64 << bits) - 1, (1u64 << bits) % (1 << 47)];
        for ranks in [1, 2, 6144] {
            let addresses = Addresses::of_positions(&Chunks::new(1 << 47, ranks, 16, 5));
            for position in [31, 32, 40, 47].map(around).concat() {
                let address = addresses.of(position);
                let owner = ProcessRank::new((address >> addresses.index_bits) as usize);
                let index = address % (1 << addresses.index_bits);
                assert!(owner.index() < ranks && index < addresses.space(owner).len);
                assert_eq!(addresses.position(owner, index), position);
            }
        }
    }
}
