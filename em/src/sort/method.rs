//! Choosing how to sort: what of the source stays in memory, and where a wave's records wait.

use super::sizing::{Demand, Outline, Sink};
use crate::scatter::Scatter;

/// Costs are in bytes of I/O. Time on the cores counts as the bytes that they could have packed,
/// written and read in it. This is what making and classifying a record once more costs.
const LISTING_COST: f64 = 13.0;
/// What a wave costs for each thread however small it is, in waiting for the others and a commit.
const WAVE_COST: f64 = (2 << 20) as f64;
/// Between ranks it costs so many times as much.
const RANKS_WAVE_FACTOR: f64 = 3.0;
/// A wave's stubs lie all over the resident keys, so each wave fetches most of their words.
const FETCHED_WORD_COST: f64 = 0.8;
/// On a slow disk, time on the cores counts for this much less.
const SLOW_DISK_FACTOR: f64 = 8.0;
/// The tight coding then leaves about this share of a packed record.
const TIGHT_PACKING: f64 = 0.7;
/// A spilled record is about this share of its generous estimate.
const TYPICAL_PACKING: f64 = 0.8;

/// Where a wave's records wait to be sorted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    /// In scratch. Waves are few, and each scans the source.
    #[default]
    Spill,
    /// In memory. Waves are as many as that takes, and each scans the source.
    Rescan,
    /// In memory, made from lists that a few scans leave in scratch. The keys must be resident.
    Lists,
}

/// The source's files that stay in memory during a sort.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resident {
    #[default]
    Nothing,
    Keys,
    All,
}

/// What a scan takes on one rank.
#[derive(Clone, Copy, Debug)]
pub struct ScanCost {
    /// The words of the files that the keys come from, and of the others.
    pub key_words: usize,
    pub other_words: usize,
    /// Its time on the cores.
    pub work: f64,
}

/// What the rank with the least has for a sort.
#[derive(Clone, Copy, Debug)]
pub struct SortMeans {
    pub ranks: usize,
    pub threads: usize,
    /// Words of the budget, with nothing resident.
    pub free: usize,
    /// Bytes of scratch.
    pub room: u64,
    /// Whether bytes are worth much time, by request or by measurement.
    pub is_disk_slow: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub method: Method,
    pub resident: Resident,
    pub outline: Outline,
    /// What a rank reads of the source's files.
    pub scanned_bytes: f64,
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
    /// The cheapest way among those that fit. A method that is `preferred` is taken wherever it does.
    pub fn choose(&self, scan: ScanCost, means: SortMeans, preferred: Option<Method>) -> Choice {
        let price =
            |choice: &Choice| (preferred != Some(choice.method), self.cost(choice, scan, means));
        let mut best = self.choice(Method::Spill, Resident::Nothing, scan, means);
        for resident in [Resident::Nothing, Resident::Keys, Resident::All] {
            for method in [Method::Spill, Method::Rescan, Method::Lists] {
                let can_list = self.stub_bytes.is_some() && resident >= Resident::Keys;
                let left = means.free.saturating_sub(scan.resident_words(resident));
                if (method != Method::Lists || can_list) && self.leaves_enough(method, left, means)
                {
                    let other = self.choice(method, resident, scan, means);
                    if self.suits_sink(&other.outline, means) && price(&other) < price(&best) {
                        best = other;
                    }
                }
            }
        }
        best
    }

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
        let scanned_bytes = 8.0 * (kept as f64 + outline.scans * on_disk as f64);
        Choice { method, resident, outline, scanned_bytes }
    }

    fn cost(&self, choice: &Choice, scan: ScanCost, means: SortMeans) -> f64 {
        let Outline { waves, scans, spills, .. } = choice.outline;
        let records = self.count as f64 / means.ranks as f64;
        let stub_bytes = self.stub_bytes.filter(|_| choice.method == Method::Lists);
        let coding = if means.is_disk_slow { TIGHT_PACKING } else { 1.0 };
        let stored = coding * self.record_bytes * f64::from(spills) + stub_bytes.unwrap_or(0.0);
        let io = choice.scanned_bytes + 2.0 * TYPICAL_PACKING * stored * records;

        let between_ranks = if means.ranks > 1 { RANKS_WAVE_FACTOR } else { 1.0 };
        let wave = WAVE_COST * between_ranks * means.threads as f64;
        let fetching = FETCHED_WORD_COST * waves as f64 * scan.key_words as f64;
        let listing = stub_bytes.map_or(0.0, |_| LISTING_COST * records + fetching);
        let work = scans * scan.work + listing + waves as f64 * wave;
        io + work / if means.is_disk_slow { SLOW_DISK_FACTOR } else { 1.0 }
    }
}
