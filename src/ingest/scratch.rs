//! The scratch that a request takes. `build` and `plan` both ask here, so they name the same figure.

use sufflux_dcx::{Planner, Tuning, lcp};
use sufflux_em::{Result, sizes::KIB};

use super::{estimate::Estimate, request::Request};
use crate::sys::budget::Allotment;

/// An estimate that is not exact may be too low. The margin for that is the estimate divided by
/// this number.
const ESTIMATE_MARGIN_DIVISOR: u64 = 8;
/// A spool's block headers take its content divided by this number. `SPOOL_SLACK` is for the short
/// last block of each task.
const SPOOL_HEADERS_DIVISOR: u64 = 64;
const SPOOL_SLACK: u64 = 256 * KIB;
/// A worker's share may be as small as the usual share divided by this number, beside a large
/// vocabulary. In a lean process it may be larger than usual, by the usual share divided by
/// `LEAN_DIVISOR`.
const VOCABULARY_DIVISOR: usize = 2;
const LEAN_DIVISOR: usize = 8;

impl Request {
    /// The least scratch for each rank with which the build that `planner` plans cannot run out.
    pub fn least_scratch(&self, planner: &Planner) -> u64 {
        let for_lcp = match self.output.lcp {
            Some(_) => lcp::least_scratch(&planner.top(), planner.threads, planner.share),
            None => 0,
        };
        planner.least_scratch().max(for_lcp)
    }

    /// The scratch for each rank that is enough for a text whose symbols have up to `most_bits`
    /// bits. It is named before the alphabet or the exact budget is known, so it holds for any of
    /// them.
    pub fn sure_scratch(
        &self,
        tuning: &Tuning,
        ranks: usize,
        estimate: Estimate,
        most_bits: usize,
    ) -> Result<u64> {
        let allotment = Allotment::usual(&self.resources, tuning, ranks)?;
        let with_margin = |amount: u64| {
            if estimate.exact { amount } else { amount + amount / ESTIMATE_MARGIN_DIVISOR }
        };
        let mut enough =
            with_margin(estimate.spooled + estimate.spooled / SPOOL_HEADERS_DIVISOR) + SPOOL_SLACK;

        let usual_share = allotment.buffer_words() / allotment.threads;
        let beside_a_vocabulary = usual_share / VOCABULARY_DIVISOR;
        let in_a_lean_process = usual_share + usual_share / LEAN_DIVISOR;
        for share in [beside_a_vocabulary, usual_share, in_a_lean_process] {
            for symbol_bits in 1..=most_bits {
                let planner = Planner {
                    sampler: self.sampler,
                    ranks,
                    threads: allotment.threads,
                    share,
                    tuning: *tuning,
                    seed: self.resources.seed,
                    n: with_margin(estimate.n),
                    symbol_bits,
                    narrow: None,
                };
                enough = enough.max(self.least_scratch(&planner));
            }
        }
        Ok(enough)
    }
}
