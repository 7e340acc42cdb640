//! Where a level's phrases lie, how large their blocks are, and how their groups are sorted.

use sufflux_em::{
    scatter::Scatter,
    scratch::Shape,
    sort::{Choice, Demand, ScanCost, SortMeans, Tails},
};

use super::planner::Planner;
use crate::{
    induce::{
        Groups,
        block::{BlockSize, MOST_BLOCK_BITS},
        blocks::Blocks,
    },
    level::Level,
    record::GroupFormat,
    sort_io::{sink::SinkNeeds, source::SourceNeeds},
};

/// A block of this many ranks, as a power of two, walks fastest. Larger blocks make fewer groups, but
/// do not stay in the CPU's cache.
const BEST_BLOCK_BITS: usize = 17;
/// The fewest ranks in a block, as a power of two.
const LEAST_BLOCK_BITS: usize = 6;
/// With this many blocks for each thread, the threads end a walk at about the same time.
const BLOCKS_FOR_A_THREAD: u64 = 8;
/// A block takes at most this fraction of a worker's share.
const BLOCK_SHARE_DIVISOR: usize = 3;
/// Phrases in memory leave at least this fraction of the budget.
const LEFT_DIVISOR: usize = 3;
/// The words that phrases in memory get however few they are.
const LEAST_PHRASE_WORDS: usize = 1024;

/// The bytes of a packed phrase's record, without its tail.
const PHRASE_RECORD_BYTES: f64 = 6.0;
/// The factor by which extents add to the phrases' bytes, with what chance adds to a rank's part.
const PHRASE_SLACK: f64 = 1.1;
/// A packed group's record takes about this many bytes, and this share of the words of its key.
const GROUP_RECORD_BYTES: f64 = 4.0;
const STORED_KEY_SHARE: f64 = 0.25;

/// Groups take less than half the scratch of records, and a walk costs more than a scan. So groups get
/// this fraction of the waves.
const WAVES_DIVISOR: u64 = 2;

/// The time that a walk takes for one symbol, as the bytes of I/O that would take as long.
const WALK_COST_OF_A_SYMBOL: f64 = 1.0;

/// The plan for the last sort of a level with minimizers.
#[derive(Clone, Copy)]
pub struct Induction {
    pub blocks: Blocks,
    /// The bytes that a rank's phrases are expected to take.
    pub phrase_bytes: u64,
    /// The words of the budget for the phrases, if they stay in memory.
    pub memory_words: Option<usize>,
    pub sort: GroupSort,
}

/// The plan for sorting the groups, once the phrases are in their blocks.
#[derive(Clone, Copy)]
pub struct GroupSort {
    pub size: BlockSize,
    pub demand: Demand,
    pub choice: Choice,
}

/// The mean number of symbols in a phrase, with the symbol before it and its root.
fn phrase_symbols(level: &Level, format: &GroupFormat) -> f64 {
    let samples = level.sample.count.max(1) as f64;
    let short_roots = level.sample.triggered as f64 / samples;
    let root = short_roots * format.minimizer.trigger_len() as f64
        + (1.0 - short_roots) * format.key_symbols as f64;
    level.text.n() as f64 / samples + format.lead() as f64 + root
}

impl Planner {
    /// A generous estimate of the bytes of one rank's phrases.
    pub(super) fn phrase_bytes(&self, level: &Level, format: &GroupFormat) -> u64 {
        let each =
            PHRASE_RECORD_BYTES + phrase_symbols(level, format) * format.symbol_bits as f64 / 8.0;
        (PHRASE_SLACK * each * level.sample.count as f64 / self.ranks as f64) as u64
    }

    /// The cheapest plan with these `means`.
    pub fn induction(
        &self,
        level: &Level,
        format: &GroupFormat,
        sink: SinkNeeds,
        means: SortMeans,
    ) -> Induction {
        let phrase_bytes = self.phrase_bytes(level, format);
        let plan = |memory_words: Option<usize>| {
            let is_on_disk = memory_words.is_none();
            let means = match memory_words {
                Some(words) => SortMeans { free: means.free - words, ..means },
                // The phrases replace the text.
                None => SortMeans {
                    room: (means.room + level.text.bytes()).saturating_sub(phrase_bytes),
                    ..means
                },
            };
            let blocks = self.blocks(level, format, means.free / means.threads);
            let sort = self.group_sort(level, format, blocks, sink, means, is_on_disk);
            Induction { blocks, phrase_bytes, memory_words, sort }
        };
        let words = (phrase_bytes as f64 / PHRASE_SLACK) as usize / 8 + LEAST_PHRASE_WORDS;
        let fits_memory = words + means.free / LEFT_DIVISOR <= means.free;
        let in_memory = fits_memory.then(|| plan(Some(words)));
        let on_disk = plan(None);
        let is_cheaper = |plan: &Induction| {
            plan.sort.choice.cost < on_disk.sort.choice.cost + phrase_bytes as f64
        };
        in_memory.filter(is_cheaper).unwrap_or(on_disk)
    }

    /// The cheapest way to sort the groups with the `means` that the phrases leave.
    pub fn group_sort(
        &self,
        level: &Level,
        format: &GroupFormat,
        blocks: Blocks,
        sink: SinkNeeds,
        means: SortMeans,
        are_phrases_on_disk: bool,
    ) -> GroupSort {
        let share = means.free / means.threads;
        let size = block_size(level, format, blocks.bits, share);
        let source = SourceNeeds {
            rows: level.text.n(),
            width: format.width,
            words: Groups::words(format, size, share),
            tails: Some(Tails {
                item_bits: format.item_bits(),
                records_per_row: level.sample.groups.unwrap_or(1.0),
            }),
        };
        let key_bytes = 8.0 * (format.width - Shape::NUMBER_WORDS) as f64;
        let mut demand = Demand {
            record_bytes: GROUP_RECORD_BYTES + STORED_KEY_SHARE * key_bytes,
            ..self.demand(&level.text, source, sink)
        };
        demand.min_waves = (demand.min_waves / WAVES_DIVISOR).max(1);
        let scan = ScanCost {
            key_words: 0,
            other_words: 0,
            streamed_bytes: if are_phrases_on_disk { self.phrase_bytes(level, format) } else { 0 },
            work: WALK_COST_OF_A_SYMBOL * level.text.n() as f64 / self.ranks as f64,
        };
        let choice = demand.choose(scan, means, self.tuning.method);
        GroupSort { size, demand: Demand { method: choice.method, ..demand }, choice }
    }

    /// The blocks for workers with `share` words each.
    fn blocks(&self, level: &Level, format: &GroupFormat, share: usize) -> Blocks {
        let samples = level.sample.count;
        let on_a_rank = samples / self.ranks as u64;
        let even =
            (on_a_rank / (self.threads as u64 * BLOCKS_FOR_A_THREAD)).max(1).ilog2() as usize;
        // Fewer and larger blocks keep the extents of the phrases large.
        let few = on_a_rank.div_ceil(Scatter::good_wide_fan_out(share)).next_power_of_two().ilog2()
            as usize;
        let wanted = even.min(BEST_BLOCK_BITS).max(few).clamp(LEAST_BLOCK_BITS, MOST_BLOCK_BITS);
        Blocks {
            samples,
            bits: block_size(level, format, wanted, share).bits,
            processes: self.ranks as u64,
        }
    }
}

/// The most that a worker with `share` words can load at once, up to `1 << most_bits` ranks.
fn block_size(level: &Level, format: &GroupFormat, most_bits: usize, share: usize) -> BlockSize {
    let with_bits = |bits| BlockSize { bits, phrase_symbols: phrase_symbols(level, format) };
    let fits = |size: &BlockSize| size.words(format) <= share / BLOCK_SHARE_DIVISOR;
    (LEAST_BLOCK_BITS..=most_bits)
        .rev()
        .map(with_bits)
        .find(fits)
        .unwrap_or(with_bits(LEAST_BLOCK_BITS))
}
