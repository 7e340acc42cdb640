//! What is to be indexed, and the scratch that it takes. `build` and `plan` both start from it, so
//! they name the same figure.

use std::path::PathBuf;

use sufflux_corpus::Reading;
use sufflux_dcx::{Planner, Sampler, Tuning, lcp};
use sufflux_em::{Result, sizes::KIB};
use sufflux_index::{
    OutputFormat,
    write::{OutputOptions, Outputs},
};

use super::{estimate::Estimate, inputs::Inputs, tokenizer::TokenizerFile};
use crate::sys::{Resources, budget::Allotment};

/// Files of 32-bit tokens have room for more, but vocabularies are far smaller.
const MOST_SYMBOL_BITS: usize = 24;

/// An estimate that is not exact may be short by one part in so many.
const ESTIMATE_MARGIN_DIVISOR: u64 = 8;
/// A spool takes one part in so many more than it holds, for its blocks' headers, and these bytes
/// for the short last blocks of each task.
const SPOOL_HEADERS_DIVISOR: u64 = 64;
const SPOOL_SLACK: u64 = 256 * KIB;

/// A worker's share may shrink to one part in so many of the usual, or grow by one part in so many.
const VOCABULARY_DIVISOR: usize = 2;
const LEAN_DIVISOR: usize = 8;

#[derive(Clone, Debug)]
pub struct Request {
    /// `-` is standard input, and a path with `{rank}` in it is a shard.
    pub inputs: Vec<PathBuf>,
    pub reading: Reading,
    /// The one that `reading` names.
    pub tokenizer: Option<TokenizerFile>,
    pub output: OutputOptions,
    /// `None` leaves the choice to the build, which may then sort a short text without sampling.
    pub sampler: Option<Sampler>,
    pub resources: Resources,
}

/// The most bits that symbols of so many bytes take in a packed text.
pub fn most_symbol_bits(symbol_bytes: usize) -> usize {
    (8 * symbol_bytes).min(MOST_SYMBOL_BITS)
}

impl Request {
    /// With the default for everything else.
    pub fn new(inputs: Vec<PathBuf>, output: PathBuf, resources: Resources) -> Self {
        Self {
            inputs,
            reading: Reading::default(),
            tokenizer: None,
            output: OutputOptions::at(output),
            sampler: None,
            resources,
        }
    }

    /// Whether the text is decoded and goes through scratch, or only copied if at all.
    pub fn decodes(&self, inputs: &Inputs, reading: &Reading) -> bool {
        self.output.format == OutputFormat::Infinigram || !inputs.are_plain(reading)
    }

    /// The files that a build of `inputs` writes.
    pub fn outputs(&self, inputs: &Inputs, reading: &Reading) -> Outputs {
        let is_one_plain_file = inputs.are_one_file() && inputs.are_plain(reading);
        Outputs::of(&self.output, is_one_plain_file, inputs.separator(reading).is_some())
    }

    /// The least scratch for each rank with which a build that is so planned cannot run out.
    pub fn least_scratch(&self, planner: &Planner) -> u64 {
        let for_lcp = match self.output.lcp {
            Some(_) => lcp::least_scratch(&planner.top(), planner.threads, planner.share),
            None => 0,
        };
        planner.least_scratch().max(for_lcp)
    }

    /// Bytes for each rank that are enough for a text of symbols of up to so many bits. They are
    /// named before the alphabet or the exact budget is known, so they hold for any.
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
