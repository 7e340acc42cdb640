//! Choosing how to sort: which of the source's files stay in memory, and where a wave's records
//! wait.
//!
//! Costs are in bytes of I/O. CPU time counts as the bytes that the cores could have packed,
//! written and read in that time.

use super::{
    demand::{Demand, Method, Sink, SortMeans},
    sizing::Outline,
};
use crate::scatter::Scatter;

/// The fixed cost of a wave for each thread: waiting for the other threads, and a commit.
const WAVE_COST: f64 = (2 << 20) as f64;
/// With several ranks, the fixed cost of a wave is this many times as high.
const RANKS_WAVE_FACTOR: f64 = 3.0;
/// On a slow disk, the cost of CPU time is divided by this.
const SLOW_DISK_FACTOR: f64 = 8.0;
/// On a slow disk, the tight coding shrinks a packed record to about this share.
const TIGHT_PACKING: f64 = 0.7;
/// A spilled record takes about this share of the generous estimate `Demand::record_bytes`.
const TYPICAL_PACKING: f64 = 0.8;

/// The source's files that stay in memory during a sort.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resident {
    #[default]
    Nothing,
    Keys,
    All,
}

/// What a scan of the source takes on one rank.
#[derive(Clone, Copy, Debug)]
pub struct ScanCost {
    /// The words in the files that the keys come from, and in the source's other files.
    pub key_words: usize,
    pub other_words: usize,
    /// The bytes that each wave reads from files that cannot be resident.
    pub streamed_bytes: u64,
    /// The CPU time of a scan, as a cost in bytes of I/O.
    pub work: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub method: Method,
    pub resident: Resident,
    pub outline: Outline,
    /// The bytes that a rank reads from the source's files.
    pub scanned_bytes: f64,
    /// The cost of the sort, in bytes of I/O.
    pub cost: f64,
}

impl ScanCost {
    fn resident_words(&self, resident: Resident) -> usize {
        match resident {
            Resident::Nothing => 0,
            Resident::Keys => self.key_words,
            Resident::All => self.key_words + self.other_words,
        }
    }
}

impl Demand {
    /// The cheapest way to sort among those that fit. If the `preferred` method fits, it is taken
    /// whatever it costs.
    pub fn choose(&self, scan: ScanCost, means: SortMeans, preferred: Option<Method>) -> Choice {
        let price = |choice: &Choice| (preferred != Some(choice.method), choice.cost);
        let mut best = self.choice(Method::Spill, Resident::Nothing, scan, means);
        for resident in [Resident::Nothing, Resident::Keys, Resident::All] {
            for method in [Method::Spill, Method::Rescan] {
                let left = means.free.saturating_sub(scan.resident_words(resident));
                if self.leaves_enough(method, left, means) {
                    let other = self.choice(method, resident, scan, means);
                    if self.suits_sink(&other.outline, means) && price(&other) < price(&best) {
                        best = other;
                    }
                }
            }
        }
        best
    }

    /// Whether a scatter that takes the sorted records would stay within its bound on scratch.
    fn suits_sink(&self, outline: &Outline, means: SortMeans) -> bool {
        let Sink::Scatter { buckets } = self.sink else { return true };
        let senders = outline.waves * means.threads as u64;
        let count = self.count / means.ranks as u64;
        Scatter::keeps_bound(outline.share, means.ranks, buckets, senders, count)
    }

    fn choice(
        &self,
        method: Method,
        resident: Resident,
        scan: ScanCost,
        means: SortMeans,
    ) -> Choice {
        let kept = scan.resident_words(resident);
        let outline =
            Self { method, ..*self }.outline(SortMeans { free: means.free - kept, ..means });
        let on_disk = scan.resident_words(Resident::All) - kept;
        let scanned_bytes = 8.0 * (kept as f64 + outline.scans * on_disk as f64)
            + (outline.waves * scan.streamed_bytes) as f64;
        let cost = scanned_bytes + self.cost(&outline, scan, means);
        Choice { method, resident, outline, scanned_bytes, cost }
    }

    /// The cost of a sort, apart from reading the source.
    fn cost(&self, outline: &Outline, scan: ScanCost, means: SortMeans) -> f64 {
        let Outline { waves, scans, spills, .. } = *outline;
        let rows = self.count as f64 / means.ranks as f64;
        let coding = if means.is_disk_slow { TIGHT_PACKING } else { 1.0 };
        let stored = self.per_row(TYPICAL_PACKING * coding * self.record_bytes, u8::BITS);
        let io = 2.0 * stored * f64::from(spills) * rows;

        let between_ranks = if means.ranks > 1 { RANKS_WAVE_FACTOR } else { 1.0 };
        let wave = WAVE_COST * between_ranks * means.threads as f64;
        let work = scans * scan.work + waves as f64 * wave;
        io + work / if means.is_disk_slow { SLOW_DISK_FACTOR } else { 1.0 }
    }
}
