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
        let sum = a.wrapping_mul(self.0[0]).wrapping_add(b.wrapping_mul(self.0[1])) ^ self.0[2];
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

    /// The sum of the hashes of the pairs `(firsts[i], seconds[i])`, except where the first is
    /// `NONE`.
    pub(super) fn of_pairs(self, set: InstructionSet, firsts: &[u64], seconds: &[u64]) -> u64 {
        cpu::vectorised(
            set,
            #[inline(always)]
            move || {
                let mut sum = 0u64;
                for (&a, &b) in firsts.iter().zip(seconds) {
                    sum = sum.wrapping_add(if a == NONE { 0 } else { self.hash(a, b) });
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
        let positions: Vec<u64> = (1 << 40..).take(symbols.len()).collect();
        let wide: Vec<u64> = symbols.iter().map(|&symbol| symbol.into()).collect();
        let plain = key.of_symbols(InstructionSet::Plain, 1 << 40, &symbols);
        for set in cpu::available() {
            assert_eq!(key.of_symbols(set, 1 << 40, &symbols), plain);
            assert_eq!(key.of_pairs(set, &positions, &wide), plain);
        }
    }
}
