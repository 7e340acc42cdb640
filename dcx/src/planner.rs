//! The choices of a build: chunks, samplers and the sizes of its sorts. A forecast makes the same.

use serde::{Deserialize, Serialize};
use sufflux_em::{
    bits_for,
    sort::{Demand, Method, ScanCost, Sink},
};

use super::{
    cover::Cover,
    cuts::LONGEST_CUT_KEY,
    in_memory,
    level::Level,
    minimizer::Minimizer,
    narrow::{self, Narrow},
    record::{Fit, LONGEST_KEY, SuffixFormat},
    runs,
    sample::Sample,
    scratch_bound::narrow_marks_bytes,
};
use crate::{
    Tuning,
    text::{Chunks, Text},
};

/// How a level chooses the suffixes that it ranks first. The array never depends on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Sampler {
    /// Minimizers where they turn out sparse, and else a difference cover.
    #[default]
    Auto,
    /// A difference cover. The top level's period may be given: 3, 7, 13, 21, 31 or 39.
    Cover(Option<usize>),
    /// Minimizers, unless they are so dense that the recursion would hardly shrink.
    Minimizer,
}

/// Minimizers may be so large a share of the positions, or the second if the user asks for them.
/// The recursion must shrink by a constant factor.
const DENSEST: f64 = 0.5;
const DENSEST_ON_REQUEST: f64 = 0.7;

/// libsais sorts on one thread and cannot be stopped. So it gets a level with at most one in so many
/// of the symbols that each thread of the job has, within these bounds.
const SERIAL_DIVISOR: u64 = 64;
const LEAST_SERIAL_SYMBOLS: u64 = 1 << 18;
const MOST_SERIAL_SYMBOLS: u64 = 1 << 22;

/// A level that is sorted in memory leaves one part in so many to the workers, and at least so many
/// chunks to each. They gather the text, and hand out the rows.
const WORKERS_DIVISOR: usize = 4;
const CHUNKS_FOR_A_WORKER: usize = 2;

/// Packing saves at least so many bytes of a spilled record: what a bucket's keys and an extent's
/// labels share.
const PACKING_SAVES: f64 = 2.0;

/// Up to so many bits, as in DNA, the last sort is more of the job and a scan is cheaper.
const SMALL_SYMBOL_BITS: usize = 4;

/// Small waves reuse the same few pages of the cache, and a kill loses little. But each costs a
/// scan, and some syncs that only a long job can afford.
struct WaveCounts {
    /// The most for a short job, which takes one for each `SYMBOLS_FOR_A_WAVE` of a rank.
    short_job: u64,
    /// From `LONG_JOB_SYMBOLS` on.
    long_job: u64,
}

const USUAL_WAVES: WaveCounts = WaveCounts { short_job: 4, long_job: 8 };
const SMALL_SYMBOL_WAVES: WaveCounts = WaveCounts { short_job: 5, long_job: 10 };
const SYMBOLS_FOR_A_WAVE: u64 = 1 << 24;
const LONG_JOB_SYMBOLS: u64 = 1 << 29;

/// What a scan's time is worth in bytes of I/O: for picking from the symbols, and for fetching the
/// files from memory.
const SCAN_COST_OF_A_SYMBOL: f64 = 0.35;
const SCAN_COST_OF_A_WORD: f64 = 1.2;
/// A level takes a cover where it is mostly runs and periods. Their keys do not tell the wave, so
/// each scan makes most of the records.
const SCAN_COST_OF_A_COVERED_SYMBOL: f64 = 6.0;

/// What a sort's records are, and what making them takes.
#[derive(Clone, Copy)]
pub struct SourceNeeds {
    /// Of all ranks.
    pub records: u64,
    pub width: usize,
    /// Of a worker's share.
    pub words: usize,
    /// Of what a list keeps of a record, if they can be listed.
    pub stub_bits: Option<usize>,
}

/// What the consumer of a sort's rows takes.
#[derive(Clone, Copy)]
pub struct SinkNeeds {
    pub kind: Sink,
    /// On one rank.
    pub scratch_bytes: u64,
}

#[derive(Clone, Copy)]
pub struct Planner {
    /// `None` also lets a tiny top level be sorted in memory.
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
    /// Its common symbols, if it is known to have mostly four.
    pub narrow: Option<Narrow>,
}

impl Planner {
    fn chunks(&self, n: u64, seed: u64) -> Chunks {
        let mut chunks = Chunks::new(n, self.ranks, self.tuning.chunk_bits, seed);
        chunks.in_order = !self.tuning.shuffle;
        chunks
    }

    pub(super) fn tuned(&self, sample: Sample) -> Sample {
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
        Text {
            chunks: self.chunks(kept, self.seed ^ kept),
            bits: bits_for(sample.count.saturating_sub(1)).max(sample.least_bits),
            label_bits: sample.addresses(text).bits(),
            reduced: true,
            segments: 0,
        }
    }

    /// Whether a level is sorted in the memory of a rank with `free` words.
    pub fn fits_memory(&self, text: &Text, free: usize, threads: usize) -> bool {
        let for_workers =
            (free / WORKERS_DIVISOR).max(threads * CHUNKS_FOR_A_WORKER * text.reader_words());
        let room = free.saturating_sub(for_workers);
        let fits = in_memory::words_needed(text).is_some_and(|words| words <= room);
        let serial = self.n / (self.ranks * self.threads) as u64 / SERIAL_DIVISOR;
        let is_short = text.n() <= serial.clamp(LEAST_SERIAL_SYMBOLS, MOST_SERIAL_SYMBOLS);
        fits && is_short && (text.reduced || self.sampler.is_none() || text.n() == 0)
    }

    /// The sample that a level takes unless minimizers do better. Small symbols make long keys
    /// cheap, and so a long period.
    pub fn cover_sample(&self, text: &Text) -> Sample {
        let period = match self.sampler {
            // The shortest period holds for all levels, which is plain DC3.
            Some(Sampler::Cover(Some(period))) if !text.reduced || period == 3 => period,
            _ => match text.bits {
                ..=4 => 39,
                5..=8 => 21,
                9..=12 => 13,
                _ => 7,
            },
        };
        self.tuned(Sample::of_cover(text, Cover::of(period)))
    }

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

    /// The sizes of a sort of a level.
    pub fn demand(&self, text: &Text, source: SourceNeeds, sink: SinkNeeds) -> Demand {
        Demand {
            count: source.records,
            width: source.width,
            parts: text.chunks.stripes(),
            record_bytes: source.width as f64 * 8.0 - PACKING_SAVES,
            min_waves: self.min_waves(source.records),
            source_words: source.words,
            sink: sink.kind,
            sink_bytes: sink.scratch_bytes,
            stub_bytes: source.stub_bits.map(|bits| bits as f64 / 8.0),
            method: Method::default(),
        }
    }

    /// Of a level whose files take so many words on a rank.
    pub fn scan_cost(&self, level: &Level, key_words: usize, other_words: usize) -> ScanCost {
        let symbols = level.text.n() as f64 / self.ranks as f64;
        let for_a_symbol =
            level.sample.cover().map_or(SCAN_COST_OF_A_SYMBOL, |_| SCAN_COST_OF_A_COVERED_SYMBOL);
        let work = for_a_symbol * symbols + SCAN_COST_OF_A_WORD * (key_words + other_words) as f64;
        ScanCost { key_words, other_words, work }
    }

    /// A sort of fewer records than the text has symbols takes as many fewer waves.
    fn min_waves(&self, records: u64) -> u64 {
        let counts = if self.symbol_bits <= SMALL_SYMBOL_BITS || self.narrow.is_some() {
            SMALL_SYMBOL_WAVES
        } else {
            USUAL_WAVES
        };
        let waves = match self.n / self.ranks as u64 {
            LONG_JOB_SYMBOLS.. => counts.long_job,
            symbols => (symbols / SYMBOLS_FOR_A_WAVE).clamp(1, counts.short_job),
        };
        (u128::from(waves) * u128::from(records)).div_ceil(self.n.max(1).into()) as u64
    }
}
