//! How many waves and buckets a sort takes: pure arithmetic, from what a rank may use.

use super::{
    method::{Method, SortMeans},
    sample::SplitterSample,
};
use crate::{
    comm::ExchangeSizes,
    scatter::Scatter,
    scratch::{SpillReader, SpillWriter},
};

/// A bucket of this many words sorts fastest: it stays in the cache, and its extents are large.
const BEST_BUCKET_WORDS: usize = 1 << 18;
/// With so many buckets for each, threads end a wave at about the same time. It is worth having
/// where each gets at least so many records.
const BUCKETS_FOR_A_THREAD: u64 = 6;
const LEAST_EVEN_RECORDS: u64 = 1 << 16;
/// A further wave costs a scan. Up to this many are cheaper than spilling everything twice.
const CHEAP_WAVES: u64 = 24;
/// The records drawn for each bucket. Its size then varies by about a tenth.
pub(super) const OVERSAMPLING: usize = 128;
/// A bucket aims at this much of what fits memory, which leaves room for that variation.
pub(super) const BUCKET_FILL_PERCENT: usize = 75;
/// A wave aims at this much of its room, since its size comes from a sample too.
const WAVE_FILL: f64 = 0.93;
/// Less if the sample is thin, but at least this much.
const LEAST_WAVE_FILL: f64 = 0.7;
/// So much of a wave is ignored in `min_waves`, or a sample's error would add a last, tiny one.
const WAVE_ALLOWANCE: f64 = 0.3;
/// Buckets that must fit memory may make extents as small as this, which bounds the fan-out.
pub(super) const LEAST_EXTENT_WORDS: usize = 1024;
/// Buckets that are only to fit the cache are not worth smaller extents than this.
const GOOD_EXTENT_WORDS: usize = 4096;
/// Sparing their owners the regrouping is worth extents of half that on disk.
const DIRECT_EXTENT_WORDS: usize = GOOD_EXTENT_WORDS / 2;
/// Beside a wave in memory, the workers keep this fraction of the budget, but no more words each than
/// they have a use for.
const WORKERS_DIVISOR: usize = 4;
const AMPLE_SHARE: usize = 3 << 20;
/// For the sake of a scatter's extents, they keep this fraction.
const SCATTERING_DIVISOR: usize = 2;
/// With fewer words, a worker's buckets and writes are too small to be fast.
const SLIM_SHARE: usize = 1 << 19;
/// Resident files leave this fraction of the budget, since extents shrink with it. Less will do where
/// the workers still get all that they need.
const LEFT_DIVISOR: usize = 2;
const SCATTERING_LEFT_DIVISOR: usize = 3;
/// What a record takes in memory over its words, with the headers and links of extents.
const MEMORY_OVERHEAD: f64 = 1.03;
/// A wave leaves room for so many standard deviations of its size.
const DEVIATIONS: f64 = 4.0;
/// Lists take no more scratch than a wave that is spilled, if they are written in so many parts.
const LEAST_LISTINGS: f64 = 2.0;
/// A rank provides for so many times its even part: it may get more, and extents have headers.
const MEMORY_WAVE_SLACK: usize = 2;
/// And for so many more records, since a small part varies most.
const MEMORY_WAVE_EXTRA_RECORDS: usize = 1024;
/// At least this fraction of the room in scratch is kept for buckets that are split again.
const SPLIT_ROOM_DIVISOR: u64 = 16;
/// Where all are, each worker has room for so many times the mean: they vary, and extents shrink.
const SPLIT_SLACK: f64 = 1.5;
/// Reading a bucket for each of so many parts costs no more than to write it and read it again.
pub(super) const MOST_REREADS: usize = 3;
/// Scanning past so many records takes as long as distributing one.
const RECORDS_FOR_A_SCAN_UNIT: u64 = 16;

/// The sizes of what is to be sorted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    /// The records of all ranks.
    pub count: u64,
    pub width: usize,
    /// The source's, on a rank.
    pub parts: u64,
    /// A generous guess at the bytes of a spilled record. One wave says little about the next.
    pub record_bytes: f64,
    pub min_waves: u64,
    /// The words of a worker's share that the source takes while distributing.
    pub source_words: usize,
    pub sink: Sink,
    /// The scratch that the consumer will yet take on this rank.
    pub sink_bytes: u64,
    /// A generous guess at the bytes of a stub in a list, if the source has stubs.
    pub stub_bytes: Option<f64>,
    pub method: Method,
}

/// What takes the sorted records.
#[derive(Clone, Copy, Debug)]
pub enum Sink {
    /// It has buffers of at most so many words for each worker.
    Buffers(usize),
    /// It sends them on to a scatter, which was laid out for workers with the whole budget.
    Scatter { buckets: u64 },
}

impl Sink {
    /// Of a worker's share, besides an exchange.
    fn words(self, share: usize) -> usize {
        match self {
            Self::Buffers(words) => words,
            Self::Scatter { .. } => Scatter::sender_words(share),
        }
    }
}

impl Default for Sink {
    fn default() -> Self {
        Self::Buffers(0)
    }
}

/// What decides where a rank keeps a wave.
#[derive(Clone, Copy)]
pub(super) struct RankMeans {
    pub ranks: usize,
    pub threads: usize,
    /// Words of the budget.
    pub free: usize,
    /// Bytes of scratch.
    pub room: u64,
}

/// Where a wave's buckets lie.
#[derive(Clone, Copy)]
pub(super) enum WaveStorage {
    Memory { words: usize },
    Disk { bytes: u64 },
}

/// The course that a sort will take, unless chance makes a wave overflow.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    pub waves: u64,
    /// Each worker's words of the budget.
    pub share: usize,
    /// Of all waves and ranks.
    pub buckets: u64,
    /// How many parts each bucket must be split into, to fit memory.
    pub parts: u64,
    /// How often the source is read, also for splitters.
    pub scans: f64,
    /// How often a record is written to scratch.
    pub spills: u32,
    /// Whether the ranks that make the records also make their buckets' extents.
    pub is_direct: bool,
}

impl WaveStorage {
    /// Of the budget.
    pub(super) fn words(self) -> usize {
        if let Self::Memory { words } = self { words } else { 0 }
    }

    /// The records that fit.
    pub(super) fn capacity(self, demand: &Demand) -> u64 {
        match self {
            Self::Memory { words } => (words as f64 / demand.width as f64 / MEMORY_OVERHEAD) as u64,
            Self::Disk { bytes } => (bytes as f64 / demand.record_bytes) as u64,
        }
    }
}

impl Demand {
    /// The units of progress for so many records: one for each time that a record is listed,
    /// distributed or sorted, and a few for the sample.
    pub fn units(&self, records: u64) -> u64 {
        let passes = if self.method == Method::Lists { 3 } else { 2 };
        passes * records + Self::scan_units(records)
    }

    /// Those for a pass over their source that makes few of them.
    pub fn scan_units(records: u64) -> u64 {
        records / RECORDS_FOR_A_SCAN_UNIT
    }

    /// The words that so many workers keep of `free`, beside a wave in memory.
    fn workers_words(&self, free: usize, threads: usize) -> usize {
        let divisor = match self.sink {
            Sink::Buffers(_) => WORKERS_DIVISOR,
            Sink::Scatter { .. } => SCATTERING_DIVISOR,
        };
        (threads * (free / divisor / threads).clamp(SLIM_SHARE, AMPLE_SHARE)).min(free / 2)
    }

    /// Whether a method can work well in the words that resident files have `left`.
    pub(super) fn leaves_enough(&self, method: Method, left: usize, means: SortMeans) -> bool {
        let usual = means.free / LEFT_DIVISOR;
        left >= match (method, self.sink) {
            (Method::Spill, _) => usual,
            (_, Sink::Scatter { .. }) => (means.free / SCATTERING_LEFT_DIVISOR)
                .min(SCATTERING_DIVISOR * means.threads * AMPLE_SHARE),
            (_, Sink::Buffers(_)) => usual.min(2 * means.threads * SLIM_SHARE),
        }
    }

    /// Also gives the scratch that is left for splitting buckets and for lists, on a rank with `mine`
    /// records to sort.
    pub(super) fn storage(&self, mine: u64, means: RankMeans) -> (WaveStorage, u64) {
        let free = means.free - SplitterSample::words(means.free);
        let memory = free - self.workers_words(free, means.threads);
        let room = means.room.saturating_sub(self.sink_bytes);
        let all_words =
            (mine as usize + MEMORY_WAVE_EXTRA_RECORDS) * self.width * MEMORY_WAVE_SLACK;
        if self.method != Method::Spill || all_words <= memory || room / 8 <= memory as u64 {
            (WaveStorage::Memory { words: memory.min(all_words) }, room)
        } else {
            let split_room = self.split_room(mine, means, room);
            (WaveStorage::Disk { bytes: room - split_room }, split_room)
        }
    }

    /// What a wave on disk leaves of `room`, so that all workers can split a bucket at the same time.
    fn split_room(&self, mine: u64, means: RankMeans, room: u64) -> u64 {
        let least = room / SPLIT_ROOM_DIVISOR;
        let resources = self.resources(means, WaveStorage::Disk { bytes: room - least });
        let records = mine / resources.waves((mine * means.ranks as u64) as f64);
        if resources.parts(records) < MOST_REREADS as u64 {
            return least;
        }
        let splitting = SPLIT_SLACK * means.threads as f64;
        let fraction = splitting / (splitting + resources.buckets(records) as f64);
        least.max((fraction * room as f64) as u64)
    }

    pub(super) fn resources(&self, means: RankMeans, storage: WaveStorage) -> SortResources {
        let RankMeans { ranks, threads, free, .. } = means;
        SortResources {
            demand: *self,
            ranks,
            threads,
            share: (free - SplitterSample::words(free) - storage.words()) / threads,
            capacity: storage.capacity(self),
            drawn: SplitterSample::most_drawn(free, self.width),
            is_in_memory: matches!(storage, WaveStorage::Memory { .. }),
        }
    }

    /// Of the scratch that `storage` leaves, what lists may take.
    pub(super) fn list_room(&self, spare: u64) -> u64 {
        if self.method == Method::Lists { spare - spare / SPLIT_ROOM_DIVISOR } else { 0 }
    }

    /// The waves to list at once, if `waves` are left and hold a `fraction` of all records, and each
    /// of so many ranks has `room`.
    pub(super) fn waves_to_list(&self, waves: u64, fraction: f64, ranks: usize, room: u64) -> u64 {
        let bytes = fraction * self.count as f64 / ranks as f64 * self.stub_bytes.unwrap_or(0.0);
        let by_room = (bytes / (WAVE_FILL * room as f64)).ceil();
        let listings = (fraction * LEAST_LISTINGS - WAVE_ALLOWANCE).ceil().max(by_room).max(1.0);
        waves.div_ceil(listings as u64)
    }

    pub(super) fn outline(&self, means: SortMeans) -> Outline {
        let SortMeans { ranks, threads, free, room, .. } = means;
        let mine = self.count.div_ceil(ranks as u64);
        let means = RankMeans { ranks, threads, free, room };
        let (storage, spare) = self.storage(mine, means);
        let resources = self.resources(means, storage);
        let on_disk = !resources.is_in_memory;
        let waves = resources.waves(self.count as f64);
        let buckets = resources.buckets(mine / waves);
        let parts = resources.parts(mine / waves);
        let splits =
            (parts - 1).checked_ilog(resources.most_buckets()).map_or(0, |passes| passes + 1);
        let drawing =
            if on_disk { 1.0 / SplitterSample::part_stride(self.parts) as f64 } else { 1.0 };
        let for_each_scan = match self.method {
            Method::Lists => self.waves_to_list(waves, 1.0, ranks, self.list_room(spare)),
            _ => 1,
        };
        Outline {
            waves,
            share: resources.share,
            buckets: waves * buckets * ranks as u64,
            parts,
            scans: drawing + waves.div_ceil(for_each_scan) as f64,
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
    /// The records that a wave's buckets have room for.
    pub capacity: u64,
    /// The records that the sample is drawn from for each rank, at most.
    pub drawn: u64,
    /// Whether the buckets of some rank are.
    pub is_in_memory: bool,
}

impl SortResources {
    /// The records to aim at in a bucket that must fit memory, with room for chance.
    fn largest_bucket(&self) -> u64 {
        let taken = self.demand.sink.words(self.share)
            + ExchangeSizes::words(self.share, self.ranks)
            + SpillReader::words(self.share);
        // Each record is sorted through one more word.
        let capacity = self.share.saturating_sub(taken) / (self.demand.width + 1);
        (capacity * BUCKET_FILL_PERCENT / 100).max(1) as u64
    }

    /// The most buckets in a wave, with extents of so many words.
    fn fan_out(&self, extent: usize) -> u64 {
        let taken = self.demand.source_words + ExchangeSizes::words(self.share, self.ranks);
        SpillWriter::fan_out(self.share.saturating_sub(taken), extent) as u64
    }

    fn most_buckets(&self) -> u64 {
        self.fan_out(LEAST_EXTENT_WORDS)
    }

    /// Whether a worker has buffers for so many buckets on every rank.
    pub(super) fn knows_all_buckets(&self, buckets: u64) -> bool {
        let extent = if self.is_in_memory { LEAST_EXTENT_WORDS } else { DIRECT_EXTENT_WORDS };
        self.ranks > 1 && self.ranks as u64 * buckets <= self.fan_out(extent)
    }

    /// The waves for a range of so many records of all ranks.
    pub(super) fn waves(&self, count: f64) -> u64 {
        let fraction = count / self.demand.count as f64;
        let least = (fraction * self.demand.min_waves as f64 - WAVE_ALLOWANCE).ceil() as u64;
        let records = count as u64 / self.ranks as u64;
        let capacity = self.capacity.max(1) as f64;
        let drawn_for_wave = self.drawn as f64 * capacity / records.max(1) as f64;
        let fill =
            (1.0 / (1.0 + DEVIATIONS / drawn_for_wave.sqrt())).clamp(LEAST_WAVE_FILL, WAVE_FILL);
        let by_room = (records as f64 / (fill * capacity)).ceil() as u64;
        let without_splits = records.div_ceil(self.most_buckets() * self.largest_bucket());
        let waves =
            if without_splits <= CHEAP_WAVES { by_room.max(without_splits) } else { by_room };
        waves.max(least).max(1)
    }

    /// Into how many each bucket of such a wave must be split, to fit memory.
    fn parts(&self, records: u64) -> u64 {
        records.div_ceil(self.buckets(records) * self.largest_bucket()).max(1)
    }

    /// The buckets for a wave of so many records on each rank.
    pub(super) fn buckets(&self, records: u64) -> u64 {
        let needed = records.div_ceil(self.largest_bucket());
        let fastest = records.div_ceil((BEST_BUCKET_WORDS / self.demand.width) as u64);
        let best = fastest.min(self.fan_out(GOOD_EXTENT_WORDS));
        let even = if records >= LEAST_EVEN_RECORDS * self.threads as u64 {
            BUCKETS_FOR_A_THREAD
        } else {
            1
        };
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
