//! The record of a **group**: suffixes that have the same key, and are neighbours in the array.
//!
//! ```text
//! │◄─ string ─►│◄───── a word ─────►│◄─ a word ──►│
//! ┌────────┬───┬───┬────────┬───────┬───┬─────────┐
//! │ key    │ 0 │ 0 │ side   │ order │ 0 │ rows: 8 │
//! └────────┴───┴───┴────────┴───────┴───┴─────────┘
//! ```
//!
//! A key ends with its sample's root, so no key is a proper prefix of another. The **order** is a
//! rank that sorts the groups with equal keys. The **side** comes before it, and is the same for
//! nearly all groups. If the longest key has `s` symbols, and `b` come before a [`Cut`]:
//!
//! | side | the key is |
//! |---|---|
//! | `2b` | cut by the end of the text, and padded with zeros |
//! | `2b + 1` | cut by a rare symbol, and padded with zeros |
//! | `2s` | not cut, and no run |
//! | `2s + ending` | a run: see `sample::runs` |
//! | `3s + ENDINGS − b` | cut by a rare symbol, and padded with ones: see `cuts` |
//!
//! The record's tail has an item for each of the group's rows: the label, above the preceding symbol.

use sufflux_em::{
    scratch::Shape,
    sort::{Order, range_mask},
};

use super::phrase::{Cut, DEPTH_BITS, Phrase};
use crate::{level::Level, sample::minimizer::Minimizer, text::bits};

/// The endings of runs are less than this number.
const ENDINGS: usize = 1 << DEPTH_BITS;
const ORDER_BITS: usize = 52;

/// Buffers must hold the largest group. So a group may have one row for this many words of a worker's
/// share, and at least `LEAST_MOST_ROWS`.
const SHARE_FOR_A_ROW: usize = 512;
const LEAST_MOST_ROWS: usize = 16;

/// The most words of a record.
pub const WIDEST_GROUP: usize = 8;

#[derive(Clone, Copy)]
pub struct GroupFormat {
    pub minimizer: Minimizer,
    pub width: usize,
    /// The symbols of the longest key.
    pub key_symbols: usize,
    /// The bits of a symbol in a key.
    pub symbol_bits: usize,
    pub label_bits: usize,
    pub preceding_bits: usize,
    /// The most rows in a group. A larger group is cut into several.
    pub most_rows: usize,
    pub reduced: bool,
}

impl GroupFormat {
    /// `share` is the least words of the budget that any worker has.
    pub fn new(level: &Level, minimizer: Minimizer, share: usize) -> Self {
        let key_symbols = minimizer.reach();
        let symbol_bits = level.key_text().bits;
        let width = bits::words_for(key_symbols, symbol_bits) + Shape::NUMBER_WORDS;
        assert!(width <= WIDEST_GROUP && 2 * minimizer.far < ENDINGS);
        Self {
            minimizer,
            width,
            key_symbols,
            symbol_bits,
            label_bits: level.text.label_bits,
            preceding_bits: level.text.preceding_bits(),
            most_rows: (share / SHARE_FOR_A_ROW).clamp(LEAST_MOST_ROWS, Shape::MOST_ITEMS),
            reduced: level.text.reduced,
        }
    }

    /// The symbols before its first position that a phrase's tail has.
    #[inline(always)]
    pub(crate) fn lead(&self) -> usize {
        usize::from(!self.reduced)
    }

    #[inline(always)]
    pub fn item_bits(&self) -> usize {
        self.label_bits + self.preceding_bits
    }

    /// The order of the records. In a reduced text, the suffixes that begin with the same name form
    /// a family.
    pub fn order(&self) -> Order<'static> {
        let shape = Shape {
            has_string: true,
            item_bits: self.item_bits(),
            most_items: self.most_rows,
            ..Shape::plain(self.width)
        };
        let family_bits = if self.reduced { self.symbol_bits } else { 0 };
        Order { shape, key_bits: 64 * (self.width - 1), ties: None, family_bits }
    }

    /// Writes the key and the side of the suffix at `depth` of `phrase`. `key` is a record without
    /// its last word, and gets 0 as its order.
    #[inline(always)]
    pub(crate) fn put_key(&self, symbols: &[u64], phrase: &Phrase, depth: usize, key: &mut [u64]) {
        let (side, string) = key.split_last_mut().expect("a record has numbers");
        let start = phrase.sample_at as usize - depth * self.symbol_bits;
        let len = self.key_symbols.min(depth + phrase.form.root()) * self.symbol_bits;
        bits::read_words(symbols, start, len, string);
        let is_plain = phrase.form.is_plain() && depth < self.minimizer.window;
        let value =
            if is_plain { 2 * self.key_symbols } else { self.side(symbols, phrase, depth, string) };
        *side = (value as u64) << ORDER_BITS;
    }

    /// The side of a key that may be cut or a run. Pads the key's `string` with ones if need be.
    #[inline(always)]
    fn side(&self, symbols: &[u64], phrase: &Phrase, depth: usize, string: &mut [u64]) -> usize {
        let Minimizer { window, gram, far, .. } = self.minimizer;
        let Self { key_symbols, symbol_bits, .. } = *self;
        let form = phrase.form;
        let uncut = 2 * key_symbols;
        if depth >= window {
            // The sample's k-gram ends in the first symbol after the run.
            let symbol = |index: usize| {
                bits::short_at(symbols, phrase.sample_at as usize + index * symbol_bits)
                    >> (64 - symbol_bits)
            };
            let is_above = form.root() == gram && form.cut() == Some(Cut::Above);
            let rises = symbol(gram - 1) + u64::from(is_above) > symbol(0);
            let length = depth + gram - 1;
            return uncut + if rises { 2 * far - length } else { length };
        }
        let before = depth + form.root() - 1;
        match form.cut().filter(|_| before < key_symbols) {
            None => uncut + if form.is_in_run() { far } else { 0 },
            Some(Cut::EndOfText) => 2 * before,
            Some(Cut::Below) => 2 * before + 1,
            Some(Cut::Above) => {
                let padding = (before + 1) * symbol_bits..key_symbols * symbol_bits;
                for (word, to) in string.iter_mut().enumerate() {
                    *to |= range_mask(padding.clone(), word);
                }
                3 * key_symbols + ENDINGS - before
            }
        }
    }

    /// Whether two records have the same key and the same side. Only their first `words` words are
    /// read, which must be all but the last.
    #[inline(always)]
    pub(crate) fn have_same_key(a: &[u64], b: &[u64], words: usize) -> bool {
        let differences =
            (0..words - 1).fold(0, |differences, word| differences | a[word] ^ b[word]);
        differences | (a[words - 1] ^ b[words - 1]) >> ORDER_BITS == 0
    }
}
