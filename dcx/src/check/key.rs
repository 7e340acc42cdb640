//! The randomly keyed hash whose sums decide the proof.

use serde::{Deserialize, Serialize};
use sufflux_em::cpu::{self, InstructionSet};

/// Stands for no position.
pub(super) const NONE: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct HashKey([u64; 4]);

impl HashKey {
    /// Draws a key from the operating system's entropy, so that no text can be designed to fool the
    /// check.
    pub fn random() -> Self {
        use std::hash::{BuildHasher, RandomState};
        let state = RandomState::new();
        Self([0, 1, 2, 3].map(|word| state.hash_one(word) | 1))
    }

    /// Hashes the pair `(a, b)`. It uses only 64-bit products and shifts, which vector units have.
    #[inline(always)]
    pub(super) fn hash(&self, a: u64, b: u64) -> u64 {
        self.mix(self.first(a).wrapping_add(self.second(b)))
    }

    /// The product that stands for `a` as the first of a pair.
    #[inline(always)]
    pub(super) fn first(&self, a: u64) -> u64 {
        a.wrapping_mul(self.0[0])
    }

    /// The product that stands for `b` as the second of a pair.
    #[inline(always)]
    pub(super) fn second(&self, b: u64) -> u64 {
        b.wrapping_mul(self.0[1])
    }

    /// A sum of products whose hash is 0. Few rows need it.
    #[cold]
    pub(super) fn no_pair(&self) -> u64 {
        self.0[2]
    }

    /// The hash of the pair whose two products have this `sum`.
    #[inline(always)]
    pub(super) fn mix(&self, sum: u64) -> u64 {
        let sum = sum ^ self.0[2];
        let mixed = (sum ^ sum >> 32).wrapping_mul(self.0[3]);
        mixed ^ mixed >> 29
    }

    /// The sum of the hashes of each position with its symbol. `symbols` begins at position
    /// `start`.
    pub fn of_symbols<S: Copy + Into<u64>>(
        self,
        set: InstructionSet,
        start: u64,
        symbols: &[S],
    ) -> u64 {
        cpu::vectorised(
            set,
            #[inline(always)]
            move || {
                let mut sum = 0u64;
                for (index, &symbol) in symbols.iter().enumerate() {
                    sum = sum.wrapping_add(self.hash(start + index as u64, symbol.into()));
                }
                sum
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_gives_the_same_sums() {
        let key = HashKey::random();
        let symbols = [3u8, 1, 4, 1, 5, 9, 2, 6].repeat(50);
        let hashes =
            (1 << 40..).zip(&symbols).map(|(position, &symbol)| key.hash(position, symbol.into()));
        let plain = hashes.fold(0, u64::wrapping_add);
        for set in cpu::available() {
            assert_eq!(key.of_symbols(set, 1 << 40, &symbols), plain);
        }
    }
}
