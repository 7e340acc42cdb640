//! How many waves and buckets a sort takes: pure arithmetic, from what a rank may use.

use super::sample::SplitterSample;
use crate::{
    comm::exchange::Exchange,
    scratch::{SpillReader, SpillWriter},
};

/// A bucket of this many words sorts fastest: it stays in the cache, and its extents are large.
const BEST_BUCKET_WORDS: usize = 1 << 18;
/// A further wave costs a scan. Up to this many are cheaper than spilling everything twice.
const CHEAP_WAVES: u64 = 24;
/// The records drawn for each bucket. Its size then varies by about a tenth.
pub(super) const OVERSAMPLING: usize = 128;
/// A bucket aims at this much of what fits memory, which leaves room for that variation.
pub(super) const BUCKET_FILL_PERCENT: usize = 75;
/// A wave aims at this much of its room, since its size comes from a sample too.
const WAVE_FILL: f64 = 0.93;
/// So much of a wave is ignored in `min_waves`, or a sample's error would add a last, tiny one.
const WAVE_ALLOWANCE: f64 = 0.3;
/// Buckets that must fit memory may make extents as small as this, which bounds the fan-out.
pub(super) const LEAST_EXTENT_WORDS: usize = 1024;
/// Buckets that are only to fit the cache are not worth smaller extents than this.
const GOOD_EXTENT_WORDS: usize = 4096;
/// A wave in memory takes at most this fraction of the budget, since the workers need the rest.
const MEMORY_WAVE_DIVISOR: usize = 2;
/// A rank provides for so many times its even part: it may get more, and extents have headers.
const MEMORY_WAVE_SLACK: usize = 2;
/// And for so many more records, since a small part varies most.
const MEMORY_WAVE_EXTRA_RECORDS: usize = 1024;
/// This fraction of the room in scratch is kept for buckets that are split again.
const SPLIT_ROOM_DIVISOR: u64 = 16;

/// The sizes of what is to be sorted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    /// The records of all ranks.
    pub count: u64,
    pub width: usize,
    /// A generous guess at the bytes of a spilled record. One wave says little about the next.
    pub record_bytes: f64,
    pub min_waves: u64,
    /// The words of a worker's share that the source takes while distributing.
    pub source_words: usize,
    /// The words that the consumer takes while buckets are sorted, besides an exchange.
    pub sink_words: usize,
    /// The scratch that the consumer will yet take on this rank.
    pub sink_bytes: u64,
}

/// Where a wave's buckets lie.
pub(super) enum WaveStorage {
    Memory { words: usize },
    Disk { bytes: u64 },
}

/// The course that a sort will take, unless chance makes a wave overflow.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    pub waves: u64,
    /// Of all waves and ranks.
    pub buckets: u64,
    /// How many parts each bucket must be split into, to fit memory.
    pub parts: u64,
    /// How often a record is written to scratch.
    pub spills: u32,
}

impl Demand {
    /// Also gives the scratch that is left for splitting buckets, for a rank with `mine` records
    /// to sort, `free` words of budget and `room` in scratch.
    pub(super) fn storage(&self, mine: u64, free: usize, room: u64) -> (WaveStorage, u64) {
        let memory = free / MEMORY_WAVE_DIVISOR;
        let room = room.saturating_sub(self.sink_bytes);
        let all_words =
            (mine as usize + MEMORY_WAVE_EXTRA_RECORDS) * self.width * MEMORY_WAVE_SLACK;
        if all_words <= memory || room / 8 <= memory as u64 {
            (WaveStorage::Memory { words: memory.min(all_words) }, room)
        } else {
            let split_room = room / SPLIT_ROOM_DIVISOR;
            (WaveStorage::Disk { bytes: room - split_room }, split_room)
        }
    }

    /// For ranks that each have `free` words of budget and `room` in scratch.
    pub fn outline(&self, ranks: usize, threads: usize, mut free: usize, room: u64) -> Outline {
        let mine = self.count.div_ceil(ranks as u64);
        let (storage, _) = self.storage(mine, free, room);
        let on_disk = matches!(storage, WaveStorage::Disk { .. });
        let room = match storage {
            WaveStorage::Memory { words } => {
                free -= words;
                8 * words as u64
            }
            WaveStorage::Disk { bytes } => bytes,
        };
        let share = (free - SplitterSample::words(free)) / threads;
        let resources = SortResources { demand: *self, ranks, share, room };
        let waves = resources.waves(self.count as f64);
        let buckets = resources.buckets(mine / waves).max(threads as u64);
        let parts = (mine / waves).div_ceil(buckets * resources.largest_bucket()).max(1);
        let splits =
            (parts - 1).checked_ilog(resources.most_buckets()).map_or(0, |passes| passes + 1);
        Outline {
            waves,
            buckets: waves * buckets * ranks as u64,
            parts,
            spills: u32::from(on_disk) + splits,
        }
    }
}

/// What one rank has for a sort.
#[derive(Clone, Copy, Debug)]
pub(super) struct SortResources {
    pub demand: Demand,
    pub ranks: usize,
    /// Each worker's words of the budget.
    pub share: usize,
    /// The bytes for a wave's buckets.
    pub room: u64,
}

impl SortResources {
    /// The records to aim at in a bucket that must fit memory, with room for chance.
    fn largest_bucket(&self) -> u64 {
        let taken = self.demand.sink_words
            + Exchange::words(self.share, self.ranks)
            + SpillReader::words(self.share);
        // Each record is sorted through one more word.
        let capacity = self.share.saturating_sub(taken) / (self.demand.width + 1);
        (capacity * BUCKET_FILL_PERCENT / 100).max(1) as u64
    }

    /// The most buckets in a wave, with extents of so many words.
    fn fan_out(&self, extent: usize) -> u64 {
        let taken = self.demand.source_words + Exchange::words(self.share, self.ranks);
        SpillWriter::fan_out(self.share.saturating_sub(taken), extent) as u64
    }

    fn most_buckets(&self) -> u64 {
        self.fan_out(LEAST_EXTENT_WORDS)
    }

    /// The waves for a range of so many records of all ranks.
    pub(super) fn waves(&self, count: f64) -> u64 {
        let fraction = count / self.demand.count as f64;
        let least = (fraction * self.demand.min_waves as f64 - WAVE_ALLOWANCE).ceil() as u64;
        let records = count as u64 / self.ranks as u64;
        let bytes = records as f64 * self.demand.record_bytes;
        let by_room = (bytes / (WAVE_FILL * self.room as f64)).ceil() as u64;
        let without_splits = records.div_ceil(self.most_buckets() * self.largest_bucket());
        let waves =
            if without_splits <= CHEAP_WAVES { by_room.max(without_splits) } else { by_room };
        waves.max(least).max(1)
    }

    /// The buckets for a wave of so many records on each rank.
    pub(super) fn buckets(&self, records: u64) -> u64 {
        let needed = records.div_ceil(self.largest_bucket());
        let fastest = records.div_ceil((BEST_BUCKET_WORDS / self.demand.width) as u64);
        let best = fastest.min(self.fan_out(GOOD_EXTENT_WORDS));
        needed.max(best).clamp(1, self.most_buckets())
    }
}
