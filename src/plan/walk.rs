//! Going through the levels as `dcx` does, with the same planner, and counting what each step costs.

use sufflux_em::{bits_for, scatter::Scatter, sort::Demand};

use super::{Planner, profile::Profile};
use crate::{
    dcx::{
        names,
        record::{SampleFormat, SuffixFormat},
        sample::{Sample, Scheme},
        scan::{Level, Samples},
        suffixes::Suffixes,
    },
    report::LevelReport,
    text::Text,
};

/// How much a text repeats cannot be told from a sample. Discarding keeps from nothing, of noisy
/// reads, to nearly all, of related genomes, and this share is taken at every level.
const KEPT: f64 = 0.75;

/// CPU work counts in bytes of sorted records. These are what other things cost in that unit, from
/// profiles: a symbol for each scan, a scattered value, and a symbol that libsais sorts.
const SCAN_WORK: f64 = 0.4;
const SCATTER_WORK: f64 = 6.0;
const MEMORY_WORK: f64 = 14.0;
/// A record that goes to another rank is classified and copied once more.
const ROUTING: f64 = 1.4;

/// Over all ranks.
#[derive(Default)]
pub struct Totals {
    pub read: f64,
    pub written: f64,
    pub sent: f64,
    pub work: f64,
}

pub struct Walk<'a> {
    pub planner: &'a Planner,
    pub profile: &'a Profile,
    /// Each rank's words of budget, and bytes of scratch.
    pub free: usize,
    pub limit: u64,
    pub totals: Totals,
    pub levels: Vec<LevelReport>,
}

fn packed(count: u64, bits: usize) -> f64 {
    count as f64 * bits as f64 / 8.0
}

impl Walk<'_> {
    /// Counts a file that is written once and read so many times.
    fn file(&mut self, bytes: f64, reads: f64) {
        self.totals.written += bytes;
        self.totals.read += bytes * reads;
    }

    pub fn read_text(&mut self) {
        let bytes = packed(self.profile.size.n, 8 * self.profile.symbol_bytes);
        self.totals.read += 2.0 * bytes;
        self.totals.work += 4.0 * SCAN_WORK * bytes;
        if let Some(files) = self.profile.copied {
            // They are read for the copy and for their checksum, and the copy is checked at the end.
            self.totals.read += 2.0 * files as f64;
            self.file(bytes, 1.0);
            self.file(if self.profile.size.spooled > 0 { bytes } else { 0.0 }, 1.0);
        }
    }

    /// `held` is the scratch of the levels above, and `sink` what the consumer of the rows takes.
    pub fn level(&mut self, text: &Text, held: u64, sink: (usize, u64)) {
        let (planner, n, depth) = (self.planner, text.n(), self.levels.len());
        let (held, symbols) = (held + text.bytes(), packed(n, text.bits) * 1.02);
        self.file(symbols, 1.0);
        if text.reduced || planner.ranks > 1 {
            self.file(symbols * 1.1, 1.0);
            self.totals.sent += symbols * 1.1;
        }
        if planner.fits_memory(text, self.free, planner.threads) {
            // All other threads wait.
            self.totals.work += MEMORY_WORK * n as f64 * (planner.ranks * planner.threads) as f64;
            self.totals.sent += symbols;
            return self.levels.push(LevelReport::in_memory(n));
        }

        let sample = &self.sample(text, self.limit.saturating_sub(held));
        let (count, level) = (
            sample.count,
            &Level { text, sample, depth, rank: sufflux_em::comm::ProcessRank::ROOT },
        );
        let kept = (KEPT * count as f64) as u64;
        self.levels.push(LevelReport { kept, ..LevelReport::sampled(text, sample) });
        let (marks, ranks) =
            (sample.cover().map_or(packed(n, 1), |_| 0.0), packed(count, sample.rank_bits()));
        let mine = |bytes: f64| bytes as u64 / planner.ranks as u64;
        let (held, to_samples) = (
            held + mine(2.0 * marks),
            (Scatter::sender_words(planner.share), planner.scatter_bytes(text, sample)),
        );
        self.file(2.0 * marks, 0.0);

        let format = &SampleFormat::new(text, sample);
        let demand = planner.demand(count, format.width, Samples::words(level, format), to_samples);
        self.sort(
            level,
            demand,
            held,
            symbols + marks,
            [format.key_symbols * text.bits, format.label.bits.into()],
        );
        self.scatter(text, sample, count);
        self.file(ranks, 2.0);
        self.level(&planner.reduced(text, sample, kept), held + mine(ranks), to_samples);
        self.scatter(text, sample, kept);
        self.file(ranks, 0.0);

        let format = &SuffixFormat::new(text, sample);
        let demand = planner.demand(n, format.width, Suffixes::words(level, format), sink);
        self.sort(
            level,
            demand,
            held + mine(ranks),
            symbols + marks + ranks,
            [format.key_symbols * text.bits, text.label_bits],
        );
    }

    fn sample(&self, text: &Text, room: u64) -> Sample {
        let tried = self.planner.minimizer(text).map(|minimizer| {
            let measured = (!text.reduced).then(|| self.profile.density(minimizer)).flatten();
            let density = measured.unwrap_or(2.0 / (minimizer.window + 1) as f64);
            let most = (text.chunks.size() as f64 * (1.5 * density).min(1.0)) as usize;
            Sample::new(Scheme::Minimizer(minimizer), (density * text.n() as f64) as u64, most)
        });
        let accepted = tried.filter(|tried| self.planner.accepts(text, tried, room));
        accepted.unwrap_or_else(|| Sample::of_cover(text, self.planner.cover(text)))
    }

    /// Each wave reads `scan` bytes, and so does the drawing of the splitters.
    fn sort(
        &mut self,
        Level { text, depth, .. }: &Level,
        demand: Demand,
        held: u64,
        scan: f64,
        [key_bits, label_bits]: [usize; 2],
    ) {
        let planner = self.planner;
        let outline = demand.outline(
            planner.ranks,
            planner.threads,
            self.free,
            self.limit.saturating_sub(held),
        );
        // A bucket's keys share a prefix that is as informative as its number, and its labels are close.
        let (number, waste) =
            (bits_for(outline.buckets) as f64, text.bits as f64 / self.profile.entropy.max(1.0));
        let prefix = number * if text.reduced { 1.0 } else { waste };
        let [first, second] =
            if text.reduced { [0.0; 2] } else { self.profile.repeats(outline.buckets) };
        let repeated = first * (key_bits.min(64) as f64 - prefix).max(0.0)
            + second * (key_bits.clamp(64, 128) - 64) as f64;
        let bits = 64.0 * demand.width as f64
            - prefix
            - repeated
            - (label_bits as f64 - number - 3.0).max(0.0);
        let spilled = demand.count as f64 * bits / 8.0 * f64::from(outline.spills);
        // A bucket that is split is read once more, for its own splitters.
        self.file(
            spilled,
            1.0 + f64::from(outline.spills.saturating_sub(1)) / f64::from(outline.spills.max(1)),
        );

        let (scans, records) =
            ((outline.waves + 1) as f64, packed(demand.count, 64 * demand.width));
        self.totals.read += scans * scan;
        self.totals.sent += records;
        let passes = 1.0 + 0.3 * f64::from(outline.spills.saturating_sub(1));
        self.totals.work += scans * SCAN_WORK * text.n() as f64
            + records * passes * if planner.ranks > 1 { ROUTING } else { 1.0 };
        let report = &mut self.levels[*depth];
        report.waves += outline.waves;
        report.buckets += outline.buckets;
        report.split_buckets += if outline.parts > 1 { outline.buckets } else { 0 };
        report.spilled_bytes += spilled as u64;
    }

    /// Of values for so many samples.
    fn scatter(&mut self, text: &Text, sample: &Sample, count: u64) {
        let (share, space, count) = (
            self.planner.share,
            sample.addresses(text).space(sufflux_em::comm::ProcessRank::ROOT),
            count as f64,
        );
        self.file(
            count * Scatter::io_bytes(share, space, names::window(share), sample.rank_bits()) / 2.0,
            1.0,
        );
        self.totals.sent += 16.0 * count;
        self.totals.work += SCATTER_WORK * count;
    }

    /// As for a repetitive text: most rows look their lengths up, and a twentieth are compared.
    pub fn lcp(&mut self, width: f64) {
        let n = self.profile.size.n as f64;
        self.file(n, 4.0);
        self.file(14.0 * n, 1.0);
        self.totals.read += 3.0 * width * n;
        self.totals.sent += 32.0 * n;
        self.totals.work += 3.0 * SCATTER_WORK * n;
    }
}
