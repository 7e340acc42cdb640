//! The symbols that occur in a text, numbered in order so that they pack into few bits.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::bits;

/// How symbols lie in a file, and so how they are ordered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Encoding {
    /// 1, 2 or 4.
    pub bytes: usize,
    /// Whether tokens are ordered by their bytes as they lie, rather than as little-endian numbers.
    pub bytewise: bool,
}

impl Default for Encoding {
    fn default() -> Self {
        Self { bytes: 1, bytewise: false }
    }
}

impl Encoding {
    /// The symbol of a token's bytes.
    #[inline(always)]
    pub fn symbol(self, token: &[u8]) -> u32 {
        let number = match *token {
            [a, b] => u16::from_le_bytes([a, b]).into(),
            [a, b, c, d] => u32::from_le_bytes([a, b, c, d]),
            _ => token[0].into(),
        };
        self.turn(number)
    }

    /// From a token's number to its symbol, and back.
    #[inline(always)]
    pub fn turn(self, value: u32) -> u32 {
        if self.bytewise { value.swap_bytes() >> (32 - 8 * self.bytes) } else { value }
    }

    pub fn symbols(self, bytes: &[u8]) -> impl Iterator<Item = u32> {
        bytes.chunks_exact(self.bytes).map(move |token| self.symbol(token))
    }

    pub fn name(self) -> String {
        format!("u{}", 8 * self.bytes)
    }
}

/// Where a hash table with so many slots looks for a symbol first.
#[inline(always)]
pub fn first_slot(symbol: u32, slots: usize) -> usize {
    ((u64::from(symbol.wrapping_mul(0x9E37_79B1)) * slots as u64) >> 32) as usize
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
        self.symbols
            .iter()
            .zip(0..=u8::MAX)
            .for_each(|(&symbol, code)| codes[symbol as usize] = code);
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
            let mut table = vec![u32::MAX; 3 * self.symbols.len() + 1];
            for (&symbol, code) in self.symbols.iter().zip(0..) {
                let slot = self.slot(&table, symbol);
                table[slot] = code;
            }
            table
        });
        |symbol| Some(table[self.slot(table, symbol)]).filter(|&code| code != u32::MAX).unwrap_or(0)
    }

    /// Packs symbols as their codes, and returns the words used.
    pub fn pack(&self, bytes: &[u8], into: &mut [u64]) -> usize {
        if self.encoding.bytes == 1 {
            return self.pack_bytes(bytes, into);
        }
        let code = self.coder();
        bits::pack(
            self.encoding.symbols(bytes).map(|symbol| code(symbol).into()),
            self.bits(),
            into,
        )
    }

    fn pack_bytes(&self, bytes: &[u8], into: &mut [u64]) -> usize {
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
