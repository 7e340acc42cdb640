//! Which minimizers a level tries, and whether it keeps them.

use sufflux_em::bits_for;

use super::{
    planner::{Planner, Sampler},
    scratch_bound::narrow_marks_bytes,
};
use crate::{
    record::{
        cuts::LONGEST_CUT_KEY,
        format::{LONGEST_KEY, RecordSize, SuffixFormat},
    },
    sample::{minimizer::Minimizer, narrow, runs, scheme::Sample},
    text::Text,
};

/// The greatest share of the positions that may be minimizers. The recursion must shrink by a
/// constant factor.
const DENSEST: f64 = 0.5;
/// The greatest share if the user has asked for minimizers.
const DENSEST_ON_REQUEST: f64 = 0.7;

impl Planner {
    /// The minimizers to try on `text`, or `None` if the user has asked for a cover. They have the
    /// longest window that fits the key of a short record. A narrow copy is used only if it fits
    /// the `room` bytes that are free in scratch.
    pub fn minimizer(&self, text: &Text, room: u64) -> Option<Minimizer> {
        struct Lengths {
            /// The fewest symbols in a key. Long keys make the samples sparse.
            least_key: usize,
            /// The symbols in a k-gram: enough that a window's k-grams are mostly distinct.
            gram: usize,
            /// A rank gets enough bits for one sample in every `spacing` positions.
            spacing: u64,
        }
        if matches!(self.sampler, Some(Sampler::Cover(_))) {
            return None;
        }
        let narrow = self.narrow.filter(|_| !text.reduced && narrow_marks_bytes(text) <= room);
        let bits = narrow.map_or(text.bits, |_| narrow::BITS);
        let Lengths { least_key, gram, spacing } = match (text.reduced, bits) {
            (true, _) | (_, 17..) => Lengths { least_key: 5, gram: 1, spacing: 4 },
            (_, ..=1) => Lengths { least_key: 24, gram: 10, spacing: 4 },
            (_, 2) => Lengths { least_key: 24, gram: 5, spacing: 8 },
            (_, 3..=4) => Lengths { least_key: 20, gram: 5, spacing: 4 },
            (_, 5..=8) => Lengths { least_key: 14, gram: 3, spacing: 4 },
            (_, 9..=16) => Lengths { least_key: 7, gram: 2, spacing: 4 },
        };
        let rank_bits = bits_for(text.n() / spacing);
        let preceding_bits = if text.reduced { 0 } else { text.bits };
        // A k-gram of one symbol cannot show a run.
        let skips_runs = gram > 1;
        let after_key = SuffixFormat::bits_after_key(skips_runs, narrow.is_some());
        let size = RecordSize::new(
            least_key,
            bits,
            after_key + rank_bits + text.label_bits + preceding_bits,
        );
        // A sample's own key is one symbol longer.
        let key = size.key_symbols.min(narrow.map_or(LONGEST_KEY - 1, |_| LONGEST_CUT_KEY));
        let far = if skips_runs { runs::shortest_sampled(text) } else { 0 };
        Some(Minimizer { window: key + 1 - gram, gram, far, narrow })
    }

    /// Keeps the minimizers that were `tried` if they are sparse enough, and if their recursion
    /// fits the `room` bytes that are free in scratch. Otherwise it returns the cover's sample.
    pub fn choose(&self, text: &Text, tried: Sample, room: u64) -> Sample {
        let densest =
            if self.sampler == Some(Sampler::Minimizer) { DENSEST_ON_REQUEST } else { DENSEST };
        let is_sparse = tried.count as f64 <= densest * text.n() as f64;
        if is_sparse && self.bytes_below(text, &tried) <= room {
            tried
        } else {
            self.cover_sample(text)
        }
    }
}
