//! How the samples' ranks are cut into blocks, and which process owns each block.
//!
//! Blocks are dealt out in turn. So each process has blocks from all over the order, and about as
//! many suffixes as any other.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_em::{bits_for, comm::ProcessRank, scatter::Space};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Blocks {
    /// The greatest rank.
    pub samples: u64,
    /// A block has `1 << bits` ranks.
    pub bits: usize,
    pub processes: u64,
}

impl Blocks {
    /// The number of blocks that `owner` has.
    fn owned_by(&self, owner: u64) -> u64 {
        ((self.samples >> self.bits) + 1).saturating_sub(owner).div_ceil(self.processes)
    }

    /// The indices that `owner` has in the scatter of the phrases.
    pub fn space(&self, owner: ProcessRank) -> Space {
        Space {
            index_bits: bits_for(self.owned_by(0)) + self.bits,
            len: self.owned_by(owner.index() as u64) << self.bits,
            unit_bits: 0,
        }
    }

    /// The address of `rank`, in a space whose indices have `index_bits` bits.
    #[inline(always)]
    pub(super) fn address(&self, rank: u64, index_bits: usize) -> u64 {
        if self.processes == 1 {
            return rank;
        }
        let block = rank >> self.bits;
        let index = (block / self.processes) << self.bits | (rank % (1 << self.bits));
        (block % self.processes) << index_bits | index
    }

    /// The ranks at some `indices` of `owner`, which lie in one block. The range may be empty.
    pub(super) fn ranks(&self, owner: ProcessRank, indices: &Range<u64>) -> Range<u64> {
        let block = (indices.start >> self.bits) * self.processes + owner.index() as u64;
        let start = block << self.bits | (indices.start % (1 << self.bits));
        start..(start + indices.end - indices.start).min(self.samples + 1).max(start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_across_every_wide_boundary_have_their_own_addresses() {
        for processes in [1, 3, 6144] {
            let blocks = Blocks { samples: 1 << 46, bits: 17, processes };
            for rank in [31, 32, 40, 46].map(|bits| [(1 << bits) - 1, 1 << bits]).concat() {
                let index_bits = blocks.space(ProcessRank::ROOT).index_bits;
                let address = blocks.address(rank, index_bits);
                let owner = ProcessRank::new((address >> index_bits) as usize);
                let index = address % (1 << index_bits);
                assert!((owner.index() as u64) < processes && index < blocks.space(owner).len);
                assert_eq!(blocks.ranks(owner, &(index..index + 1)), rank..rank + 1);
            }
        }
    }
}
