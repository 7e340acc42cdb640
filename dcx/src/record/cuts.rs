//! Keys that are **cut** at a rare symbol of a narrow text, or at the end of that text.
//!
//! A rare symbol is either greater than some common symbol, or less than all four. In the first
//! case, the key has the code of the next smaller common symbol and then only ones. That puts the
//! key after all keys that go on with that common symbol. In the second case, the key goes on with
//! only zeros, which puts it before all keys that go on with a common symbol.
//!
//! A field after the key orders the keys that are still equal. For a key of `s` symbols, of which
//! `b` come before the cut:
//!
//! | field | the key is |
//! |---|---|
//! | `2b` | cut by the end of the text, and padded with zeros |
//! | `2b + 1` | cut by a rare symbol, and padded with zeros |
//! | `2s` | not cut |
//! | `3s − b` | cut by a rare symbol, and padded with ones |
//!
//! Equal fields mean equal cuts. The samples of such suffixes lie no later than the cut, so their
//! ranks decide the rest.

use sufflux_em::{bits_for, sort::range_mask};

use super::field::Field;
use crate::sample::narrow::{self, Narrow, RareRun};

/// The fewest bits of the field.
const LEAST_CUT_BITS: usize = 7;

/// The bits of the field that says where a key is cut, if the key has at least `symbols` symbols.
pub fn cut_bits(symbols: usize) -> usize {
    bits_for(3 * symbols as u64).max(LEAST_CUT_BITS)
}

/// The most symbols in a key whose field has `cut_bits` bits. The field needs three values for each
/// symbol, and one for a key that is not cut.
pub fn longest_cut_key(cut_bits: usize) -> usize {
    ((1 << cut_bits) - 1) / 3
}

/// Where a record has its narrow key, and the field for that key's cut.
#[derive(Clone, Copy)]
pub struct CutKey {
    pub narrow: Narrow,
    /// The bits of a record before the key.
    start: usize,
    /// The length of the key.
    pub symbols: usize,
    field: Field,
}

impl CutKey {
    /// For records of `width` words, with a key of `symbols` from bit `start` on. `after` bits
    /// follow the field.
    pub fn new(narrow: Narrow, width: usize, start: usize, symbols: usize, after: usize) -> Self {
        Self { narrow, start, symbols, field: Field::new(width, after, cut_bits(symbols)) }
    }

    /// The field's value for a key that is not cut.
    #[inline(always)]
    fn whole(&self) -> u64 {
        2 * self.symbols as u64
    }

    /// Marks the key of `record` as not cut. The field must still be 0.
    #[inline(always)]
    pub fn mark_whole(&self, record: &mut [u64]) {
        self.field.put(record, self.whole());
    }

    /// Cuts the key of `record`, which begins at `index` of the block. `run` must reach into the
    /// key.
    #[inline(always)]
    pub fn cut(&self, record: &mut [u64], index: usize, run: RareRun) {
        let before = run.start.saturating_sub(index);
        let is_above = self.narrow.is_above(run);
        let kept = self.start + narrow::BITS * (before + 1);
        let end = self.start + narrow::BITS * self.symbols;
        for (number, word) in record.iter_mut().enumerate() {
            let padding = range_mask(kept..end, number);
            *word = if is_above { *word | padding } else { *word & !padding };
        }
        let value = if is_above {
            3 * self.symbols - before
        } else {
            2 * before + usize::from(run.code.is_some())
        };
        self.field.set(record, value as u64);
    }

    /// How the suffix of `record` compares with a suffix that has the same key bits and no cut.
    #[inline(always)]
    pub fn side(&self, record: &[u64]) -> std::cmp::Ordering {
        self.field.get(record).cmp(&self.whole())
    }

    /// Whether two records have the same field: their keys are cut alike, or neither is cut.
    #[inline(always)]
    pub fn is_alike(&self, a: &[u64], b: &[u64]) -> bool {
        self.field.get(a) == self.field.get(b)
    }

    /// The number of symbols before the cut of a record's key, or the key's length if it is not
    /// cut.
    #[inline(always)]
    pub fn uncut(&self, record: &[u64]) -> u64 {
        let value = self.field.get(record);
        if value > self.whole() { 3 * self.symbols as u64 - value } else { value / 2 }
    }
}
