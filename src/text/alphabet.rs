//! The symbols that occur in a text, numbered in order so that they pack into few bits.

use serde::{Deserialize, Serialize};

use super::bits;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Alphabet {
    /// Ascending. A symbol's code is its index.
    symbols: Vec<u32>,
}

impl Alphabet {
    pub fn new(symbols: impl IntoIterator<Item = u32>) -> Self {
        Self { symbols: symbols.into_iter().collect() }
    }

    pub fn symbols(&self) -> &[u32] {
        &self.symbols
    }

    pub fn bits(&self) -> usize {
        sufflux_em::bits_for(self.symbols.len().saturating_sub(1) as u64)
    }

    /// The code of each byte. One that is not in the alphabet gets 0, which the self-check catches.
    pub fn byte_codes(&self) -> [u8; 256] {
        let mut codes = [0; 256];
        self.symbols
            .iter()
            .zip(0..=u8::MAX)
            .for_each(|(&symbol, code)| codes[symbol as usize] = code);
        codes
    }

    /// Packs bytes as their codes, and returns the words used.
    pub fn pack(&self, bytes: &[u8], into: &mut [u64]) -> usize {
        let (codes, bits) = (self.byte_codes(), self.bits());
        // Eight symbols fill whole bytes.
        let (groups, rest) = bytes.as_chunks::<8>();
        let out: &mut [u8] = bytemuck::cast_slice_mut(into);
        let mut put = |index: usize, group: &[u8]| {
            let word =
                group.iter().fold(0, |word, &byte| word << bits | u64::from(codes[byte as usize]));
            let word = word.unbounded_shl((64 - group.len() * bits) as u32);
            out[index * bits..][..8].copy_from_slice(&word.to_be_bytes());
        };
        groups.iter().enumerate().for_each(|(index, group)| put(index, group));
        put(groups.len(), rest);
        let words = bits::words_for(bytes.len(), bits);
        out[(bytes.len() * bits).div_ceil(8)..words * 8].fill(0);
        words
    }
}
