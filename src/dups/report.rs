//! The figures of a finished search, over all ranks: the keys of `--stats`.

use serde::Serialize;
use sufflux_dcx::repeats::SearchCounts;
use sufflux_em::{
    RankContext, Result,
    clock::{Clock, PhaseReport},
};

use super::{
    dropping::DroppedCounts,
    job::Outcome,
    summary::{BenchmarkCounts, Summary},
};
use crate::state::stats::Usage;

/// A key that a build's report also has means the same here.
#[derive(Serialize)]
pub struct Report {
    n: u64,
    pub seconds: f64,
    #[serde(flatten)]
    usage: Usage,
    resumed: bool,
    symbols_in: u64,
    symbols_in_ranges: u64,
    symbols_out: u64,
    documents_in: Option<u64>,
    documents_out: Option<u64>,
    emptied: u64,
    dropped: DroppedCounts,
    ranges: u64,
    benchmark: Option<BenchmarkCounts>,
    #[serde(flatten)]
    search: SearchCounts,
    phases: Vec<PhaseReport>,
    #[serde(skip)]
    pub summary: Summary,
}

impl Report {
    /// Gathers all figures but `seconds`. Collective.
    pub fn gather(
        ctx: &RankContext,
        clock: &Clock,
        Outcome { summary, n, marked }: Outcome,
        resumed: bool,
    ) -> Result<Self> {
        let Summary {
            symbols_in, symbols_out, documents_in, documents_out, emptied, ranges, ..
        } = summary;
        Ok(Self {
            n,
            seconds: 0.0,
            phases: clock.finish(ctx),
            usage: Usage::gather(ctx)?,
            resumed,
            symbols_in,
            symbols_in_ranges: summary.symbols_in_ranges,
            symbols_out,
            documents_in,
            documents_out,
            emptied,
            ranges,
            dropped: summary.dropped,
            benchmark: summary.benchmark,
            search: marked.counts,
            summary,
        })
    }
}
