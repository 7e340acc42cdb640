//! The symbols that occur in a text, numbered in order so that they pack into few bits.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::{bits, encoding::Encoding};

/// 2^32 over the golden ratio, which spreads consecutive numbers evenly.
const HASH_FACTOR: u32 = 0x9E37_79B1;
/// A table that is a third full seldom needs a second probe.
const SLOTS_FOR_A_SYMBOL: usize = 3;
const EMPTY_SLOT: u32 = u32::MAX;

/// Where a hash table with so many slots looks for a symbol first.
#[inline(always)]
pub fn first_slot(symbol: u32, slots: usize) -> usize {
    ((u64::from(symbol.wrapping_mul(HASH_FACTOR)) * slots as u64) >> 32) as usize
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Alphabet {
    /// Ascending. A symbol's code is its index.
    #[serde(with = "crate::text::compact")]
    symbols: Vec<u32>,
    #[serde(default)]
    pub encoding: Encoding,
    /// For tokens: a hash table of codes, with linear probing.
    #[serde(skip)]
    table: OnceLock<Vec<u32>>,
}

impl Alphabet {
    pub fn new(symbols: Vec<u32>, encoding: Encoding) -> Self {
        Self { symbols, encoding, table: OnceLock::new() }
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
        for (&symbol, code) in self.symbols.iter().zip(0..=u8::MAX) {
            codes[symbol as usize] = code;
        }
        codes
    }

    /// The slot that has a symbol's code, or is empty.
    #[inline(always)]
    fn slot(&self, table: &[u32], symbol: u32) -> usize {
        let mut slot = first_slot(symbol, table.len());
        while self.symbols.get(table[slot] as usize).is_some_and(|&other| other != symbol) {
            slot = if slot + 1 == table.len() { 0 } else { slot + 1 };
        }
        slot
    }

    /// Gives a token's code. One that is not in the alphabet gets 0, which the self-check catches.
    pub fn coder(&self) -> impl Fn(u32) -> u32 {
        let table = self.table.get_or_init(|| {
            let mut table = vec![EMPTY_SLOT; SLOTS_FOR_A_SYMBOL * self.symbols.len() + 1];
            for (&symbol, code) in self.symbols.iter().zip(0..) {
                let slot = self.slot(&table, symbol);
                table[slot] = code;
            }
            table
        });
        |symbol| {
            Some(table[self.slot(table, symbol)]).filter(|&code| code != EMPTY_SLOT).unwrap_or(0)
        }
    }

    /// Packs symbols as their codes, and returns the words used.
    pub fn pack(&self, bytes: &[u8], into: &mut [u64]) -> usize {
        if self.encoding.bytes == 1 {
            return self.pack_bytes(bytes, into);
        }
        let code = self.coder();
        let codes = self.encoding.symbols(bytes).map(|symbol| code(symbol).into());
        bits::pack(codes, self.bits(), into)
    }

    fn pack_bytes(&self, bytes: &[u8], into: &mut [u64]) -> usize {
        let codes = self.byte_codes();
        let bits = self.bits();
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
