//! What a build will take.

use serde::Serialize;
use sufflux_em::{Result, comm::Exchange};

use super::{
    Planner,
    least::sure_scratch,
    profile::Profile,
    walk::{Totals, Walk},
};
use crate::{
    ingest::vocabulary,
    options::BuildOptions,
    output,
    report::LevelReport,
    sys::{
        Tuning,
        disks::{ScratchNeeds, USUAL_SCRATCH},
    },
};

/// The keys that a report has too mean the same.
#[derive(Debug, Default, Serialize)]
pub struct Forecast {
    pub n: u64,
    pub n_is_exact: bool,
    pub alphabet: u64,
    pub width: usize,
    pub ranks: usize,
    pub threads: usize,
    pub peak_rss_bytes: u64,
    pub io_read_bytes: u64,
    pub io_written_bytes: u64,
    pub network_bytes: u64,
    pub peak_scratch_bytes: u64,
    pub rank_scratch_bytes: u64,
    pub least_rank_scratch_bytes: u64,
    pub output_bytes: u64,
    pub work_bytes: u64,
    pub levels: Vec<LevelReport>,
}

/// Fails as the build would, if memory, scratch or the width is too small.
pub fn forecast(
    options: &BuildOptions,
    tuning: &Tuning,
    profile: &Profile,
    ranks: usize,
) -> Result<Forecast> {
    let (resources, n, each) = (&options.resources, profile.size.n, profile.symbol_bytes as u64);
    let width = options
        .format
        .width(options.width, n.saturating_mul(options.format.scale(profile.symbol_bytes)))?;
    let crate::sys::budget::Allotment { buffer_bytes: buffers, threads } =
        crate::sys::budget::Allotment::usual(&options.resources, tuning, ranks)?;
    let free = buffers / 8 - vocabulary::words_for(profile.symbols as usize, buffers / 8, threads)?;
    let (sampler, seed, symbol_bits) = (options.sampler, resources.seed, profile.bits());
    let planner = &Planner {
        sampler,
        ranks,
        threads,
        share: free / threads,
        tuning: *tuning,
        seed,
        n,
        symbol_bits,
    };
    let least = planner.least_scratch(options.lcp.is_some()).max(profile.size.spooled);
    let enough = sure_scratch(options, tuning, ranks, profile.size, profile.most_bits)?.max(least);
    let usual = USUAL_SCRATCH * n.div_ceil(ranks as u64);
    let limit = ScratchNeeds { least, enough, usual }.limit(resources.max_scratch)?;

    let [bwt, lcp] = [&options.bwt, &options.lcp].map(|path| u64::from(path.is_some()));
    let row_bytes = width as u64 * (1 + lcp) + each * bwt;
    let mut walk =
        Walk { planner, profile, free, limit, totals: Totals::default(), levels: Vec::new() };
    walk.read_text();
    walk.level(
        &planner.top(),
        0,
        ((1 + bwt + lcp) as usize * output::buffer_words(planner.share), 0),
    );
    walk.totals.written += (n * row_bytes) as f64;
    if lcp == 1 {
        walk.lcp(width as f64);
    }
    let Walk { totals, levels, .. } = walk;
    // Crossing through a relay is a second trip.
    let trips = (ranks - 1) as f64 / ranks as f64
        * if Exchange::is_relayed(planner.share, ranks) { 2.0 } else { 1.0 };
    let in_memory = levels[0].sampler == "memory" && lcp == 0;
    let rank_scratch_bytes = if in_memory { least } else { limit };
    Ok(Forecast {
        n,
        n_is_exact: profile.size.exact,
        alphabet: profile.symbols,
        width,
        ranks,
        threads,
        peak_rss_bytes: resources.memory,
        io_read_bytes: totals.read as u64,
        io_written_bytes: totals.written as u64,
        network_bytes: (totals.sent * trips) as u64,
        peak_scratch_bytes: rank_scratch_bytes.saturating_mul(ranks as u64),
        rank_scratch_bytes,
        least_rank_scratch_bytes: enough,
        output_bytes: n * (row_bytes + profile.copied.map_or(0, |_| each)),
        work_bytes: totals.work as u64,
        levels,
    })
}
