//! The figures of a finished build, over all ranks.

use serde::{Deserialize, Serialize};
use sufflux_em::{RankContext, Result, journal::Journal, sort::SortProgress};

use crate::{
    check::Passed,
    dcx::{sample::Sample, steps::Clock},
    output::Description,
    sys::memory,
    text::Text,
};

/// The journal's entry for the levels' figures.
pub(crate) const LEVELS: &str = "levels";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub n: u64,
    pub width: usize,
    pub ranks: usize,
    pub threads: usize,
    pub seconds: f64,
    /// Of the largest rank.
    pub peak_rss_bytes: u64,
    pub io_read_bytes: u64,
    pub io_written_bytes: u64,
    pub network_bytes: u64,
    pub network_messages: u64,
    pub busiest: Busiest,
    /// The sum of the ranks' peaks.
    pub peak_scratch_bytes: u64,
    pub self_check: String,
    pub resumed: bool,
    pub levels: Vec<LevelReport>,
    /// The largest share of a wave's records that any rank made, over the mean.
    pub imbalance: f64,
    /// Rank 0's time in each phase, in order.
    pub phases: Vec<PhaseReport>,
}

/// Each figure is the greatest of any rank.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Busiest {
    /// In all sorts of all levels.
    pub sorted_records: u64,
    pub io_bytes: u64,
    pub network_bytes: u64,
    pub network_messages: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LevelReport {
    pub n: u64,
    /// `dc` with its period, `minimizer`, or `memory`.
    pub sampler: String,
    #[serde(default)]
    pub chunk_symbols: u64,
    pub samples: u64,
    /// The samples left after discarding: the next level's n.
    pub kept: u64,
    /// This and the next four are over both of the level's sorts.
    pub buckets: u64,
    /// The buckets that did not fit memory, and took a second pass.
    #[serde(default)]
    pub split_buckets: u64,
    pub waves: u64,
    /// The bytes of buckets that went to disk.
    pub spilled_bytes: u64,
    pub imbalance: f64,
    /// Without the deeper levels.
    pub seconds: f64,
}

impl LevelReport {
    pub(crate) fn sampled(text: &Text, sample: &Sample) -> Self {
        let (n, chunk_symbols) = (text.n(), text.chunks.size() as u64);
        Self {
            n,
            sampler: sample.describe(),
            chunk_symbols,
            samples: sample.count,
            ..Self::default()
        }
    }

    pub(crate) fn in_memory(n: u64) -> Self {
        Self {
            n,
            sampler: "memory".into(),
            buckets: 1,
            waves: 1,
            imbalance: 1.0,
            ..Self::default()
        }
    }

    /// Counts the wave that took a sort from one cursor to the next.
    pub(crate) fn add_wave(&mut self, from: &SortProgress, to: &SortProgress, splits: u64) {
        self.split_buckets += splits;
        self.waves += to.waves - from.waves;
        self.buckets += to.buckets - from.buckets;
        self.spilled_bytes += to.spilled_bytes - from.spilled_bytes;
        self.imbalance = self.imbalance.max(to.imbalance);
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PhaseReport {
    pub name: String,
    pub seconds: f64,
    pub io_bytes: u64,
}

/// The figures of this run, but for its time and whether it resumed. Collective.
pub(crate) fn gather(
    ctx: &RankContext,
    journal: &Journal,
    clock: &Clock,
    output: &Description,
    passed: Passed,
) -> Result<Report> {
    let (comm, phases) = (ctx.comm, clock.finish(ctx));
    let mut levels: Vec<LevelReport> = journal.get(LEVELS)?.unwrap_or_default();
    for (depth, phase) in &phases {
        levels.iter_mut().skip(*depth).take(1).for_each(|level| level.seconds += phase.seconds);
    }
    let read = ctx.scratch.traffic().read();
    let written = ctx.scratch.traffic().written();
    let sent = comm.sent();
    Ok(Report {
        n: output.n,
        width: output.width,
        ranks: comm.size(),
        threads: comm.max(ctx.threads() as u64)? as usize,
        seconds: 0.0,
        peak_rss_bytes: comm.max(memory::peak_resident_bytes())?,
        io_read_bytes: comm.sum(read)?,
        io_written_bytes: comm.sum(written)?,
        network_bytes: comm.sum(sent.bytes)?,
        network_messages: comm.sum(sent.messages)?,
        busiest: Busiest {
            sorted_records: comm.max(clock.sorted.get())?,
            io_bytes: comm.max(read + written)?,
            network_bytes: comm.max(sent.bytes)?,
            network_messages: comm.max(sent.messages)?,
        },
        peak_scratch_bytes: comm.sum(ctx.scratch.peak())?,
        self_check: passed.to_string(),
        resumed: false,
        // Deep levels are too small for chance to even out, and for it to matter.
        imbalance: levels.first().map_or(1.0, |level| level.imbalance),
        levels,
        phases: phases.into_iter().map(|(_, phase)| phase).collect(),
    })
}
