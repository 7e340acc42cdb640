//! The figures of a finished build, over all ranks.

use serde::{Deserialize, Serialize};
use sufflux_dcx::{LevelReport, check::Passed};
use sufflux_em::{
    RankContext, Result,
    clock::{Clock, PhaseReport},
    journal::Journal,
};
use sufflux_index::Description;

use crate::state::stats::Usage;

/// What a build took. After a resume, time and traffic are those of the last run.
///
/// The fields are the keys of `--stats`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The length of the text, in symbols.
    pub n: u64,
    /// The bytes of an entry.
    pub width: usize,
    /// The processes that took part.
    pub ranks: usize,
    /// The most worker threads of any rank.
    pub threads: usize,
    /// The wall-clock time.
    pub seconds: f64,
    /// The peak resident memory of the largest rank.
    pub peak_rss_bytes: u64,
    /// The bytes read from inputs, scratch and outputs.
    pub io_read_bytes: u64,
    /// The bytes written to scratch and outputs.
    pub io_written_bytes: u64,
    /// The bytes sent to other ranks.
    pub network_bytes: u64,
    /// The messages sent to other ranks.
    pub network_messages: u64,
    /// How even the ranks' loads were.
    pub busiest: Busiest,
    /// The sum of each rank's peak scratch.
    pub peak_scratch_bytes: u64,
    /// Always `passed`, since a build that fails its self-check has no report.
    pub self_check: String,
    /// Whether the build resumed from an earlier run's state.
    pub resumed: bool,
    /// The levels of the recursion, from the top down.
    pub levels: Vec<LevelReport>,
    /// The largest share of a wave's records that any rank made, over the mean.
    pub imbalance: f64,
    /// Rank 0's phases, in order.
    pub phases: Vec<PhaseReport>,
    /// Warnings of what was allowed but may not be meant. They are not in `--stats`.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// The load of the busiest rank. Each figure is the greatest of any rank.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Busiest {
    /// The records sorted, in all sorts of all levels.
    pub sorted_records: u64,
    /// The bytes read and written.
    pub io_bytes: u64,
    /// The bytes sent to other ranks.
    pub network_bytes: u64,
    /// The messages sent to other ranks.
    pub network_messages: u64,
}

impl Report {
    /// Gathers the figures of this run. The caller fills in `seconds` and `resumed`. Collective.
    pub(super) fn gather(
        ctx: &RankContext,
        journal: &Journal,
        clock: &Clock,
        output: &Description,
        passed: Passed,
    ) -> Result<Self> {
        let comm = ctx.comm;
        let phases = clock.finish(ctx);
        let mut levels = LevelReport::all(journal)?;
        for phase in &phases {
            if let Some(level) = levels.get_mut(phase.depth) {
                level.seconds += phase.seconds;
            }
        }
        let traffic = ctx.scratch.traffic();
        let sent = comm.sent();
        let usage = Usage::gather(ctx)?;
        Ok(Self {
            n: output.n,
            width: output.width,
            ranks: usage.ranks,
            threads: usage.threads,
            seconds: 0.0,
            peak_rss_bytes: usage.peak_rss_bytes,
            io_read_bytes: usage.io_read_bytes,
            io_written_bytes: usage.io_written_bytes,
            network_bytes: usage.network_bytes,
            network_messages: usage.network_messages,
            busiest: Busiest {
                sorted_records: comm.max(clock.sorted_records())?,
                io_bytes: comm.max(traffic.total())?,
                network_bytes: comm.max(sent.bytes)?,
                network_messages: comm.max(sent.messages)?,
            },
            peak_scratch_bytes: usage.peak_scratch_bytes,
            self_check: passed.to_string(),
            resumed: false,
            // Only the top level counts. Deep levels are so small that their imbalance is large by chance, and
            // costs no time.
            imbalance: levels.first().map_or(1.0, |level| level.imbalance),
            levels,
            phases,
            warnings: Vec::new(),
        })
    }
}
