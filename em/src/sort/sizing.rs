//! How many waves and buckets a sort takes: pure arithmetic, from what a rank may use.

use super::sample::SplitterSample;
use crate::{comm::exchange::Exchange, scratch::SpillWriter};

/// A bucket of this many words sorts fastest: it stays in the cache, and its extents are large.
const BEST_BUCKET: usize = 1 << 18;
/// A further wave costs a scan. Up to this many are cheaper than spilling everything twice.
const CHEAP_WAVES: u64 = 24;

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
    /// The words that the consumer takes while buckets are sorted, besides a post.
    pub sink_words: usize,
    /// The scratch that the consumer will yet take on this rank.
    pub sink_bytes: u64,
}

/// Where a wave's buckets lie: in so many words of memory, or so many bytes of scratch.
pub(super) enum Store {
    Memory(usize),
    Disk(u64),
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
    pub(super) fn store(&self, mine: u64, free: usize, room: u64) -> (Store, u64) {
        let (memory, room) = (free / 2, room.saturating_sub(self.sink_bytes));
        let all_words = (mine as usize + 1024) * self.width * 2;
        if all_words <= memory || room / 8 <= memory as u64 {
            (Store::Memory(memory.min(all_words)), room)
        } else {
            (Store::Disk(room - room / 16), room / 16)
        }
    }

    /// For ranks that each have `free` words of budget and `room` in scratch.
    pub fn outline(&self, ranks: usize, threads: usize, free: usize, room: u64) -> Outline {
        let mine = self.count.div_ceil(ranks as u64);
        let (free, room, on_disk) = match self.store(mine, free, room).0 {
            Store::Memory(words) => (free - words, 8 * words as u64, false),
            Store::Disk(bytes) => (free, bytes, true),
        };
        let means = SortResources {
            demand: *self,
            ranks,
            share: (free - SplitterSample::words(free)) / threads,
            room,
        };
        let waves = means.waves(self.count as f64);
        let buckets = means.buckets(mine / waves).max(threads as u64);
        let parts = (mine / waves).div_ceil(buckets * means.largest_bucket()).max(1);
        let again = (parts - 1).checked_ilog(means.fan_out(1024)).map_or(0, |passes| passes + 1);
        Outline {
            waves,
            buckets: waves * buckets * ranks as u64,
            parts,
            spills: u32::from(on_disk) + again,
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
        let taken =
            self.demand.sink_words + Exchange::words(self.share, self.ranks) + self.share / 16;
        (self.share.saturating_sub(taken) / (self.demand.width + 1) * 3 / 4).max(1) as u64
    }

    /// The most buckets in a wave, with extents of so many words.
    fn fan_out(&self, extent: usize) -> u64 {
        let taken = self.demand.source_words + Exchange::words(self.share, self.ranks);
        SpillWriter::fan_out(self.share.saturating_sub(taken), extent) as u64
    }

    /// The waves for a range of so many records of all ranks.
    pub(super) fn waves(&self, count: f64) -> u64 {
        // The allowance keeps a sample's error from adding a last, tiny wave.
        let least = (count / self.demand.count as f64 * self.demand.min_waves as f64 - 0.3).ceil();
        let records = count as u64 / self.ranks as u64;
        let by_room =
            (records as f64 * self.demand.record_bytes / (0.93 * self.room as f64)).ceil() as u64;
        let one_pass = records.div_ceil(self.fan_out(1024) * self.largest_bucket());
        (if one_pass <= CHEAP_WAVES { by_room.max(one_pass) } else { by_room })
            .max(least as u64)
            .max(1)
    }

    /// The buckets for a wave of so many records on each rank.
    pub(super) fn buckets(&self, records: u64) -> u64 {
        let needed = records.div_ceil(self.largest_bucket());
        let best =
            records.div_ceil((BEST_BUCKET / self.demand.width) as u64).min(self.fan_out(4096));
        needed.max(best).clamp(1, self.fan_out(1024))
    }
}
