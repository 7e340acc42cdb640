//! Keys that are **cut** at a rare symbol of a narrow text, or at its end.
//!
//! A rare symbol lies between two common ones, or below all. So a key has the code of the one below
//! it and then only ones, or else only zeros. That puts it after, or before, all keys that go on with
//! common symbols. A field after the key orders those that are then still equal. Equal fields mean
//! equal cuts, and the sample of such suffixes lies no later than the cut, so a rank does the rest.

use sufflux_em::sort::range_mask;

use super::field::Field;
use crate::sample::narrow::{self, Narrow, RareRun};

/// Of the field.
pub const CUT_BITS: usize = 7;
/// The field has three values for each symbol of a key, and one for no cut.
pub const LONGEST_CUT_KEY: usize = ((1 << CUT_BITS) - 1) / 3;

#[derive(Clone, Copy)]
pub struct CutKey {
    pub narrow: Narrow,
    /// The bits of a record before the key.
    start: usize,
    pub symbols: usize,
    field: Field,
}

impl CutKey {
    /// For records of `width` words, whose field has `after` bits behind it.
    pub fn new(narrow: Narrow, width: usize, start: usize, symbols: usize, after: usize) -> Self {
        assert!(symbols <= LONGEST_CUT_KEY);
        Self { narrow, start, symbols, field: Field::new(width, after, CUT_BITS) }
    }

    /// The field of a key that is not cut. Below it are the cuts with zeros, earliest first and the end
    /// of the text before a symbol. Above it are those with ones, latest first.
    #[inline(always)]
    fn whole(&self) -> u64 {
        2 * self.symbols as u64
    }

    /// Says that the key of a record, whose field is still 0, is not cut.
    #[inline(always)]
    pub fn mark_whole(&self, record: &mut [u64]) {
        self.field.put(record, self.whole());
    }

    /// Cuts the key that begins at an index of the block, at a run that reaches into it.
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

    /// Whether a record's key is less or greater than it looks, or neither as it is not cut.
    #[inline(always)]
    pub fn side(&self, record: &[u64]) -> std::cmp::Ordering {
        self.field.get(record).cmp(&self.whole())
    }

    #[inline(always)]
    pub fn is_alike(&self, a: &[u64], b: &[u64]) -> bool {
        self.field.get(a) == self.field.get(b)
    }

    /// The symbols before the cut of a record's key, or all.
    #[inline(always)]
    pub fn uncut(&self, record: &[u64]) -> u64 {
        let value = self.field.get(record);
        if value > self.whole() { 3 * self.symbols as u64 - value } else { value / 2 }
    }
}
