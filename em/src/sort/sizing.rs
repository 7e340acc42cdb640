//! How many waves and buckets a sort takes: pure arithmetic, from what a rank may use.

use crate::{comm::post::Post, scratch::SpillWriter};

/// A bucket of this many words sorts fastest: it stays in the cache, and its extents are large.
const BEST_BUCKET: usize = 1 << 18;
/// A further wave costs a scan. Up to this many are cheaper than spilling everything twice.
const CHEAP_WAVES: u64 = 24;

/// What one rank has for a sort.
#[derive(Clone, Copy, Debug)]
pub struct Means {
    pub ranks: usize,
    /// Each worker's words of the budget.
    pub share: usize,
    /// The words of those that the source takes while distributing.
    pub source_words: usize,
    /// The words that the consumer takes while buckets are sorted, besides a post.
    pub sink_words: usize,
    /// The bytes for a wave's buckets.
    pub room: u64,
    pub width: usize,
    /// The bytes of a spilled record.
    pub record_bytes: f64,
}

impl Means {
    /// The records to aim at in a bucket that must fit memory, with room for chance.
    fn largest_bucket(&self) -> u64 {
        let taken = self.sink_words + Post::words(self.share, self.ranks) + self.share / 16;
        (self.share.saturating_sub(taken) / (self.width + 1) * 3 / 4).max(1) as u64
    }

    /// The most buckets in a wave, with extents of so many words.
    fn fan_out(&self, extent: usize) -> u64 {
        let taken = self.source_words + Post::words(self.share, self.ranks);
        SpillWriter::fan_out(self.share.saturating_sub(taken), extent) as u64
    }

    /// The waves for so many records on each rank.
    pub fn waves(&self, records: u64) -> u64 {
        let by_room =
            (records as f64 * self.record_bytes / (0.93 * self.room as f64)).ceil() as u64;
        let one_pass = records.div_ceil(self.fan_out(1024) * self.largest_bucket());
        (if one_pass <= CHEAP_WAVES { by_room.max(one_pass) } else { by_room }).max(1)
    }

    /// The buckets for a wave of so many records on each rank.
    pub fn buckets(&self, records: u64) -> u64 {
        let needed = records.div_ceil(self.largest_bucket());
        let best = records.div_ceil((BEST_BUCKET / self.width) as u64).min(self.fan_out(4096));
        needed.max(best).clamp(1, self.fan_out(1024))
    }
}
