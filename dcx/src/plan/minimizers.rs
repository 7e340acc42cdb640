//! TODO

use sufflux_em::bits_for;

use super::{
    planner::{Planner, Sampler},
    scratch_bound::narrow_marks_bytes,
};
use crate::{
    record::{
        cuts::LONGEST_CUT_KEY,
        format::{Fit, LONGEST_KEY, SuffixFormat},
    },
    sample::{minimizer::Minimizer, narrow, runs, scheme::Sample},
    text::Text,
};

/// Minimizers may be so large a share of the positions, or the second if the user asks for them.
/// The recursion must shrink by a constant factor.
const DENSEST: f64 = 0.5;
const DENSEST_ON_REQUEST: f64 = 0.7;

impl Planner {
    /// The minimizers to try, with so much `room` in scratch: the longest window that the key of a
    /// record with few words holds.
    pub fn minimizer(&self, text: &Text, room: u64) -> Option<Minimizer> {
        /// A key has at least so many symbols, so that samples are sparse, and a gram so many that
        /// a window's are mostly distinct. A rank gets the bits for one sample in `spacing` positions.
        struct Lengths {
            least_key: usize,
            gram: usize,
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
        // Single symbols do not tell a run.
        let skips_runs = gram > 1;
        let after_key = SuffixFormat::bits_after_key(skips_runs, narrow.is_some());
        let fit =
            Fit::new(least_key, bits, after_key + rank_bits + text.label_bits + preceding_bits);
        // A sample's own key is one symbol longer.
        let key = fit.key_symbols.min(narrow.map_or(LONGEST_KEY - 1, |_| LONGEST_CUT_KEY));
        let far = if skips_runs { runs::shortest_sampled(text) } else { 0 };
        Some(Minimizer { window: key + 1 - gram, gram, far, narrow })
    }

    /// The minimizers that were `tried`, if they are sparse enough and their recursion fits the
    /// `room` that is left in scratch. Else the cover.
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
