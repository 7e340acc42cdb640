//! The symbols that occur in a text, numbered in order so that they pack into few bits.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::{bits, encoding::Encoding};

/// 2^32 divided by the golden ratio, which spreads consecutive numbers evenly.
const HASH_FACTOR: u32 = 0x9E37_79B1;
/// A table that is a third full seldom needs a second probe.
const SLOTS_FOR_A_SYMBOL: usize = 3;
const EMPTY_SLOT: u32 = u32::MAX;

/// The slot where a hash table of `slots` slots first looks for `symbol`.
#[inline(always)]
pub fn first_slot(symbol: u32, slots: usize) -> usize {
    ((u64::from(symbol.wrapping_mul(HASH_FACTOR)) * slots as u64) >> 32) as usize
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Alphabet {
    /// The symbols, ascending. A symbol's code is its index.
    #[serde(with = "crate::text::compact")]
    symbols: Vec<u32>,
    /// State of version 1 may lack this field, and then has bytes.
    #[serde(default)]
    pub encoding: Encoding,
    /// A hash table of the tokens' codes, with linear probing. It is built on first use.
    #[serde(skip)]
    table: OnceLock<Vec<u32>>,
}

impl Alphabet {
    pub fn new(symbols: Vec<u32>, encoding: Encoding) -> Self {
        Self { symbols, encoding, table: OnceLock::new() }
    }

    #[inline]
    pub fn symbols(&self) -> &[u32] {
        &self.symbols
    }

    /// The bits of a code.
    pub fn bits(&self) -> usize {
        sufflux_em::bits_for(self.symbols.len().saturating_sub(1) as u64)
    }

    /// The code of each byte. A byte that is not in the alphabet gets 0, and the self-check then
    /// fails.
    pub fn byte_codes(&self) -> [u8; 256] {
        let mut codes = [0; 256];
        for (&symbol, code) in self.symbols.iter().zip(0..=u8::MAX) {
            codes[symbol as usize] = code;
        }
        codes
    }

    /// The slot of `table` that has the code of `symbol`, or else the empty slot where that code
    /// belongs.
    #[inline(always)]
    fn slot(&self, table: &[u32], symbol: u32) -> usize {
        let mut slot = first_slot(symbol, table.len());
        while self.symbols.get(table[slot] as usize).is_some_and(|&other| other != symbol) {
            slot = if slot + 1 == table.len() { 0 } else { slot + 1 };
        }
        slot
    }

    /// Returns a function that gives a token's code. A token that is not in the alphabet gets 0,
    /// and the self-check then fails.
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

    /// Packs the codes of the symbols in `bytes`, and returns how many words of `into` it used.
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
