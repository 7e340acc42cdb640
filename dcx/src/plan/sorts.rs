//! The size of a sort and the cost of its scans. `em` chooses the sort's method from them.

use sufflux_em::sort::{Demand, Method, ScanCost};

use super::planner::Planner;
use crate::{
    level::Level,
    sort_io::{sink::SinkNeeds, source::SourceNeeds},
    text::Text,
};

/// The bytes that packing saves at least on a spilled record. A bucket's keys share some bits, and
/// so do an extent's labels.
const PACKING_SAVES: f64 = 2.0;

/// Symbols of up to this many bits, as in DNA, get more waves. The last sort is then a larger part
/// of the job, and a scan is cheaper.
const SMALL_SYMBOL_BITS: usize = 4;

/// The least number of waves for a job's last sort. Small waves reuse the same few pages of the
/// cache, and a kill loses little work. But each wave costs a scan, and syncs that only a long job
/// can afford.
struct WaveCounts {
    /// A short job takes one wave for every `SYMBOLS_FOR_A_WAVE` symbols of a rank, up to this
    /// many.
    short_job: u64,
    /// The waves of a job that has at least `LONG_JOB_SYMBOLS` symbols for each rank.
    long_job: u64,
}

const USUAL_WAVES: WaveCounts = WaveCounts { short_job: 4, long_job: 8 };
const SMALL_SYMBOL_WAVES: WaveCounts = WaveCounts { short_job: 5, long_job: 10 };
const SYMBOLS_FOR_A_WAVE: u64 = 1 << 24;
const LONG_JOB_SYMBOLS: u64 = 1 << 29;

/// The time that a scan takes to test one symbol, as the bytes of I/O that would take as long.
const SCAN_COST_OF_A_SYMBOL: f64 = 0.35;
/// The time to fetch one word of the scanned files from memory, in the same unit.
const SCAN_COST_OF_A_WORD: f64 = 1.2;
/// The time for one symbol at a level with a cover. Such a level is mostly runs and periods, whose
/// keys do not show which wave they belong to. So each scan makes most of the records.
const SCAN_COST_OF_A_COVERED_SYMBOL: f64 = 6.0;

impl Planner {
    /// What one of a level's sorts demands, given its source and its sink.
    pub fn demand(&self, text: &Text, source: SourceNeeds, sink: SinkNeeds) -> Demand {
        Demand {
            count: source.rows,
            width: source.width,
            parts: text.chunks.stripes(),
            record_bytes: source.width as f64 * 8.0 - PACKING_SAVES,
            min_waves: self.min_waves(source.rows),
            source_words: source.words,
            sink: sink.kind,
            sink_bytes: sink.scratch_bytes,
            tails: source.tails,
            method: Method::default(),
        }
    }

    /// The cost of one scan of `level`. On one rank, the file with the keys has `key_words` words,
    /// and the other files have `other_words`.
    pub fn scan_cost(&self, level: &Level, key_words: usize, other_words: usize) -> ScanCost {
        let symbols = level.text.n() as f64 / self.ranks as f64;
        let for_a_symbol =
            level.sample.cover().map_or(SCAN_COST_OF_A_SYMBOL, |_| SCAN_COST_OF_A_COVERED_SYMBOL);
        let work = for_a_symbol * symbols + SCAN_COST_OF_A_WORD * (key_words + other_words) as f64;
        ScanCost { key_words, other_words, streamed_bytes: 0, work }
    }

    /// The least number of waves for a sort of `records`. A sort with fewer records than the top
    /// level has symbols gets proportionally fewer waves.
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
