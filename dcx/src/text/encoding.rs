//! How symbols are stored in a file, and how they are ordered.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Encoding {
    /// The bytes of a symbol: 1, 2 or 4.
    pub bytes: usize,
    /// Whether tokens are ordered by their bytes in the file's order, rather than as little-endian
    /// numbers.
    pub bytewise: bool,
}

impl Default for Encoding {
    fn default() -> Self {
        Self::numeric(1)
    }
}

impl Encoding {
    /// Symbols of `bytes` bytes each, ordered as numbers.
    #[inline]
    pub fn numeric(bytes: usize) -> Self {
        Self { bytes, bytewise: false }
    }

    /// The symbol that the bytes of `token` stand for. Symbols compare as numbers in either order.
    #[inline(always)]
    pub fn symbol(self, token: &[u8]) -> u32 {
        let number = match *token {
            [a, b] => u16::from_le_bytes([a, b]).into(),
            [a, b, c, d] => u32::from_le_bytes([a, b, c, d]),
            _ => token[0].into(),
        };
        self.reorder(number)
    }

    /// Converts a token's number to its symbol, or a symbol back to the number.
    #[inline(always)]
    pub fn reorder(self, value: u32) -> u32 {
        if self.bytewise { value.swap_bytes() >> (32 - 8 * self.bytes) } else { value }
    }

    #[inline]
    pub fn symbols(self, bytes: &[u8]) -> impl Iterator<Item = u32> {
        bytes.chunks_exact(self.bytes).map(move |token| self.symbol(token))
    }

    pub fn name(self) -> String {
        format!("u{}", 8 * self.bytes)
    }
}
