//! The first symbols of a suffix or a pattern, as numbers that compare as the array sorts.

use sufflux_dcx::text::Encoding;
use sufflux_em::Result;

use super::sequence::{Comparison, Stretch};

pub const HEAD_WORDS: usize = 3;
const HEAD_BYTES: usize = 8 * HEAD_WORDS;

/// The first 24 bytes of a sequence, in big-endian words. A shorter sequence is padded with zeros.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Head(pub [u64; HEAD_WORDS]);

impl Head {
    pub const LEAST: Self = Self([u64::MIN; HEAD_WORDS]);
    pub const GREATEST: Self = Self([u64::MAX; HEAD_WORDS]);

    /// The number of symbols in a head.
    #[inline(always)]
    pub fn symbols(encoding: Encoding) -> u64 {
        HEAD_BYTES as u64 >> encoding.bytes.ilog2()
    }

    #[inline(always)]
    pub fn of(stretch: Stretch, encoding: Encoding) -> Result<Self> {
        let count = stretch.len.min(Self::symbols(encoding)) as usize;
        let mut buffer = [0; HEAD_BYTES];
        let symbols = stretch.sequence.get(stretch.start, count, &mut buffer)?;
        let mut bytes = symbols.try_into().unwrap_or_else(|_| {
            let mut padded = [0; HEAD_BYTES];
            padded[..symbols.len()].copy_from_slice(symbols);
            padded
        });
        if encoding.bytes > 1 && !encoding.bytewise {
            bytes.chunks_exact_mut(encoding.bytes).for_each(<[u8]>::reverse);
        }
        Ok(Self(bytemuck::cast::<_, [[u8; 8]; HEAD_WORDS]>(bytes).map(u64::from_be_bytes)))
    }

    #[inline(always)]
    pub fn compare(&self, other: &Self, encoding: Encoding) -> Comparison {
        let word = (0..HEAD_WORDS - 1).find(|&word| self.0[word] != other.0[word]);
        let word = word.unwrap_or(HEAD_WORDS - 1);
        let (one, other) = (self.0[word], other.0[word]);
        let equal_bytes = 8 * word as u64 + u64::from((one ^ other).leading_zeros() / 8);
        Comparison { shared: equal_bytes >> encoding.bytes.ilog2(), order: one.cmp(&other) }
    }
}
