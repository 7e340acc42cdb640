//! The least scratch that `plan` and `build` name. Both name it before they know the alphabet or
//! the exact budget, so it holds for any, and goes by nothing that differs between the two.

use sufflux_em::Result;

use super::{Planner, estimate::Estimate};
use crate::{options::BuildOptions, sys::Tuning};

/// The headers of a spool's blocks, and the short last ones of each task.
const SPOOL_SLACK: u64 = 256 << 10;

/// The most bits that symbols of so many bytes take in a packed text.
pub fn most_bits(symbol_bytes: usize) -> usize {
    (8 * symbol_bytes).min(24)
}

/// Bytes for each rank that are enough for a text of symbols of up to so many bits.
pub fn sure_scratch(
    options: &BuildOptions,
    tuning: &Tuning,
    ranks: usize,
    estimate: Estimate,
    most_bits: usize,
) -> Result<u64> {
    let crate::sys::budget::Allotment { buffer_bytes: buffers, threads } =
        crate::sys::budget::Allotment::usual(&options.resources, tuning, ranks)?;
    let margin = |amount: u64| if estimate.exact { amount } else { amount + amount / 8 };
    let least = |share, symbol_bits| {
        let (sampler, seed) = (options.sampler, options.resources.seed);
        let planner = Planner {
            sampler,
            ranks,
            threads,
            share,
            tuning: *tuning,
            seed,
            n: margin(estimate.n),
            symbol_bits,
        };
        planner.least_scratch(options.lcp.is_some())
    };
    // The process may hold a little more or less than is usual, and a vocabulary takes its part.
    let usual = buffers / 8 / threads;
    let shares = [usual / 2, usual, usual + usual / 8];
    let all =
        shares.into_iter().flat_map(|share| (1..=most_bits).map(move |bits| least(share, bits)));
    let spooled = margin(estimate.spooled + estimate.spooled / 64) + SPOOL_SLACK;
    Ok(all.fold(spooled, u64::max))
}
