//! How many waves and buckets a sort takes. This is pure arithmetic on a rank's resources.

use super::{
    demand::{Demand, Method, Sink, SortMeans},
    sample::SplitterSample,
};
use crate::{
    comm::ExchangeSizes,
    scatter::Scatter,
    scratch::{Place, SpillReader, SpillWriter},
};

/// A bucket of this many words sorts fastest: it stays in the cache, and its extents are large.
const BEST_BUCKET_WORDS: usize = 1 << 18;
/// With this many buckets for each thread, the threads end a wave at about the same time.
const BUCKETS_FOR_A_THREAD: u64 = 6;
/// `BUCKETS_FOR_A_THREAD` applies only if each thread gets at least this many records.
const LEAST_EVEN_RECORDS: u64 = 1 << 16;
/// Each further wave costs a scan. Up to this many waves are cheaper than spilling everything
/// twice.
const CHEAP_WAVES: u64 = 24;
/// The records drawn for each bucket. A bucket's size then varies by about a tenth.
pub(super) const OVERSAMPLING: usize = 128;
/// A bucket aims at this percentage of what fits memory, which leaves room for chance.
pub(super) const BUCKET_FILL_PERCENT: usize = 75;
/// A wave aims to fill this share of its room, since its size comes from a sample too.
const WAVE_FILL: f64 = 0.93;
/// With a thin sample a wave aims lower, but not below this share.
const LEAST_WAVE_FILL: f64 = 0.7;
/// This fraction of a wave is ignored when `min_waves` is applied. Otherwise a sample's error would
/// add a last, tiny wave.
const WAVE_ALLOWANCE: f64 = 0.3;
/// The smallest extents that are accepted so that buckets fit memory. This bounds the fan-out.
pub(super) const LEAST_EXTENT_WORDS: usize = 1024;
/// The smallest extents that are accepted merely so that buckets fit the CPU's cache.
const GOOD_EXTENT_WORDS: usize = 4096;
/// The direct route saves the owners from regrouping records, which is worth extents of half the
/// good size on disk.
const DIRECT_EXTENT_WORDS: usize = GOOD_EXTENT_WORDS / 2;
/// Beside a wave in memory, the workers keep this fraction of the budget.
const WORKERS_DIVISOR: usize = 4;
/// A worker has no use for more words than this.
const AMPLE_SHARE: usize = 3 << 20;
/// Replaces `WORKERS_DIVISOR` if the sink is a scatter, whose extents need more memory.
const SCATTERING_DIVISOR: usize = 2;
/// However much a source takes, this fraction of the budget is left for a wave in memory, and as much
/// for the buffers of its buckets.
const BUCKETS_DIVISOR: usize = 5;
/// With fewer words, a worker's buckets and writes are too small to be fast.
const SLIM_SHARE: usize = 1 << 19;
/// Resident files must leave this fraction of the budget, since extents shrink with what is left.
/// Less will do if the workers still get all that they need.
const LEFT_DIVISOR: usize = 2;
/// Replaces `LEFT_DIVISOR` if waves stay in memory and the sink is a scatter.
const SCATTERING_LEFT_DIVISOR: usize = 3;
/// The factor by which the headers and links of extents add to the records in memory.
const MEMORY_OVERHEAD: f64 = 1.03;
/// The sizes of tails are hard to foretell, so a wave of them in memory may go on in scratch. It aims to
/// exceed its memory by this share, which is cheaper than more waves.
const SPILLED_SHARE: f64 = 0.25;
/// A wave leaves room for this many standard deviations of its size.
const DEVIATIONS: f64 = 4.0;
/// For a wave in memory, a rank reserves this many times its even part. It may get more records,
/// and extents have headers.
const MEMORY_WAVE_SLACK: usize = 2;
/// A rank also reserves room for this many more records, since a small part varies most.
const MEMORY_WAVE_EXTRA_RECORDS: usize = 1024;
/// At least this fraction of the room in scratch is kept for buckets that are split again.
const SPLIT_ROOM_DIVISOR: u64 = 16;
/// If all buckets must be split, each worker has room for this many times the mean bucket. Buckets
/// vary, and the smaller extents of a split take more room.
const SPLIT_SLACK: f64 = 1.5;
/// Reading a bucket once for each of up to this many parts costs no more than to write it and read
/// it again.
pub(super) const MOST_REREADS: usize = 3;
/// With tails, a bucket may have this many times the mean number of records for its rows, and still
/// fit memory.
const RECORDS_SKEW: f64 = 3.0;
/// Scanning past this many records takes as long as distributing one record.
const RECORDS_FOR_A_SCAN_UNIT: u64 = 16;

impl Sink {
    /// The words that the sink takes of a worker's `share`, besides an exchange.
    fn words(self, share: usize) -> usize {
        match self {
            Self::Buffers(words) => words,
            Self::Scatter { .. } => Scatter::sender_words(share),
        }
    }
}

/// One rank's resources, which decide where it keeps a wave.
#[derive(Clone, Copy)]
pub(super) struct RankMeans {
    pub ranks: usize,
    pub threads: usize,
    /// The free words of the budget.
    pub free: usize,
    /// The free bytes of scratch.
    pub room: u64,
}

/// The plan that a sort will follow, unless chance makes a wave overflow.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    pub waves: u64,
    /// Each worker's words of the budget.
    pub share: usize,
    /// The buckets of all waves and ranks together.
    pub buckets: u64,
    /// How many parts each bucket must be split into, to fit memory.
    pub parts: u64,
    /// How often the source is read, including the scan for the sample.
    pub scans: f64,
    /// How often a record is written to scratch.
    pub spills: u32,
    /// Whether the ranks that make the records also make their buckets' extents.
    pub is_direct: bool,
}

impl Demand {
    /// The words of a row, while it waits in memory.
    fn waiting_words(&self) -> f64 {
        if self.tails.is_some() { self.row_bytes() / 8.0 } else { self.width as f64 }
    }

    /// The number of rows that fit `place`.
    pub(super) fn capacity(&self, place: Place) -> u64 {
        let in_memory = place.words as f64 / self.waiting_words() / MEMORY_OVERHEAD;
        let on_disk = place.bytes as f64 / self.row_bytes();
        (if place.words == 0 {
            on_disk
        } else {
            in_memory + on_disk.min(SPILLED_SHARE * in_memory)
        }) as u64
    }

    /// The units of progress for sorting `rows` rows: one for each time that a row is distributed or
    /// sorted, and a few for the sample.
    pub fn units(rows: u64) -> u64 {
        2 * rows + Self::scan_units(rows)
    }

    /// The units of progress for a scan that passes `records` records and makes few of them.
    pub fn scan_units(records: u64) -> u64 {
        records / RECORDS_FOR_A_SCAN_UNIT
    }

    /// The words that `threads` workers together keep of `free`, beside a wave in memory.
    fn workers_words(&self, free: usize, threads: usize) -> usize {
        let divisor = match self.sink {
            Sink::Buffers(_) => WORKERS_DIVISOR,
            Sink::Scatter { .. } => SCATTERING_DIVISOR,
        };
        let share = (free / divisor / threads).clamp(SLIM_SHARE, AMPLE_SHARE);
        let for_buckets = (threads * SLIM_SHARE / 2).min(free / BUCKETS_DIVISOR);
        let least = (threads * self.source_words + for_buckets).min(free - free / BUCKETS_DIVISOR);
        (threads * share).min(free / 2).max(least)
    }

    /// Whether `method` can work well in the `left` words that resident files leave.
    pub(super) fn leaves_enough(&self, method: Method, left: usize, means: SortMeans) -> bool {
        let usual = means.free / LEFT_DIVISOR;
        left >= match (method, self.sink) {
            (Method::Spill, _) => usual,
            (_, Sink::Scatter { .. }) => (means.free / SCATTERING_LEFT_DIVISOR)
                .min(SCATTERING_DIVISOR * means.threads * AMPLE_SHARE),
            (_, Sink::Buffers(_)) => usual.min(2 * means.threads * SLIM_SHARE),
        }
    }

    /// Decides where a rank with `mine` records to sort keeps its waves. It also returns the bytes
    /// of scratch that are left for splitting buckets.
    pub(super) fn storage(&self, mine: u64, means: RankMeans) -> (Place, u64) {
        let free = means.free - SplitterSample::words(means.free);
        let memory = free - self.workers_words(free, means.threads);
        let room = means.room.saturating_sub(self.sink_bytes);
        let row_words = self.with_more_records(RECORDS_SKEW).waiting_words();
        let mine_words = (mine as f64 * row_words) as usize;
        let all_words = (mine_words + MEMORY_WAVE_EXTRA_RECORDS * self.width) * MEMORY_WAVE_SLACK;
        if self.method != Method::Spill || all_words <= memory || room / 8 <= memory as u64 {
            let bytes = if self.tails.is_some() { room / 2 } else { 0 };
            (Place { words: memory.min(all_words), bytes }, room - bytes)
        } else {
            let split_room = self.split_room(mine, means, room);
            (Place { words: 0, bytes: room - split_room }, split_room)
        }
    }

    /// The bytes of `room` that a wave on disk leaves, so that all workers can split a bucket at
    /// the same time.
    fn split_room(&self, mine: u64, means: RankMeans, room: u64) -> u64 {
        let least = room / SPLIT_ROOM_DIVISOR;
        let resources = self.resources(means, Place { words: 0, bytes: room - least });
        let records = mine / resources.waves((mine * means.ranks as u64) as f64);
        if resources.parts(records) < MOST_REREADS as u64 {
            return least;
        }
        let splitting = SPLIT_SLACK * means.threads as f64;
        let fraction = splitting / (splitting + resources.buckets(records) as f64);
        least.max((fraction * room as f64) as u64)
    }

    pub(super) fn resources(&self, means: RankMeans, storage: Place) -> SortResources {
        let RankMeans { ranks, threads, free, .. } = means;
        SortResources {
            demand: *self,
            ranks,
            threads,
            share: (free - SplitterSample::words(free) - storage.words) / threads,
            capacity: self.capacity(storage),
            drawn: SplitterSample::most_drawn(free, self.width),
            is_in_memory: storage.words > 0,
        }
    }

    pub(super) fn outline(&self, means: SortMeans) -> Outline {
        let SortMeans { ranks, threads, free, room, .. } = means;
        let mine = self.count.div_ceil(ranks as u64);
        let means = RankMeans { ranks, threads, free, room };
        let (storage, _) = self.storage(mine, means);
        let resources = self.resources(means, storage);
        let on_disk = !resources.is_in_memory;
        let waves = resources.waves(self.count as f64);
        let buckets = resources.buckets(mine / waves);
        let parts = resources.parts(mine / waves);
        let splits =
            (parts - 1).checked_ilog(resources.most_buckets()).map_or(0, |passes| passes + 1);
        let drawing =
            if on_disk { 1.0 / SplitterSample::part_stride(self.parts) as f64 } else { 1.0 };
        Outline {
            waves,
            share: resources.share,
            buckets: waves * buckets * ranks as u64,
            parts,
            scans: drawing + waves as f64,
            spills: u32::from(on_disk) + splits,
            is_direct: resources.knows_all_buckets(buckets),
        }
    }
}

/// What one rank has for a sort.
#[derive(Clone, Copy, Debug)]
pub(super) struct SortResources {
    pub demand: Demand,
    pub ranks: usize,
    pub threads: usize,
    /// Each worker's words of the budget.
    pub share: usize,
    /// The rows that a wave's buckets have room for.
    pub capacity: u64,
    /// The most records that a rank can draw for a sample.
    pub drawn: u64,
    /// Whether some rank keeps its buckets in memory.
    pub is_in_memory: bool,
}

impl SortResources {
    /// The number of rows to aim at in a bucket that must fit memory, with room for chance.
    fn largest_bucket(&self) -> u64 {
        let taken = self.demand.sink.words(self.share)
            + ExchangeSizes::words(self.share, self.ranks)
            + SpillReader::words(self.share);
        // Sorting takes one more word for each record, and half a word to find its tail.
        let record = self.demand.width as f64 + if self.demand.tails.is_some() { 1.5 } else { 1.0 };
        let row = self.demand.with_more_records(RECORDS_SKEW).per_row(record, u64::BITS);
        let capacity = (self.share.saturating_sub(taken) as f64 / row) as usize;
        (capacity * BUCKET_FILL_PERCENT / 100).max(1) as u64
    }

    /// The most buckets in a wave, with extents of `extent` words.
    fn fan_out(&self, extent: usize) -> u64 {
        let taken = self.demand.source_words + ExchangeSizes::words(self.share, self.ranks);
        SpillWriter::fan_out(self.share.saturating_sub(taken), extent) as u64
    }

    fn most_buckets(&self) -> u64 {
        self.fan_out(LEAST_EXTENT_WORDS)
    }

    /// Whether a worker has buffers for the buckets of all ranks, if each rank has `buckets`.
    pub(super) fn knows_all_buckets(&self, buckets: u64) -> bool {
        let extent = if self.is_in_memory { LEAST_EXTENT_WORDS } else { DIRECT_EXTENT_WORDS };
        self.ranks > 1 && self.ranks as u64 * buckets <= self.fan_out(extent)
    }

    /// The number of waves for a range that holds `count` rows on all ranks together.
    pub(super) fn waves(&self, count: f64) -> u64 {
        let fraction = count / self.demand.count as f64;
        let least = (fraction * self.demand.min_waves as f64 - WAVE_ALLOWANCE).ceil() as u64;
        let rows = count as u64 / self.ranks as u64;
        let capacity = self.capacity.max(1) as f64;
        let drawn_for_wave = self.drawn as f64 * capacity / rows.max(1) as f64;
        let fill =
            (1.0 / (1.0 + DEVIATIONS / drawn_for_wave.sqrt())).clamp(LEAST_WAVE_FILL, WAVE_FILL);
        let by_room = (rows as f64 / (fill * capacity)).ceil() as u64;
        let without_splits = rows.div_ceil(self.most_buckets() * self.largest_bucket());
        let waves =
            if without_splits <= CHEAP_WAVES { by_room.max(without_splits) } else { by_room };
        waves.max(least).max(1)
    }

    /// The parts that each bucket must be split into to fit memory, in a wave with `rows`
    /// rows on each rank.
    fn parts(&self, rows: u64) -> u64 {
        rows.div_ceil(self.buckets(rows) * self.largest_bucket()).max(1)
    }

    /// The buckets on each rank, for a wave with `rows` rows on each rank.
    pub(super) fn buckets(&self, rows: u64) -> u64 {
        let needed = rows.div_ceil(self.largest_bucket());
        let row_words = self.demand.per_row(self.demand.width as f64, u64::BITS);
        let fastest = rows.div_ceil((BEST_BUCKET_WORDS as f64 / row_words) as u64);
        let best = fastest.min(self.fan_out(GOOD_EXTENT_WORDS));
        let even =
            if rows >= LEAST_EVEN_RECORDS * self.threads as u64 { BUCKETS_FOR_A_THREAD } else { 1 };
        needed
            .max(best)
            .max(self.threads as u64 * even)
            .min(self.most_buckets())
            .max(self.threads as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_worker_has_room_to_split_a_bucket() {
        let demand = Demand { count: 1 << 32, width: 3, record_bytes: 20.0, ..Demand::default() };
        for threads in [1, 8, 64, 256] {
            let means = RankMeans { ranks: 1, threads, free: threads << 17, room: 5 << 32 };
            let (storage, spare) = demand.storage(demand.count, means);
            let resources = demand.resources(means, storage);
            let records = demand.count / resources.waves(demand.count as f64);
            let bucket_bytes = 20 * records / resources.buckets(records);
            assert!(resources.parts(records) > MOST_REREADS as u64);
            assert!(spare / threads as u64 > bucket_bytes, "{threads} threads");
        }
    }
}
