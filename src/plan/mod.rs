//! The choices of a build, and a bound on the scratch that they need.
//!
//! `sufflux plan` makes the same choices for a [`profile`] of the text, and adds up what they cost.

pub mod estimate;
pub mod forecast;
pub mod least;
pub mod profile;
pub mod rates;
mod walk;

use sufflux_em::{Record, bits_for, scatter::Scatter, sort::Demand};

use crate::{
    dcx::{
        cover::Cover,
        in_memory,
        minimizer::Minimizer,
        record::LONGEST_KEY,
        sample::{Sample, Scheme},
    },
    lcp,
    options::Sampler,
    sys::Tuning,
    text::{Chunks, Text, pieces::Piece},
};

pub struct Planner {
    /// `None` also allows the in-memory shortcut at the top level.
    pub sampler: Option<Sampler>,
    pub ranks: usize,
    /// The least words that a worker of any rank has.
    pub share: usize,
    /// The most of any rank.
    pub threads: usize,
    pub tuning: Tuning,
    pub seed: u64,
    /// The length of the whole text.
    pub n: u64,
    pub symbol_bits: usize,
}

impl Planner {
    fn chunks(&self, n: u64, seed: u64) -> Chunks {
        let mut chunks = Chunks::new(n, self.ranks, self.tuning.chunk_bits, seed);
        chunks.in_order = !self.tuning.shuffle;
        chunks
    }

    pub fn tuned(&self, sample: Sample) -> Sample {
        Sample {
            least_bits: self.tuning.label_bits.saturating_sub(1),
            keeps_all: !self.tuning.discarding,
            ..sample
        }
    }

    /// The top level's text.
    pub fn top(&self) -> Text {
        let text = Text::top(self.chunks(self.n, self.seed), self.symbol_bits);
        Text { label_bits: text.label_bits.max(self.tuning.label_bits), ..text }
    }

    /// The text of the `kept` names of a sample.
    pub fn reduced(&self, text: &Text, sample: &Sample, kept: u64) -> Text {
        let chunks = self.chunks(kept, self.seed ^ kept);
        let (bits, label_bits) = (
            bits_for(sample.count.saturating_sub(1)).max(sample.least_bits),
            sample.addresses(text).bits(),
        );
        Text { chunks, bits, label_bits, reduced: true, segments: 0 }
    }

    /// Whether a level is sorted in the memory of a rank with `free` words.
    pub fn fits_memory(&self, text: &Text, free: usize, threads: usize) -> bool {
        // The workers need the rest, to gather the text and to hand out the rows.
        let room = free - (free / 4).max(threads * 2 * text.reader_words()).min(free);
        let fits = in_memory::words_needed(text).is_some_and(|words| words <= room);
        fits && (text.reduced || self.sampler.is_none() || text.n() == 0)
    }

    /// The cover that a level takes unless minimizers do better. Small symbols make long keys cheap.
    pub fn cover(&self, text: &Text) -> Cover {
        Cover::of(match (self.sampler, text.reduced, text.bits) {
            (Some(Sampler::Cover(Some(period))), false, _) => period,
            (Some(Sampler::Cover(Some(3))), true, _) => 3,
            (_, _, ..=4) => 39,
            (_, _, 5..=8) => 21,
            (_, _, 9..=12) => 13,
            _ => 7,
        })
    }

    /// The minimizers to try: the longest window that a narrow record's key holds.
    pub fn minimizer(&self, text: &Text) -> Option<Minimizer> {
        if matches!(self.sampler, Some(Sampler::Cover(_))) {
            return None;
        }
        let (shortest, gram) = match (text.reduced, text.bits) {
            (true, _) | (_, 17..) => (5, 1),
            (_, ..=1) => (24, 10),
            (_, 2) => (24, 5),
            (_, 3..=4) => (20, 5),
            (_, 5..=8) => (14, 3),
            _ => (7, 2),
        };
        let others =
            bits_for(text.n() / 4) + text.label_bits + if text.reduced { 0 } else { text.bits };
        let width = (shortest * text.bits + others).div_ceil(64).max(2);
        let key = ((width * 64 - others) / text.bits).min(LONGEST_KEY - 1);
        Some(Minimizer { window: key + 1 - gram, gram })
    }

    /// Whether minimizers that came out this dense are to be used. The recursion must shrink by a
    /// constant factor, and fit the `room` that is left in scratch.
    pub fn accepts(&self, text: &Text, sample: &Sample, room: u64) -> bool {
        let densest = if self.sampler == Some(Sampler::Minimizer) { 0.7 } else { 0.5 };
        let sparse = sample.count as f64 <= densest * text.n() as f64;
        sparse && self.bytes_below(text, sample) <= room
    }

    /// The sizes of a sort, whose consumer takes so many words of a share and bytes of scratch.
    pub fn demand(
        &self,
        count: u64,
        width: usize,
        source_words: usize,
        (sink_words, sink_bytes): (usize, u64),
    ) -> Demand {
        // Packing saves at least what a bucket's keys and an extent's labels share.
        let (record_bytes, min_waves) = (width as f64 * 8.0 - 2.0, self.min_waves(count));
        Demand { count, width, record_bytes, min_waves, source_words, sink_words, sink_bytes }
    }

    /// Small waves reuse the same few pages of the cache, and a kill loses little. But each costs
    /// a scan, and some syncs that only a long job can afford.
    fn min_waves(&self, records: u64) -> u64 {
        // With small symbols, the last sort is more of the job and a scan is cheaper.
        let waves = match (self.n / self.ranks as u64, self.symbol_bits <= 4) {
            (0x2000_0000.., dna) => {
                if dna {
                    10
                } else {
                    8
                }
            }
            (symbols, dna) => (symbols >> 24).clamp(1, if dna { 5 } else { 4 }),
        };
        (u128::from(waves) * u128::from(records)).div_ceil(self.n.max(1).into()) as u64
    }

    /// The least scratch for each rank with which a build of this text cannot run out.
    pub fn least_scratch(&self, with_lcp: bool) -> u64 {
        let text = &self.top();
        let dealing = if self.ranks > 1 { self.pieces_bytes(text, 1) } else { 0 };
        let after = if with_lcp { lcp::least_scratch(text, self.threads, self.share) } else { 0 };
        after.max(text.bytes() + dealing.max(self.bytes_with_cover(text)) + (64 << 10))
    }

    /// The most that a level holds besides its text, with a cover at every level.
    fn bytes_with_cover(&self, text: &Text) -> u64 {
        // The marks of minimizers that were tried stay until the level ends.
        let marks = text.chunks.stripes() * (text.chunks.size() as u64 / 4 + 64);
        marks + self.bytes_below(text, &self.tuned(Sample::of_cover(text, self.cover(text))))
    }

    /// The most that a level holds besides its text and marks, if nothing is discarded.
    fn bytes_below(&self, text: &Text, sample: &Sample) -> u64 {
        let names = self.per_rank(text, sample) * (sample.rank_bits() as u64 + 1) / 8
            + text.chunks.stripes() * 256;
        let scatter = self.scatter_bytes(text, sample);
        let reduced = self.reduced(text, sample, sample.count);
        if sample.count < 16 {
            return 2 * names + scatter;
        }
        // Each lane of each chunk is a run of labels.
        let runs = text.chunks.stripes() * sample.lanes() as u64;
        let next = reduced.bytes() + runs * 32;
        let next_ranks = {
            let deeper = self.tuned(Sample::of_cover(&reduced, self.cover(&reduced)));
            let marks = reduced.chunks.stripes() * (reduced.chunks.size() as u64 / 4 + 320);
            marks + self.per_rank(&reduced, &deeper) * deeper.rank_bits() as u64 / 8
        };
        let dealing = self.pieces_bytes(&reduced, runs) + runs * 32;
        let deeper = dealing.max(self.bytes_with_cover(&reduced)).max(next_ranks + scatter);
        names + (next + deeper).max(scatter + names)
    }

    /// A bound on one rank's samples.
    fn per_rank(&self, text: &Text, sample: &Sample) -> u64 {
        let by_chunk = text.chunks.stripes() * sample.most as u64;
        if matches!(sample.scheme, Scheme::Cover(_)) || self.ranks == 1 || text.chunks.in_order {
            return by_chunk.min(sample.count);
        }
        // Chunks differ, but are dealt at random: six standard deviations above the mean.
        let mean = sample.count as f64 / self.ranks as f64;
        by_chunk.min(sample.count).min((mean + 6.0 * (mean * sample.most as f64).sqrt()) as u64)
    }

    /// The most that a scatter of one value to each sample takes on a rank.
    pub fn scatter_bytes(&self, text: &Text, sample: &Sample) -> u64 {
        let (addresses, count) = (sample.addresses(text), self.per_rank(text, sample));
        let space = sufflux_em::scatter::Space {
            len: text.chunks.stripes() << addresses.unit_bits,
            ..addresses.space(sufflux_em::comm::ProcessRank::ROOT)
        };
        Scatter::bound(self.share, space, 2, count, sample.rank_bits() + 1)
    }

    /// The most that a text's pieces take on a rank, if it comes in so many runs.
    fn pieces_bytes(&self, text: &Text, runs: u64) -> u64 {
        let symbols = text.chunks.stripes() * (text.chunks.size() + text.overlap() + 1) as u64;
        let count = symbols * text.bits as u64 / (Piece::WIDTH as u64 * 56)
            + 3 * (runs + text.chunks.stripes());
        count * Piece::WIDTH as u64 * 9
    }
}
