//! The records of samples, and of single suffixes. In each, the key takes all the bits that the other fields leave. The
//! **label** says which sample or suffix a record stands for. It is stored complemented, written
//! `~` below, so that the later of two positions has the smaller record.

use sufflux_em::sort::{Order, Prefix, Ties, prefix_mask, range_mask};

use super::{
    cuts::{CutKey, cut_bits, longest_cut_key},
    endings::{ENDING_BITS, SuffixEnding},
    field::Field,
};
use crate::{
    level::Level,
    sample::narrow,
    text::{LEAST_OVERLAP, Text},
};

/// The most symbols in a key.
pub const LONGEST_KEY: usize = LEAST_OVERLAP / 2;
/// The fewest words in a record. The fields after the ranks are written as the last two words.
const LEAST_WIDTH: usize = 2;

/// The bits of a residue. They suffice for the period of the largest cover.
const RESIDUE_BITS: usize = 6;

/// The words of a record, and the symbols of its key.
pub struct RecordSize {
    pub width: usize,
    pub key_symbols: usize,
}

impl RecordSize {
    /// The smallest record that holds `other_bits` and a key of at least `least_symbols`. The key
    /// then grows to fill the record.
    pub fn new(least_symbols: usize, symbol_bits: usize, other_bits: usize) -> Self {
        let width = (least_symbols * symbol_bits + other_bits).div_ceil(64).max(LEAST_WIDTH);
        Self { width, key_symbols: ((width * 64 - other_bits) / symbol_bits).min(LONGEST_KEY) }
    }

    /// Like `new`, with a field for the key's cut if `has_cut`.
    pub fn with_cut(
        least_symbols: usize,
        symbol_bits: usize,
        other_bits: usize,
        has_cut: bool,
    ) -> Self {
        if !has_cut {
            return Self::new(least_symbols, symbol_bits, other_bits);
        }
        let cut_bits = cut_bits(least_symbols);
        let size = Self::new(least_symbols, symbol_bits, other_bits + cut_bits);
        Self {
            key_symbols: size.key_symbols.min(longest_cut_key(cut_bits)).min(LONGEST_KEY - 1),
            ..size
        }
    }
}

/// The record of a sample, for the sort that names it. Its label is the sample's address.
///
/// ```text
/// ┌─────┬───┬────────┬────────┐
/// │ key │ 0 │ ending │ ~label │
/// └─────┴───┴────────┴────────┘
/// ```
///
/// In a narrow text, the key is the first symbol's full code and then the narrow key of the suffix
/// after it:
///
/// ```text
/// ┌──────────────┬────────────┬───┬─────┬────────┬────────┐
/// │ first symbol │ narrow key │ 0 │ cut │ ending │ ~label │
/// └──────────────┴────────────┴───┴─────┴────────┴────────┘
/// ```
pub struct SampleFormat {
    pub width: usize,
    pub key_symbols: usize,
    pub key: Prefix,
    pub cut: Option<CutKey>,
    pub label: Field,
}

impl SampleFormat {
    pub fn new(level: &Level) -> Self {
        let Level { text, sample, .. } = level;
        let label_bits = sample.addresses(text).bits();
        let RecordSize { width, key_symbols } =
            Self::size(text, sample.narrow().is_some(), sample.reach(), label_bits);
        let cut = sample.narrow().map(|narrow| {
            CutKey::new(narrow, width, text.bits, key_symbols - 1, ENDING_BITS + label_bits)
        });
        let key_bits = text.bits + (key_symbols - 1) * level.key_text().bits;
        Self {
            width,
            key_symbols,
            key: Prefix::new(key_bits),
            cut,
            label: Field::new(width, 0, label_bits),
        }
    }

    /// The smallest record for the samples of `text`, if a key needs its first symbol and `reach` more.
    pub(crate) fn size(
        text: &Text,
        is_narrow: bool,
        reach: usize,
        label_bits: usize,
    ) -> RecordSize {
        let tail = ENDING_BITS + label_bits;
        if !is_narrow {
            return RecordSize::new(reach + 1, text.bits, tail);
        }
        let size = RecordSize::with_cut(reach, narrow::BITS, text.bits + tail, true);
        RecordSize { key_symbols: 1 + size.key_symbols, ..size }
    }

    pub fn order(&self) -> Order<'static> {
        let key_bits = self.width * 64 - self.label.bits as usize;
        Order { shape: self.label.shape(self.width), key_bits, ties: None, family_bits: key_bits }
    }
}

/// The record of a suffix, for a last sort that does not induce.
///
/// ```text
/// ┌─────┬────────┬───┬─────┬───────┬─────────┬────────┬───────────┐
/// │ key │ ending │ 0 │ cut │ ranks │ residue │ ~label │ preceding │
/// └─────┴────────┴───┴─────┴───────┴─────────┴────────┴───────────┘
/// ```
///
/// | field | present | holds |
/// |---|---|---|
/// | ending | if minimizers skip runs | one bit, which joins the key's last ten: see `endings` |
/// | cut | in a narrow text | where a rare symbol ends the key: see `cuts` |
/// | ranks | always | the rank of the next sample of each class |
/// | residue | with a cover | the position modulo the cover's period |
/// | preceding | at the top level | the symbol before the suffix |
pub struct SuffixFormat {
    pub width: usize,
    pub key_symbols: usize,
    pub key: Prefix,
    pub ending: Option<SuffixEnding>,
    pub cut: Option<CutKey>,
    /// The number of bits before the ranks.
    pub ranks_start: usize,
    /// For each word of a record, the bits that belong to the ranks.
    pub rank_masks: Vec<u64>,
    pub rank_bits: usize,
    pub label: Field,
    pub preceding: Field,
    /// The bits of a symbol in the key.
    pub symbol_bits: usize,
    reduced: bool,
}

impl SuffixFormat {
    /// The most words of a record that has an ending. Such a record has one rank, and a key of a
    /// few words.
    pub(crate) const WIDEST_WITH_ENDING: usize = 8;

    pub fn new(level: &Level) -> Self {
        let Level { text, sample, .. } = level;
        let rank_bits = sample.rank_bits();
        let preceding_bits = text.preceding_bits();
        let tail = sample.cover().map_or(0, |_| RESIDUE_BITS) + text.label_bits + preceding_bits;
        let ranks = sample.classes() * rank_bits;
        let has_ending = sample.skips_runs();
        let symbol_bits = level.key_text().bits;
        let others = ranks + tail + usize::from(has_ending) * SuffixEnding::EXTRA_BITS;
        let RecordSize { width, key_symbols } =
            RecordSize::with_cut(sample.reach(), symbol_bits, others, sample.narrow().is_some());
        let key_symbols = if has_ending { sample.reach() } else { key_symbols };
        let ranks_start = width * 64 - tail - ranks;
        let rank_mask = |word| range_mask(ranks_start..ranks_start + ranks, word);
        Self {
            width,
            key_symbols,
            key: Prefix::new(key_symbols * symbol_bits),
            cut: sample
                .narrow()
                .map(|narrow| CutKey::new(narrow, width, 0, key_symbols, ranks + tail)),
            ending: has_ending
                .then(|| SuffixEnding::new(width, key_symbols * symbol_bits, symbol_bits)),
            ranks_start,
            rank_masks: (0..width).map(rank_mask).collect(),
            rank_bits,
            label: Field::new(width, preceding_bits, text.label_bits),
            preceding: Field::new(width, 0, preceding_bits),
            symbol_bits,
            reduced: text.reduced,
        }
    }

    /// The bits of a record's first word that come unchanged from the text.
    pub(crate) fn plain_mask(&self) -> u64 {
        self.ending.map_or(self.key.mask(0), |ending| prefix_mask(ending.prefix_bits, 0))
    }

    pub fn rank(&self, index: usize) -> Field {
        let after = self.width * 64 - self.ranks_start - (index + 1) * self.rank_bits;
        Field::new(self.width, after, self.rank_bits)
    }

    pub(crate) fn residue(&self) -> Field {
        Field::new(self.width, (self.label.bits + self.preceding.bits) as usize, RESIDUE_BITS)
    }

    /// The order of the records. With minimizers there are no `ties`, and records compare as plain
    /// numbers. In a reduced text, the suffixes that begin with the same name form a family.
    pub fn order<'a>(&self, ties: Option<&'a dyn Ties>) -> Order<'a> {
        let key_bits = ties.map_or(self.width * 64, |_| self.key_symbols * self.symbol_bits);
        let family_bits = if self.reduced { self.symbol_bits } else { 0 };
        Order { shape: self.label.shape(self.width), key_bits, ties, family_bits }
    }
}
