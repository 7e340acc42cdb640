//! The walk to the left through a block's phrases, one depth after another.
//!
//! The walk keeps a list with an `item` for each phrase that reaches the current depth. The list is
//! in the order of the suffixes at that depth. At depth 0 that is the order of the ranks. A stable
//! partition by the symbol before each suffix gives the order at the next depth.
//!
//! Two neighbours have equal keys if their phrases have the same class, and the items agree in the
//! bits that have been used since the items were filled.

use sufflux_em::{Record, cpu};

use super::{
    item::{INDEX_BITS, LEFT_BITS, LEFT_SHIFT, filled, index_of},
    partition::{Digit, MOST_DIGIT_BITS, SPARE_ITEMS},
};
use crate::{
    record::{group::GroupFormat, phrase::Phrase},
    text::bits,
};

/// What an item's phrase needs is prefetched this many items ahead, and its symbols half as many.
const PREFETCH_ITEMS: usize = 24;

/// The words of a walk's lists, for up to `phrases` phrases: two lists of items, and half a word for
/// each item's place in a partition.
pub fn list_words(phrases: usize) -> usize {
    5 * (phrases + SPARE_ITEMS).div_ceil(2)
}

pub struct Walk<'a> {
    format: &'a GroupFormat,
    /// The rank from which the phrases' ranks count.
    pub first_rank: u64,
    pub phrases: &'a mut [Phrase],
    pub symbols: &'a [u64],
    items: &'a mut [u64],
    spare: &'a mut [u64],
    places: &'a mut [u32],
    len: usize,
    pub depth: usize,
    /// The bits of symbols that the walk has passed, and how many of those since the items were
    /// filled.
    passed: usize,
    used: usize,
}

impl<'a> Walk<'a> {
    /// Begins at depth 0. The first `len` words of `lists` are the indices of the phrases in the order
    /// of their ranks. Each phrase has its greatest depth in place of its class.
    pub fn begin(
        format: &'a GroupFormat,
        first_rank: u64,
        phrases: &'a mut [Phrase],
        symbols: &'a [u64],
        lists: &'a mut [u64],
        len: usize,
    ) -> Self {
        let (lists, places) = lists.split_at_mut(lists.len() / 5 * 4);
        let (items, spare) = lists.split_at_mut(lists.len() / 2);
        let places = bytemuck::cast_slice_mut(places);
        let symbol_bits = format.symbol_bits;
        let (listed, all) = (&mut items[..len], &mut *phrases);
        cpu::tuned(
            #[inline(always)]
            move || {
                let mut before = Phrase::default();
                let mut before_word = 0;
                let mut class = 0;
                for item in listed {
                    let index = *item as usize;
                    if let Some(later) = all.get(index + PREFETCH_ITEMS) {
                        cpu::prefetch(symbols, later.sample_at as usize / 64);
                    }
                    let phrase = &mut all[index];
                    let at = phrase.sample_at as usize;
                    let root = phrase.form.root() * symbol_bits;
                    let word = bits::short_at(symbols, at);
                    let mut is_alike = phrase.form.is_alike(before.form)
                        & ((word ^ before_word) >> (64 - root.min(bits::MOST_PACKED)) == 0);
                    if root > bits::MOST_PACKED && is_alike {
                        is_alike = bits::are_equal(symbols, at, before.sample_at as usize, root);
                    }
                    class += u32::from(!is_alike);
                    *item = filled(*item | u64::from(phrase.class) << INDEX_BITS, symbols, at);
                    phrase.class = class;
                    (before, before_word) = (*phrase, word);
                }
            },
        );
        Self {
            format,
            first_rank,
            phrases,
            symbols,
            items,
            spare,
            places,
            len,
            depth: 0,
            passed: 0,
            used: 0,
        }
    }

    /// The items, in the order of their suffixes.
    #[inline(always)]
    pub fn items(&self) -> &[u64] {
        &self.items[..self.len]
    }

    /// The bits in which two items of the same class must agree for their keys to be equal.
    #[inline(always)]
    pub fn used_mask(&self) -> u64 {
        ((1 << self.used) - 1) << LEFT_SHIFT
    }

    /// An item, shifted right by this much, ends in the symbol before its suffix. That holds for
    /// symbols of up to 32 bits.
    #[inline(always)]
    pub fn preceding_shift(&self) -> usize {
        (LEFT_SHIFT + self.used).min(63)
    }

    /// Moves on to the next depth.
    pub fn step(&mut self) {
        let mut left = self.format.symbol_bits;
        while left > 0 {
            let digit_bits = left.div_ceil(left.div_ceil(MOST_DIGIT_BITS));
            self.fill_for(digit_bits);
            self.partition(digit_bits);
            left -= digit_bits;
        }
        self.depth += 1;
        self.fill_for(self.format.symbol_bits.min(LEFT_BITS));
    }

    /// Partitions the items stably by their next `digit_bits` bits, and drops those whose phrases end
    /// at this depth.
    fn partition(&mut self, digit_bits: usize) {
        let digit =
            Digit { shift: LEFT_SHIFT + self.used, bits: digit_bits, depth: self.depth as u32 };
        self.len = digit.partition(&self.items[..self.len], self.places, self.spare);
        std::mem::swap(&mut self.items, &mut self.spare);
        self.passed += digit_bits;
        self.used += digit_bits;
    }

    /// Fills the items again unless they have `wanted` unused bits. The classes take up what the used
    /// bits have told apart.
    fn fill_for(&mut self, wanted: usize) {
        if self.used + wanted <= LEFT_BITS {
            return;
        }
        let mask = self.used_mask();
        let (phrases, symbols, passed) = (&mut *self.phrases, self.symbols, self.passed);
        let items = &mut self.items[..self.len];
        cpu::tuned(
            #[inline(always)]
            move || {
                let (mut before, mut before_class) = (0, u32::MAX);
                let mut class = 0;
                for at in 0..items.len() {
                    if let Some(&later) = items.get(at + PREFETCH_ITEMS) {
                        cpu::prefetch(
                            Phrase::words_of(phrases),
                            index_of(later) * Phrase::WIDTH + 1,
                        );
                        let sooner = &phrases[index_of(items[at + PREFETCH_ITEMS / 2])];
                        cpu::prefetch(symbols, (sooner.sample_at as usize - passed) / 64);
                    }
                    let item = items[at];
                    let phrase = &mut phrases[index_of(item)];
                    class +=
                        u32::from(((item ^ before) & mask != 0) | (phrase.class != before_class));
                    (before, before_class) = (item, phrase.class);
                    phrase.class = class;
                    items[at] = filled(item, symbols, phrase.sample_at as usize - passed);
                }
            },
        );
        self.used = 0;
    }
}
