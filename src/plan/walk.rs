//! Goes through the levels as `dcx` does, with the same planner, and counts what each step costs.

use std::ops::RangeInclusive;

use sufflux_dcx::{
    Candidate, Induction, Level, LevelReport, Planner, SinkNeeds, SinkWants,
    name::SampleRecords,
    record::{GroupFormat, SampleFormat, SuffixFormat},
    sample::{Minimizer, Novelty, Sample, Scheme},
    sort::SuffixRecords,
    sort_io::to_samples,
    text::Text,
};
use sufflux_em::{
    Result, bits_for,
    comm::ProcessRank,
    scatter::Scatter,
    sort::{Choice, Demand, Outline, ScanCost, Sink, SortMeans},
};

use super::profile::{Density, Profile, Repeats};

/// The share of samples that discarding is assumed to keep at every level is this many times the share of
/// long grams that repeat. An excerpt misses distant repeats, so the share is kept within `KEPT`. The true
/// share ranges from nothing, for noisy reads, to nearly all, for related genomes.
const KEPT_FOR_A_REPEAT: f64 = 1.5;
const KEPT: RangeInclusive<f64> = 0.35..=0.75;

/// The number of minimizers in `window + 1` positions of a random text.
const MINIMIZERS_IN_A_WINDOW: f64 = 2.0;
/// The density of minimizers in the densest chunk, over the mean density.
const DENSEST_CHUNK: f64 = 1.5;

/// The size of a stored text over the size of its packed symbols: in chunks with their overlap, and in pieces.
const IN_CHUNKS: f64 = 1.02;
const IN_PIECES: f64 = 1.1;

/// The labels of an extent differ in as many bits as a bucket's number has, plus this number of bits.
const LABEL_SPREAD_BITS: f64 = 3.0;

/// The logarithm of the number of records in a typical extent, to base 2.
const EXTENT_RECORD_BITS: f64 = 10.0;
/// A tight record says in a byte where it differs from the record before it.
const FIRST_DIFFERENCE_BITS: f64 = 8.0;

/// CPU work is counted in bytes of sorted records. These are what other things cost in that unit, from profiles: a
/// symbol for each scan, a scattered value, and a symbol that libsais sorts.
const SCAN_WORK: f64 = 0.4;
const SCATTER_WORK: f64 = 6.0;
const MEMORY_WORK: f64 = 14.0;
/// The cost of surveying and packing the text, in scans.
const INGEST_SCANS: f64 = 4.0;
/// The factor on the cost of a record when there are several ranks. It is `ROUTING_DIRECT` if the record's owner
/// only stores it, and `ROUTING_REGROUPED` if the owner unpacks and classifies it again.
const ROUTING_DIRECT: f64 = 1.1;
const ROUTING_REGROUPED: f64 = 1.3;
/// Splitting a bucket again adds this share to the work on its records.
const SECOND_PASS: f64 = 0.3;

/// The work for a phrase, for a symbol in each wave's walk, for a row of a group, and for a group.
const PHRASE_WORK: f64 = 22.0;
const WALK_WORK: f64 = 2.6;
const ROW_WORK: f64 = 6.0;
const GROUP_WORK: f64 = 30.0;
/// The share of the planner's generous guesses at phrases and groups that they typically take.
const TYPICAL_SIZE: f64 = 0.88;
/// The share of its bytes that zstd leaves of a phrase of bytes.
const COMPRESSED_PHRASE: f64 = 0.5;
/// The bytes that a group's record gains if its owner puts it in its bucket. Its neighbours there then
/// come from other blocks.
const REGROUPED_GROUP_BYTES: f64 = 4.0;

/// What the LCP array takes for each row of a repetitive text, where most rows look their lengths
/// up and a twentieth are compared: reads of its hint and of its entry, bytes of the scatters on
/// disk and on the network, and scattered values.
const LCP_HINT_READS: f64 = 4.0;
const LCP_ENTRY_READS: f64 = 3.0;
const LCP_SCATTER_BYTES: f64 = 14.0;
const LCP_SENT_BYTES: f64 = 32.0;
const LCP_SCATTERS: f64 = 3.0;

/// Bytes, summed over all ranks.
#[derive(Default)]
pub struct Totals {
    pub read: f64,
    pub written: f64,
    pub sent: f64,
    pub work: f64,
}

pub struct Walk<'a> {
    planner: &'a Planner,
    profile: &'a Profile,
    /// Each rank's words of budget, and bytes of scratch.
    free: usize,
    limit: u64,
    /// Whether the tight coding is asked for.
    is_tight: bool,
    novelty: Novelty,
    pub totals: Totals,
    pub levels: Vec<LevelReport>,
}

/// One of a level's two sorts.
struct SortShape {
    demand: Demand,
    scan: ScanCost,
    key_bits: usize,
    rank_bits: usize,
    label_bits: usize,
}

/// The bytes of `count` values of `bits` bits.
fn packed(count: u64, bits: usize) -> f64 {
    count as f64 * bits as f64 / 8.0
}

/// The density of `candidate` in a random text. A window with no trigger has a plain minimizer.
fn random_density(candidate: Candidate) -> Density {
    let window = candidate.minimizer.window;
    let triggers = candidate.spacing.map_or(0.0, f64::recip);
    let without_trigger = (1.0 - triggers).powi(window as i32);
    Density {
        samples: triggers + without_trigger * MINIMIZERS_IN_A_WINDOW / (window + 1) as f64,
        triggers,
    }
}

impl<'a> Walk<'a> {
    pub fn new(
        planner: &'a Planner,
        profile: &'a Profile,
        free: usize,
        limit: u64,
        is_tight: bool,
    ) -> Self {
        Self {
            planner,
            profile,
            free,
            limit,
            is_tight,
            novelty: profile.novelty(),
            totals: Totals::default(),
            levels: Vec::new(),
        }
    }

    /// Counts a file that is written once and read `reads` times.
    fn file(&mut self, bytes: f64, reads: f64) {
        self.totals.written += bytes;
        self.totals.read += bytes * reads;
    }

    pub fn read_text(&mut self) {
        let bytes = packed(self.profile.size.n, 8 * self.profile.symbol_bytes);
        // Once for the survey, and once for the chunks.
        self.totals.read += 2.0 * bytes;
        self.totals.work += INGEST_SCANS * SCAN_WORK * bytes;
        if let Some(files) = self.profile.copied {
            // The inputs are read for the copy and for their checksum, and the copy is checked at the end.
            self.totals.read += 2.0 * files as f64;
            self.file(bytes, 1.0);
            if self.profile.size.spooled > 0 {
                self.file(bytes, 1.0);
            }
        }
    }

    /// Counts a level and the levels below it. `held` is the scratch that a rank holds for the levels above, and
    /// `sink` is what the consumer of the rows needs. It may want `hints` for an LCP array.
    pub fn level(&mut self, text: &Text, held: u64, sink: SinkNeeds, hints: bool) -> Result<()> {
        let planner = self.planner;
        let n = text.n();
        let held = held + text.bytes();
        let symbols = packed(n, text.bits) * IN_CHUNKS;
        self.file(symbols, 1.0);
        if text.reduced || planner.ranks > 1 {
            self.file(symbols * IN_PIECES, 1.0);
            self.totals.sent += symbols * IN_PIECES;
        }
        if planner.fits_memory(text, self.free, planner.threads) {
            // All other threads wait.
            self.totals.work += MEMORY_WORK * n as f64 * (planner.ranks * planner.threads) as f64;
            self.totals.sent += symbols;
            self.levels.push(LevelReport::in_memory(n));
            return Ok(());
        }

        let wants = SinkWants { hints, scratch_bytes: sink.scratch_bytes };
        let sample = self.sample(text, wants, self.limit.saturating_sub(held))?;
        let level =
            &Level { depth: self.levels.len(), text: *text, sample, owner: ProcessRank::ROOT };
        let kept_share =
            (KEPT_FOR_A_REPEAT * (1.0 - self.novelty.long)).clamp(*KEPT.start(), *KEPT.end());
        let kept = (kept_share * sample.count as f64) as u64;
        let mut report = LevelReport::sampled(level);
        report.kept = kept;
        self.levels.push(report);
        let on_a_rank = |bytes: f64| bytes as u64 / planner.ranks as u64;
        let words = |bytes: f64| on_a_rank(bytes) as usize / 8;
        // Minimizers have two bitmaps, of which each sort reads one.
        let bitmap = if sample.cover().is_some() { 0.0 } else { packed(n, 1) };
        let held = held + on_a_rank(2.0 * bitmap);
        self.file(2.0 * bitmap, 0.0);
        let symbol_bits = level.key_text().bits;
        let keys = packed(n, symbol_bits) * IN_CHUNKS;
        let narrow_copy = sample.narrow().map_or(0.0, |_| keys);
        let held = held + on_a_rank(narrow_copy);
        self.file(narrow_copy, 0.0);

        let space = level.sample_addresses().largest_space();
        let to_samples = SinkNeeds {
            kind: Sink::Scatter {
                buckets: Scatter::buckets_for(
                    planner.share,
                    space,
                    to_samples::window_len(planner.share),
                ),
            },
            scratch_bytes: planner.scatter_bytes(text, &sample),
        };
        let format = &SampleFormat::new(level);
        let naming = SortShape {
            demand: planner.demand(text, SampleRecords::needs(level, format), to_samples),
            scan: planner.scan_cost(level, words(keys), words(bitmap)),
            key_bits: format.key_symbols * symbol_bits,
            rank_bits: 0,
            label_bits: format.label.bits.into(),
        };
        self.sort(level, naming, held);
        self.scatter(level, sample.count);

        // The names are read for the reduced text and for the ranks, which then take their place.
        let ranks = packed(sample.count, sample.rank_bits());
        let held = held + on_a_rank(ranks);
        self.file(ranks, 2.0);
        self.level(&planner.reduced(text, &sample, kept), held, to_samples, false)?;
        self.scatter(level, kept);
        self.file(ranks, 0.0);

        if let Some(minimizer) = sample.inducing() {
            self.totals.read += keys + 2.0 * bitmap + ranks;
            self.induce(level, minimizer, held, sink);
            return Ok(());
        }
        let format = &SuffixFormat::new(level);
        let last_sort = SortShape {
            demand: planner.demand(text, SuffixRecords::needs(level, format), sink),
            scan: planner.scan_cost(level, words(keys), words(bitmap + ranks)),
            key_bits: format.key_symbols * symbol_bits,
            rank_bits: format.rank_bits,
            label_bits: text.label_bits,
        };
        self.sort(level, last_sort, held);
        Ok(())
    }

    fn sample(&self, text: &Text, sink: SinkWants, room: u64) -> Result<Sample> {
        let planner = self.planner;
        if !planner.tries_minimizers() {
            return Ok(planner.cover_sample(text));
        }
        // A gram of names stands for a longer stretch of the text, which repeats less.
        let long = if text.reduced { self.novelty.long.sqrt() } else { self.novelty.long };
        let candidate = planner.candidate(text, Novelty { long, ..self.novelty }, sink, room);
        let minimizer = if text.reduced {
            candidate.minimizer
        } else {
            self.profile.with_triggers(candidate)?
        };
        let measured = if text.reduced { None } else { self.profile.density(minimizer) };
        let Density { samples, triggers } = measured.unwrap_or_else(|| random_density(candidate));
        let most = (text.chunks.size() as f64 * (DENSEST_CHUNK * samples).min(1.0)) as usize;
        let tried = Sample {
            triggered: (triggers * text.n() as f64) as u64,
            groups: Some(candidate.groups),
            ..Sample::new(Scheme::Minimizer(minimizer), (samples * text.n() as f64) as u64, most)
        };
        Ok(planner.choose(text, tried, sink, room))
    }

    fn means(&self, held: u64) -> SortMeans {
        SortMeans {
            ranks: self.planner.ranks,
            threads: self.planner.threads,
            free: self.free,
            room: self.limit.saturating_sub(held),
            is_disk_slow: self.is_tight,
        }
    }

    /// Counts a last sort by induction.
    fn induce(&mut self, level: &Level, minimizer: Minimizer, held: u64, sink: SinkNeeds) {
        let planner = self.planner;
        let format = &GroupFormat::new(level, minimizer, planner.share);
        let Induction { phrase_bytes, memory_words, sort, .. } =
            planner.induction(level, format, sink, self.means(held));
        let outline = sort.choice.outline;
        let n = level.text.n() as f64;
        let is_compressed = self.is_tight && format.symbol_bits.is_multiple_of(8);
        let coding = if is_compressed { COMPRESSED_PHRASE } else { 1.0 };
        let phrases = TYPICAL_SIZE * coding * phrase_bytes as f64 * planner.ranks as f64;
        let on_disk = if memory_words.is_some() { 0.0 } else { phrases };
        self.file(on_disk, outline.waves as f64);

        let is_regrouped = planner.ranks > 1 && !outline.is_direct;
        let groups = TYPICAL_SIZE * n * level.sample.groups.unwrap_or(1.0);
        let group_bytes =
            sort.demand.record_bytes + if is_regrouped { REGROUPED_GROUP_BYTES } else { 0.0 };
        let bytes = groups * group_bytes + packed(level.text.n(), format.item_bits());
        let passes = self.spill(level, bytes, &outline);
        self.totals.sent += phrases + bytes;
        let routing = match is_regrouped {
            _ if planner.ranks == 1 => 1.0,
            true => ROUTING_REGROUPED,
            false => ROUTING_DIRECT,
        };
        let routed =
            PHRASE_WORK * level.sample.count as f64 + passes * (ROW_WORK * n + GROUP_WORK * groups);
        self.totals.work += routing * routed + WALK_WORK * n * outline.waves as f64;

        let report = &mut self.levels[level.depth];
        report.listed_bytes = on_disk as u64;
        report.groups = groups as u64;
    }

    /// Counts the spills of a sort whose records take `bytes`. Returns the factor that second passes put
    /// on the work.
    fn spill(&mut self, level: &Level, bytes: f64, outline: &Outline) -> f64 {
        let spills = f64::from(outline.spills);
        let further_spills = f64::from(outline.spills.saturating_sub(1));
        // A bucket that is split is read once more, for its own splitters.
        self.file(bytes * spills, 1.0 + further_spills / spills.max(1.0));
        let report = &mut self.levels[level.depth];
        report.waves += outline.waves;
        report.buckets += outline.buckets;
        report.split_buckets += if outline.parts > 1 { outline.buckets } else { 0 };
        report.spilled_bytes += (bytes * spills) as u64;
        1.0 + SECOND_PASS * further_spills
    }

    fn sort(&mut self, level: &Level, shape: SortShape, held: u64) {
        let ranks = self.planner.ranks;
        let demand = shape.demand;
        let Choice { outline, scanned_bytes, .. } =
            demand.choose(shape.scan, self.means(held), self.planner.tuning.method);
        let spilled_bits = self.spilled_bits(level, &shape, outline.buckets);
        let passes = self.spill(level, demand.count as f64 * spilled_bits / 8.0, &outline);
        let scans = outline.scans;
        let records = packed(demand.count, 64 * demand.width);
        let (routing, sent_bits) = match outline.is_direct {
            _ if ranks == 1 => (1.0, 0.0),
            true => (ROUTING_DIRECT, spilled_bits),
            false => {
                let saved = self.saved_by_packing(level, &shape, outline.waves * ranks as u64);
                (ROUTING_REGROUPED, 64.0 * demand.width as f64 - saved)
            }
        };
        self.totals.read += scanned_bytes * ranks as f64;
        self.totals.sent += demand.count as f64 * sent_bits / 8.0;
        self.totals.work += scans * SCAN_WORK * level.text.n() as f64 + records * passes * routing;
    }

    /// The bits of a record once it is coded.
    fn spilled_bits(&self, level: &Level, shape: &SortShape, buckets: u64) -> f64 {
        let saved = self.saved_by_packing(level, shape, buckets);
        let saved_at_best = match self.is_tight {
            true => saved.max(self.saved_if_tight(level, shape, buckets)),
            false => saved,
        };
        64.0 * shape.demand.width as f64 - saved_at_best
    }

    /// The bits of a key for each bit of information.
    fn redundancy(&self, level: &Level) -> f64 {
        let symbol_bits = level.key_text().bits as f64;
        if level.text.reduced { 1.0 } else { symbol_bits / self.profile.entropy.max(1.0) }
    }

    fn saved_by_packing(&self, level: &Level, shape: &SortShape, buckets: u64) -> f64 {
        // A bucket's keys share a prefix that is as informative as its number, and its labels are close.
        let number_bits = bits_for(buckets) as f64;
        let prefix = number_bits * self.redundancy(level);
        let repeats = match level.text.reduced {
            true => Repeats::default(),
            false => self.profile.repeats(level.sample.narrow(), buckets),
        };
        let repeated = repeats.first_word * (shape.key_bits.min(64) as f64 - prefix).max(0.0)
            + repeats.second_word * (shape.key_bits.clamp(64, 128) - 64) as f64;
        let shared_by_labels = (shape.label_bits as f64 - number_bits - LABEL_SPREAD_BITS).max(0.0);
        prefix + repeated + shared_by_labels
    }

    fn saved_if_tight(&self, level: &Level, shape: &SortShape, buckets: u64) -> f64 {
        // One extent of each bucket makes a stretch of the text in order.
        let stretch_bits = bits_for(buckets) as f64 + EXTENT_RECORD_BITS;
        let measured = match level.text.reduced {
            true => None,
            false => self.profile.likeness(level.sample.narrow(), shape.key_bits),
        };
        let known = measured.unwrap_or_default();
        // Each doubling of the stretch brings unequal keys a bit of information closer.
        let closer = (stretch_bits - known.stretch_bits) * self.redundancy(level);
        // Equal keys mostly have ranks that are close.
        let shared =
            known.shared_bits + (1.0 - known.equal) * closer + known.equal * shape.rank_bits as f64;
        let shared_by_labels = (shape.label_bits as f64 - stretch_bits).max(0.0);
        shared + shared_by_labels - FIRST_DIFFERENCE_BITS
    }

    /// Counts a scatter of one value for each of `count` samples.
    fn scatter(&mut self, level: &Level, count: u64) {
        let share = self.planner.share;
        let count = count as f64;
        let space = level.sample_addresses().space(level.owner);
        let written_and_read = Scatter::io_bytes(
            share,
            space,
            to_samples::window_len(share),
            level.sample.rank_bits(),
        );
        self.file(count * written_and_read / 2.0, 1.0);
        self.totals.sent += count * (bits_for(space.len) + level.sample.rank_bits()) as f64 / 8.0;
        self.totals.work += SCATTER_WORK * count;
    }

    /// Counts an LCP array with entries of `width` bytes.
    pub fn lcp(&mut self, width: usize) {
        let n = self.profile.size.n as f64;
        self.file(n, LCP_HINT_READS);
        self.file(LCP_SCATTER_BYTES * n, 1.0);
        self.totals.read += LCP_ENTRY_READS * width as f64 * n;
        self.totals.sent += LCP_SENT_BYTES * n;
        self.totals.work += LCP_SCATTERS * SCATTER_WORK * n;
    }
}
