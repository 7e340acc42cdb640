//! Which minimizers a level tries, and whether it keeps them.

use std::ops::{Range, RangeInclusive};

use sufflux_em::{bits_for, comm::ProcessRank};

use super::{
    planner::{Planner, Sampler},
    scratch_bound::narrow_marks_bytes,
};
use crate::{
    level::Level,
    record::{
        endings::SuffixEnding,
        format::{LONGEST_KEY, RecordSize, SampleFormat},
    },
    sample::{Novelty, Triggers, minimizer::Minimizer, narrow, runs, scheme::Sample},
    sort_io::sink::SinkWants,
    text::Text,
};

/// The greatest share of the positions that may be minimizers. The recursion must shrink by a
/// constant factor.
const DENSEST: f64 = 0.5;
/// The greatest share if the user has asked for minimizers.
const DENSEST_ON_REQUEST: f64 = 0.7;

/// A text with a higher long novelty hardly repeats. Few of its samples need the recursion, so they are
/// cheap, and dense samples make fewer groups.
const HIGH_NOVELTY: f64 = 0.6;
/// A text with a lower long novelty has few groups, however long its phrases are.
const LOW_NOVELTY: f64 = 0.08;
/// If both its short and its long novelty are higher than these, most of a text's groups would have one
/// row. That is so for proteins. A reduced text's phrases are as long as its long grams.
const MOST_SHORT_NOVELTY: f64 = 0.6;
const MOST_LONG_NOVELTY: f64 = 0.45;
/// With this many bytes of memory for each base, a genome's records need no spill, and the scans of its
/// resident text cost less than walks would.
const RESCANNED_BASE_BYTES: f64 = 1.6;
/// With this many times the packed text in memory, any other text and its ranks stay resident beside
/// waves of records. Phrases are larger, and would leave room only for many small waves, or none.
const RESCANNED_TEXTS: Range<f64> = 2.4..4.6;
/// Ranks do not shrink with the symbols, so for `RESCANNED_TEXTS` a symbol counts as at least this wide.
const LEAST_COUNTED_BITS: usize = 7;

/// The groups for each suffix: of most texts, of tokens and names, and of a text with a low novelty.
const USUAL_GROUPS: f64 = 0.22;
const WIDE_SYMBOL_GROUPS: f64 = 0.4;
const FEW_GROUPS: f64 = 0.05;

/// The minimizers that a level tries.
#[derive(Clone, Copy)]
pub struct Candidate {
    /// If the level induces, it has random triggers, which an excerpt can improve on.
    pub minimizer: Minimizer,
    /// The mean distance from one trigger to the next, if the level induces.
    pub spacing: Option<f64>,
    /// A generous guess at the groups for each suffix.
    pub groups: f64,
}

/// The lengths that were measured to be fastest.
struct Lengths {
    /// The symbols in the longest key. The key grows within this range to fill a record.
    key: RangeInclusive<usize>,
    /// The symbols in a k-gram.
    gram: usize,
    spacing: Option<f64>,
}

/// A sample's own key is one symbol longer than the longest key of a suffix.
const LONGEST: usize = LONGEST_KEY - 1;

impl Lengths {
    /// A key holds about two phrases, so that few windows lack a trigger. K-grams are as short as still
    /// leaves many to choose the triggers from.
    fn for_induction(symbol_bits: usize, is_reduced: bool, novelty: f64) -> Self {
        let lengths = |key, gram, spacing| Self { key, gram, spacing: Some(spacing) };
        match (symbol_bits, novelty) {
            _ if is_reduced => lengths(7..=8, 1, 6.0),
            (17.., _) => lengths(7..=8, 1, 5.0),
            (1, _) => lengths(LONGEST..=LONGEST, 8, 20.0),
            (2, HIGH_NOVELTY..) => lengths(28..=32, 4, 9.0),
            (2, LOW_NOVELTY..) => lengths(32..=LONGEST, 4, 14.0),
            (2, _) => lengths(56..=LONGEST, 5, 28.0),
            (3..=4, LOW_NOVELTY..) => lengths(18..=32, 3, 9.0),
            (3..=4, _) => lengths(34..=48, 3, 20.0),
            (5..=8, HIGH_NOVELTY..) => lengths(15..=24, 2, 9.0),
            (5..=8, LOW_NOVELTY..) => lengths(21..=24, 2, 10.0),
            (5..=8, _) => lengths(24..=32, 2, 16.0),
            (_, _) => lengths(7..=12, 2, 5.0),
        }
    }

    /// Long keys make the samples sparse. K-grams are long enough to be mostly distinct in a window.
    fn for_records(symbol_bits: usize, is_reduced: bool) -> Self {
        let (least_key, gram) = match symbol_bits {
            _ if is_reduced => (5, 1),
            1 => (24, 10),
            2 => (24, 5),
            3..=4 => (20, 5),
            5..=8 => (14, 3),
            9..=16 => (7, 2),
            _ => (5, 1),
        };
        Self { key: least_key..=LONGEST, gram, spacing: None }
    }
}

impl Planner {
    /// Whether a level tries minimizers, which it does unless the user has asked for a cover.
    pub fn tries_minimizers(&self) -> bool {
        !matches!(self.sampler, Some(Sampler::Cover(_)))
    }

    /// Whether induction is faster on `text` than a record for each suffix.
    fn induces(&self, text: &Text, novelty: Novelty) -> bool {
        if text.reduced {
            return novelty.long <= MOST_LONG_NOVELTY;
        }
        let memory = (8 * self.share * self.threads * self.ranks) as f64;
        if text.bits <= narrow::BITS || self.narrow.is_some() {
            return novelty.long < LOW_NOVELTY || memory < RESCANNED_BASE_BYTES * text.n() as f64;
        }
        let packed = text.n() as f64 * text.bits.max(LEAST_COUNTED_BITS) as f64 / 8.0;
        let has_groups = novelty.short <= MOST_SHORT_NOVELTY || novelty.long <= MOST_LONG_NOVELTY;
        has_groups && !RESCANNED_TEXTS.contains(&(memory / packed))
    }

    /// The minimizers to try on `text`. A narrow copy is used only if it fits the `room` bytes that are
    /// free in scratch.
    pub fn candidate(
        &self,
        text: &Text,
        novelty: Novelty,
        sink: SinkWants,
        room: u64,
    ) -> Candidate {
        // LCP hints come from the long key of every suffix.
        let induces = !sink.hints && self.tuning.induction.unwrap_or(self.induces(text, novelty));
        let narrow = self.narrow.filter(|_| !text.reduced && narrow_marks_bytes(text) <= room);
        let symbol_bits = narrow.map_or(text.bits, |_| narrow::BITS);
        let Lengths { key, gram, spacing } = match induces {
            true => Lengths::for_induction(symbol_bits, text.reduced, novelty.long),
            false => Lengths::for_records(symbol_bits, text.reduced),
        };
        let filled = if induces {
            // A sample's address has fewer bits than a position, unless most of some chunk is samples.
            SampleFormat::size(text, narrow.is_some(), *key.start(), bits_for(text.n() / 2))
                .key_symbols
                - 1
        } else {
            // A rank gets enough bits for twice the samples that a random text has.
            let rank_bits = bits_for(text.n() / if symbol_bits == narrow::BITS { 8 } else { 4 });
            let ending_bits = if gram > 1 { SuffixEnding::EXTRA_BITS } else { 0 };
            let other_bits = ending_bits + rank_bits + text.label_bits + text.preceding_bits();
            RecordSize::with_cut(*key.start(), symbol_bits, other_bits, narrow.is_some())
                .key_symbols
        };
        let minimizer = Minimizer {
            window: filled.min(*key.end()) + 1 - gram,
            gram,
            // A k-gram of one symbol cannot show a run.
            far: if gram > 1 { runs::shortest_sampled(text) } else { 0 },
            narrow,
            triggers: spacing
                .map_or_else(Triggers::default, |spacing| Triggers::random(1.0 / spacing)),
            has_single_triggers: symbol_bits > 8,
        };
        let groups = match novelty.long {
            ..LOW_NOVELTY => FEW_GROUPS,
            _ if symbol_bits > 8 => WIDE_SYMBOL_GROUPS,
            _ => USUAL_GROUPS,
        };
        Candidate { minimizer, spacing, groups }
    }

    /// Keeps the minimizers that were `tried` if they are sparse enough, and if their recursion
    /// and their phrases fit the `room` bytes that are free in scratch. Otherwise it returns the cover's sample.
    pub fn choose(&self, text: &Text, tried: Sample, sink: SinkWants, room: u64) -> Sample {
        let densest =
            if self.sampler == Some(Sampler::Minimizer) { DENSEST_ON_REQUEST } else { DENSEST };
        let is_sparse = tried.count as f64 <= densest * text.n() as f64;
        let level = &Level { depth: 0, text: *text, sample: tried, owner: ProcessRank::ROOT };
        if is_sparse
            && self.bytes_below(text, &tried).max(self.bytes_while_inducing(level, sink)) <= room
        {
            tried
        } else {
            self.cover_sample(text)
        }
    }
}
