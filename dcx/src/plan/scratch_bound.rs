//! The most scratch that the levels of a build can take on one rank, but for their sorts' waves.

use sufflux_em::{Record, scatter::Scatter, scratch::BLOCK_ENTRY_BYTES, sizes::KIB};

use super::planner::Planner;
use crate::{
    sample::{marks, narrow::Narrow, scheme::Sample},
    sort_io::to_samples::SampleValue,
    text::{Text, pieces::Piece},
};

/// For the journal, and files that are all but empty.
const SMALL_FILES: u64 = 64 * KIB;

/// What a chunk takes besides its packed bits, in the index entries and small blocks of a step.
const NAMES_OVERHEAD: u64 = 256;
/// What a segment of a reduced text takes, in its chunk or in the list of where it goes.
const SEGMENT_BYTES: u64 = 32;

/// So few samples are always sorted in memory, in next to no scratch.
const FEW_SAMPLES: u64 = 16;

/// A rank's share of the minimizers is taken to be at most so many standard deviations above the mean.
const DEVIATIONS: f64 = 6.0;

/// A full piece has at least so many bits of symbols for each of its words, and takes at most so
/// many bytes for each.
const PIECE_BITS_FOR_A_WORD: u64 = 56;
const PIECE_BYTES_FOR_A_WORD: u64 = 9;
/// A chunk or a segment ends in a short piece for each block that holds some of it.
const SHORT_PIECES: u64 = 3;

impl Planner {
    /// The least scratch for each rank with which sorting this text cannot run out.
    pub fn least_scratch(&self) -> u64 {
        let text = &self.top();
        let dealing = if self.ranks > 1 { pieces_bytes(text, 1) } else { 0 };
        text.bytes() + dealing.max(self.bytes_with_cover(text)) + SMALL_FILES
    }

    /// The most that a level holds besides its text, with a cover at every level.
    fn bytes_with_cover(&self, text: &Text) -> u64 {
        // The marks of minimizers that were tried stay until the level ends.
        marks_bytes(text) + self.bytes_below(text, &self.cover_sample(text))
    }

    /// The most that a level holds besides its text and marks, if nothing is discarded.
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

    /// The most that the files with so many bits for each sample take.
    fn values_bytes(&self, text: &Text, sample: &Sample, bits: usize) -> u64 {
        self.most_samples(text, sample) * bits as u64 / 8 + text.chunks.stripes() * NAMES_OVERHEAD
    }

    /// A bound on one rank's samples.
    fn most_samples(&self, text: &Text, sample: &Sample) -> u64 {
        let certain = sample.count.min(text.chunks.stripes() * sample.most as u64);
        if sample.cover().is_some() || self.ranks == 1 || text.chunks.in_order {
            return certain;
        }
        // Chunks differ, but are dealt at random.
        let mean = sample.count as f64 / self.ranks as f64;
        certain.min((mean + DEVIATIONS * (mean * sample.most as f64).sqrt()) as u64)
    }

    /// The most that a scatter of one value to each sample takes.
    pub fn scatter_bytes(&self, text: &Text, sample: &Sample) -> u64 {
        let space = sample.addresses(text).largest_space();
        let count = self.most_samples(text, sample);
        Scatter::bound(self.share, space, SampleValue::WIDTH, count, sample.rank_bits() + 1)
    }
}

/// The minimizers' two bitmaps.
fn marks_bytes(text: &Text) -> u64 {
    text.chunks.stripes()
        * (8 * (marks::moves_words(text) + marks::samples_words(text)) as u64
            + 2 * BLOCK_ENTRY_BYTES)
}

/// The most that they take with a narrow copy of the text.
pub(super) fn narrow_marks_bytes(text: &Text) -> u64 {
    let list_words = Narrow::most_list_words(text);
    marks_bytes(text)
        + Narrow::text(text, 0).bytes()
        + text.chunks.stripes() * 8 * list_words as u64
}

/// The most that a text's pieces take, if it comes in so many segments.
fn pieces_bytes(text: &Text, segments: u64) -> u64 {
    let width = Piece::WIDTH as u64;
    let symbols = text.chunks.stripes() * (text.chunks.size() + text.overlap() + 1) as u64;
    let full = symbols * text.bits as u64 / (width * PIECE_BITS_FOR_A_WORD);
    let short = SHORT_PIECES * (segments + text.chunks.stripes());
    (full + short) * width * PIECE_BYTES_FOR_A_WORD
}
