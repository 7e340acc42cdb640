//! What a build will take.

use serde::Serialize;
use sufflux_dcx::{LevelReport, Planner, SinkNeeds, Tuning};
use sufflux_em::{Result, comm::ExchangeSizes, scratch::Compress, sort::Sink};
use sufflux_index::{OutputFormat, write::column_words};

use super::{profile::Profile, walk::Walk};
use crate::{
    ingest::{Request, vocabulary},
    sys::{
        budget::Allotment,
        disks::{ScratchNeeds, USUAL_SCRATCH},
    },
};

/// One figure for each thing that can be the bottleneck, where it is known.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct ByResource {
    /// The figure for the processors.
    pub cpu: Option<f64>,
    /// The figure for the disks of scratch and outputs.
    pub disk: Option<f64>,
    /// The figure for the links between ranks.
    pub network: Option<f64>,
}

/// What a build or a search for repeats will take. A field that [`Report`](crate::Report) also has means the same
/// there.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Forecast {
    /// The length of the text, in symbols.
    pub n: u64,
    /// Whether `n` is known, and not estimated from the start of some inputs.
    pub n_is_exact: bool,
    /// The number of different symbols.
    pub alphabet: u64,
    /// The bytes of an entry. A search has no array, and this is 0.
    pub width: usize,
    /// The processes that take part.
    pub ranks: usize,
    /// The worker threads of each rank.
    pub threads: usize,
    /// The limit on each rank's memory.
    pub peak_rss_bytes: u64,
    /// The bytes read from inputs, scratch and outputs.
    pub io_read_bytes: u64,
    /// The bytes written to scratch and outputs.
    pub io_written_bytes: u64,
    /// The bytes sent to other ranks.
    pub network_bytes: u64,
    /// The sum of the ranks' limits on scratch.
    pub peak_scratch_bytes: u64,
    /// The limit on each rank's scratch. For a search, it is the scratch that waves are planned for.
    pub rank_scratch_bytes: u64,
    /// The lowest limit on each rank's scratch that is sure to be enough.
    pub least_rank_scratch_bytes: u64,
    /// The bytes of the array and its side files.
    pub output_bytes: u64,
    /// The work of the processors, in bytes of sorted records.
    pub work_bytes: u64,
    /// The levels of the recursion, from the top down. They have no time and no imbalance.
    pub levels: Vec<LevelReport>,
    /// For a search, the waves in which it compares passages. It has no levels.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waves: Option<u64>,
    /// The rates in bytes per second, as given or measured. The rate of work is per thread, and the rates of I/O
    /// and traffic are per rank.
    #[serde(skip)]
    pub rates: ByResource,
    /// The time that each resource needs at its rate.
    #[serde(skip)]
    pub seconds: ByResource,
    /// Warnings of what is allowed but may not be meant.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

impl Forecast {
    /// Fails as the build would, if memory, scratch or the width is too small.
    pub(super) fn new(
        request: &Request,
        tuning: &Tuning,
        profile: &Profile,
        ranks: usize,
    ) -> Result<Self> {
        let Request { output, resources, .. } = request;
        let n = profile.size.n;
        let width = output.width_for(n, profile.symbol_bytes)?;
        let allotment = Allotment::usual(resources, tuning, ranks)?;
        let threads = allotment.threads;
        let buffers = allotment.buffer_words();
        let free = buffers - vocabulary::words_for(profile.symbols as usize, buffers, threads)?;
        let planner = &Planner {
            sampler: request.sampler,
            ranks,
            threads,
            share: free / threads,
            tuning: *tuning,
            seed: resources.seed,
            n,
            symbol_bits: profile.bits(),
            narrow: profile.narrow,
        };

        let least = request.least_scratch(planner).max(profile.size.spooled);
        let enough =
            request.sure_scratch(tuning, ranks, profile.size, profile.most_bits)?.max(least);
        let usual = USUAL_SCRATCH * n.div_ceil(ranks as u64);
        let limit = ScratchNeeds { least, enough, usual }.limit(resources.max_scratch)?;

        let has_bwt = output.bwt.is_some();
        let has_lcp = output.lcp.is_some();
        let symbol_bytes = profile.symbol_bytes as u64;
        let row_bytes = width as u64 * (1 + u64::from(has_lcp)) + symbol_bytes * u64::from(has_bwt);
        let columns = 1 + usize::from(has_bwt) + usize::from(has_lcp);
        let array_sink = SinkNeeds {
            kind: Sink::Buffers(columns * column_words(planner.share)),
            scratch_bytes: 0,
        };

        let mut walk =
            Walk::new(planner, profile, free, limit, resources.compress == Compress::Tight);
        walk.read_text();
        walk.level(&planner.top(), 0, array_sink, has_lcp)?;
        walk.totals.written += (n * row_bytes) as f64;
        if has_lcp {
            walk.lcp(width);
        }
        let Walk { totals, levels, .. } = walk;

        let leaving_share = (ranks - 1) as f64 / ranks as f64;
        // A record that goes through a relay crosses the network twice.
        let trips =
            if ExchangeSizes::new(planner.share, ranks, threads).is_relayed { 2.0 } else { 1.0 };
        let rank_scratch_bytes = if levels[0].is_in_memory() && !has_lcp { least } else { limit };
        let offset_bytes = match output.format {
            OutputFormat::Infinigram => {
                (n as f64 * profile.separators).ceil() as u64 * size_of::<u64>() as u64
            }
            _ => 0,
        };
        Ok(Self {
            n,
            n_is_exact: profile.size.exact,
            alphabet: profile.symbols,
            width,
            ranks,
            threads,
            peak_rss_bytes: resources.memory,
            io_read_bytes: totals.read as u64,
            io_written_bytes: totals.written as u64,
            network_bytes: (totals.sent * (leaving_share * trips)) as u64,
            peak_scratch_bytes: rank_scratch_bytes.saturating_mul(ranks as u64),
            rank_scratch_bytes,
            least_rank_scratch_bytes: enough,
            output_bytes: n * (row_bytes + profile.copied.map_or(0, |_| symbol_bytes))
                + offset_bytes,
            work_bytes: totals.work as u64,
            levels,
            waves: None,
            rates: ByResource::default(),
            seconds: ByResource::default(),
            warnings: Vec::new(),
        })
    }

    pub(super) fn at_rates(self, rates: ByResource) -> Self {
        let time = |bytes: u64, rate: Option<f64>| {
            rate.map(|rate| bytes as f64 / self.ranks as f64 / rate)
        };
        let seconds = ByResource {
            cpu: time(self.work_bytes / self.threads as u64, rates.cpu),
            disk: time(self.io_read_bytes + self.io_written_bytes, rates.disk),
            network: time(self.network_bytes, rates.network),
        };
        Self { rates, seconds, ..self }
    }
}
