//! What a search for repeats will take, as `dups` does it with no policy.

use std::ops::RangeInclusive;

use sufflux_dcx::{
    Tuning,
    repeats::{Keep, Rule, SearchSizes, wave_bytes},
};
use sufflux_em::Result;

use super::{
    forecast::{ByResource, Forecast},
    profile::Profile,
};
use crate::{
    ingest::Request,
    sys::{budget::Allotment, disks::ScratchNeeds},
};

/// The share of the spans that pass the filter is assumed to be this over the root of a window's bytes, within
/// `CANDIDATES`. That fits source code. An excerpt cannot show the share, since it misses distant repeats.
const CANDIDATES_OF_ONE_BYTE: f64 = 3.0;
const CANDIDATES: RangeInclusive<f64> = 0.1..=0.9;

/// The work, in bytes of sorted records, for a byte that is decoded, a byte that is scanned, and a byte of a wave.
const DECODE_WORK: f64 = 1.5;
const SCAN_WORK: f64 = 0.5;
const WAVE_WORK: f64 = 2.0;

/// The least scratch is greater by its part of this size, for the table of documents and for an estimated length.
const MARGIN_DIVISOR: u64 = 8;

/// Fails as the search would, if memory or scratch is too small.
pub(super) fn forecast(
    Request { resources, .. }: &Request,
    tuning: &Tuning,
    profile: &Profile,
    ranks: usize,
    window: u64,
) -> Result<Forecast> {
    let Profile { size, symbol_bytes, .. } = *profile;
    let rule = Rule::Repeated(Keep::First);
    let allotment = Allotment::usual(resources, tuning, ranks)?;
    let words = allotment.buffer_words();
    let threads =
        allotment.threads.min(SearchSizes::most_workers(window, symbol_bytes, rule, words));
    let sizes = SearchSizes::new(window, symbol_bytes, rule, words / threads)?;

    // The sizes from here on are those of one rank.
    let symbols = size.n.div_ceil(ranks as u64);
    let text = symbols * symbol_bytes as u64;
    let (inputs, copy) = profile.copied.map_or((0, 0), |bytes| (bytes / ranks as u64, text));
    let least = copy + sizes.least_scratch(symbols).max(size.spooled);
    let enough = least + least / MARGIN_DIVISOR;
    let usual = sizes.usual_scratch(symbols, tuning);
    let limit = ScratchNeeds { least, enough, usual }.limit(resources.max_scratch)?;

    let share = CANDIDATES_OF_ONE_BYTE / (window as f64 * symbol_bytes as f64).sqrt();
    let candidates = symbols as f64 * share.clamp(*CANDIDATES.start(), *CANDIDATES.end());
    let stages = [
        sizes.filter_bytes(sizes.expected(symbols)),
        sizes.compare_bytes(sizes.expected(candidates as u64)),
    ];
    let room = resources.max_scratch.map_or(u64::MAX, |bytes| bytes - copy);
    let waves = stages.map(|bytes| bytes.div_ceil(wave_bytes(limit, copy, room)).max(1));
    let spilled = stages.iter().sum::<u64>();
    // Each wave scans the text, and so does the listing.
    let scanned = text.saturating_mul(waves.iter().sum::<u64>() + 1);
    let work = DECODE_WORK * copy as f64 + SCAN_WORK * scanned as f64 + WAVE_WORK * spilled as f64;

    let of_all = |bytes: u64| bytes.saturating_mul(ranks as u64);
    Ok(Forecast {
        n: size.n,
        n_is_exact: size.exact,
        alphabet: profile.symbols,
        width: 0,
        ranks,
        threads,
        peak_rss_bytes: resources.memory,
        // Decoded text waits in a spool before it takes its place in the text.
        io_read_bytes: of_all(scanned.saturating_add(inputs + copy + spilled)),
        io_written_bytes: of_all(2 * copy + spilled),
        network_bytes: spilled.saturating_mul(ranks as u64 - 1),
        peak_scratch_bytes: of_all(limit),
        rank_scratch_bytes: limit,
        least_rank_scratch_bytes: enough,
        output_bytes: 0,
        work_bytes: of_all(work as u64),
        levels: Vec::new(),
        waves: Some(waves[1]),
        rates: ByResource::default(),
        seconds: ByResource::default(),
        warnings: Vec::new(),
    })
}
