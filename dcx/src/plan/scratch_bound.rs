//! An upper bound on the scratch space that a build's levels take on one rank. It leaves out the
//! sorts' waves, which adapt to the space that is left.

use sufflux_em::{Record, scatter::Scatter, scratch::BLOCK_ENTRY_BYTES, sizes::KIB};

use super::planner::Planner;
use crate::{
    level::Level,
    record::GroupFormat,
    sample::{marks, narrow::Narrow, scheme::Sample},
    sort_io::{sink::SinkWants, to_samples::SampleValue},
    text::{Text, pieces::Piece},
};

/// The bytes for the journal, and for files that are nearly empty.
const SMALL_FILES: u64 = 64 * KIB;

/// The bytes that a chunk's names or ranks take besides their packed bits: index entries and small
/// blocks.
const NAMES_OVERHEAD: u64 = 256;
/// The bytes that a segment of a reduced text takes, in its chunk or in the list of where segments
/// go.
const SEGMENT_BYTES: u64 = 32;

/// Fewer samples than this are always sorted in memory, with almost no scratch.
const FEW_SAMPLES: u64 = 16;

/// A rank's number of minimizers is assumed to be at most this many standard deviations above the
/// mean.
const DEVIATIONS: f64 = 6.0;

/// The percentage of their estimate that phrases may take. Small extents and uneven blocks add to it.
const PHRASES_HEADROOM: u64 = 125;

/// The least bits of symbols that a full piece holds, for each of its words.
const PIECE_BITS_FOR_A_WORD: u64 = 56;
/// The most bytes of scratch that a piece takes, for each of its words.
const PIECE_BYTES_FOR_A_WORD: u64 = 9;
/// The short pieces that a chunk or a segment can have: one for each block that holds some of it.
const SHORT_PIECES: u64 = 3;

impl Planner {
    /// The bytes of scratch for each rank with which sorting this text cannot run out of space.
    pub fn least_scratch(&self) -> u64 {
        let text = &self.top();
        let dealing = if self.ranks > 1 { pieces_bytes(text, 1) } else { 0 };
        text.bytes() + dealing.max(self.bytes_with_cover(text)) + SMALL_FILES
    }

    /// The most bytes that a level and all deeper levels take if each has a cover, apart from
    /// `text` itself.
    fn bytes_with_cover(&self, text: &Text) -> u64 {
        // The marks of minimizers that were tried stay until the level ends.
        marks_bytes(text) + self.bytes_below(text, &self.cover_sample(text))
    }

    /// The most bytes that a level and all deeper levels take, apart from `text` and its marks. It
    /// assumes that nothing is discarded.
    pub(super) fn bytes_below(&self, text: &Text, sample: &Sample) -> u64 {
        let names = self.values_bytes(text, sample, sample.rank_bits() + 1);
        let scatter = self.scatter_bytes(text, sample);
        // The ranks take no more than the names.
        let while_merging = names + scatter + names;
        if sample.count < FEW_SAMPLES {
            return while_merging;
        }

        let reduced = &self.reduced(text, sample, sample.count);
        // Each class of each chunk is a segment.
        let segments = text.chunks.stripes() * sample.classes() as u64;
        let next_text = reduced.bytes() + segments * SEGMENT_BYTES;
        let next_sample = &self.cover_sample(reduced);
        let next_ranks = self.values_bytes(reduced, next_sample, next_sample.rank_bits());

        let while_dealing = pieces_bytes(reduced, segments) + segments * SEGMENT_BYTES;
        let while_ranking = self.bytes_with_cover(reduced);
        let while_sorting = marks_bytes(reduced) + next_ranks + scatter;
        while_merging.max(names + next_text + while_dealing.max(while_ranking).max(while_sorting))
    }

    /// The most bytes that a level that induces takes during its last sort, apart from its text and
    /// its marks.
    pub(super) fn bytes_while_inducing(&self, level: &Level, sink: SinkWants) -> u64 {
        let Level { text, sample, .. } = level;
        let Some(minimizer) = sample.inducing() else { return 0 };
        let phrases = self.phrase_bytes(level, &GroupFormat::new(level, minimizer, self.share));
        self.values_bytes(text, sample, sample.rank_bits())
            + PHRASES_HEADROOM * phrases / 100
            + sink.scratch_bytes
            + SMALL_FILES
    }

    /// The most bytes of the files that hold a value of `bits` bits for each sample.
    fn values_bytes(&self, text: &Text, sample: &Sample, bits: usize) -> u64 {
        self.most_samples(text, sample) * bits as u64 / 8 + text.chunks.stripes() * NAMES_OVERHEAD
    }

    /// An upper bound on the number of one rank's samples.
    fn most_samples(&self, text: &Text, sample: &Sample) -> u64 {
        let certain = sample.count.min(text.chunks.stripes() * sample.most as u64);
        if sample.cover().is_some() || self.ranks == 1 || text.chunks.in_order {
            return certain;
        }
        // Chunks differ in their numbers of minimizers, but they are dealt out at random.
        let mean = sample.count as f64 / self.ranks as f64;
        certain.min((mean + DEVIATIONS * (mean * sample.most as f64).sqrt()) as u64)
    }

    /// The most bytes that a scatter of one value to each sample takes.
    pub fn scatter_bytes(&self, text: &Text, sample: &Sample) -> u64 {
        let space = sample.addresses(text).largest_space();
        let count = self.most_samples(text, sample);
        Scatter::bound(self.share, space, SampleValue::WIDTH, count, sample.rank_bits() + 1)
    }
}

/// The bytes of the minimizers' two bitmaps.
fn marks_bytes(text: &Text) -> u64 {
    text.chunks.stripes()
        * (8 * (marks::moves_words(text) + marks::samples_words(text)) as u64
            + 2 * BLOCK_ENTRY_BYTES)
}

/// The most bytes of the minimizers' bitmaps together with a narrow copy of the text.
pub(super) fn narrow_marks_bytes(text: &Text) -> u64 {
    let list_words = Narrow::most_list_words(text);
    marks_bytes(text)
        + Narrow::text(text, 0).bytes()
        + text.chunks.stripes() * 8 * list_words as u64
}

/// The most bytes that the pieces of `text` take, if a rank sends `segments` segments.
fn pieces_bytes(text: &Text, segments: u64) -> u64 {
    let width = Piece::WIDTH as u64;
    let symbols = text.chunks.stripes() * (text.chunks.size() + text.overlap() + 1) as u64;
    let full = symbols * text.bits as u64 / (width * PIECE_BITS_FOR_A_WORD);
    let short = SHORT_PIECES * (segments + text.chunks.stripes());
    (full + short) * width * PIECE_BYTES_FOR_A_WORD
}
