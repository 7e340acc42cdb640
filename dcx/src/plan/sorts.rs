//! TODO

use sufflux_em::sort::{Demand, Method, ScanCost};

use super::planner::Planner;
use crate::{
    level::Level,
    sort_io::{sink::SinkNeeds, source::SourceNeeds},
    text::Text,
};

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

impl Planner {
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
