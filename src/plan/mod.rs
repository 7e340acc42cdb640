//! Estimates what a build needs. A plan makes the same choices as the build for a [`profile`] of the text, and adds
//! up what they cost ([`walk`]). With the machine's [`rates`], that gives a time. A [`search`] for repeats is
//! planned from the same profile.

mod forecast;
mod profile;
mod rates;
mod search;
mod walk;

use sufflux_dcx::Tuning;
use sufflux_em::{Result, Watch, comm::Comm};
use sufflux_index::OutputFormat;

pub use self::{
    forecast::{ByResource, Forecast},
    rates::TrialBuild,
};
use self::{profile::Profile, rates::Bench};
use crate::{
    ingest::{InputSearch, Request, Shards},
    sys::budget::Allotment,
};

#[derive(Clone, Debug, Default)]
pub struct PlanOptions {
    /// The length of a text that stands in for the inputs, in symbols.
    pub size: Option<u64>,
    /// Plans for `dups` with this shortest passage, in place of a build.
    pub min_length: Option<u64>,
    /// The number of different symbols.
    pub alphabet: Option<u64>,
    /// The ranks of the build. The default is the number of ranks that run the plan.
    pub ranks: Option<usize>,
    pub rates: ByResource,
    /// Whether the missing rates are measured.
    pub measure: bool,
}

/// Makes the forecast, which only rank 0 gets. The other ranks only help to measure. Collective.
pub fn plan(
    comm: &Comm,
    request: &Request,
    options: &PlanOptions,
    watch: &Watch,
    trial: TrialBuild,
) -> Result<Option<Forecast>> {
    let ranks = options.ranks.unwrap_or(comm.size());
    let tuning = &Tuning::default();
    let mut profile = profile_of_size(
        request,
        options,
        ranks,
        options.size.filter(|_| comm.is_root()).unwrap_or(0),
    );
    let mut foresee = || {
        if options.size.is_none() {
            profile = profile_of_inputs(request, tuning, ranks, watch)?;
        }
        if let Some(symbols) = options.alphabet {
            profile.set_alphabet(symbols);
        }
        match options.min_length {
            Some(window) => search::forecast(request, tuning, &profile, ranks, window),
            None => Forecast::new(request, tuning, &profile, ranks),
        }
    };
    let forecast = comm.agree(comm.is_root().then(&mut foresee).transpose())?;

    let mut rates = options.rates;
    if options.measure {
        let folders = request.resources.scratch_folders(&request.output.path, comm.rank())?;
        let bench =
            Bench { resources: &request.resources, folder: &folders[0], like: &profile, trial };
        rates = bench.measure_missing(comm, watch, rates)?;
    }
    Ok(forecast.map(|forecast| forecast.at_rates(rates)))
}

fn profile_of_size(request: &Request, options: &PlanOptions, ranks: usize, n: u64) -> Profile {
    /// Even 32-bit tokens seldom have more values.
    const USUAL_VOCABULARY: u64 = 1 << 16;
    let of_tokenizer = request.tokenizer.as_ref().map(|file| file.id.symbol_bytes);
    let symbol_bytes = of_tokenizer.or(request.reading.format.symbol_bytes()).unwrap_or(1);
    let usual = if symbol_bytes == 1 { 256 } else { USUAL_VOCABULARY };
    let mut profile = Profile::of_size(n, symbol_bytes, options.alphabet.unwrap_or(usual));
    if request.output.format == OutputFormat::Infinigram || request.reading.implies_documents() {
        let bytes = n.saturating_mul(symbol_bytes as u64);
        profile.copied = Some(bytes);
        profile.size.spooled = bytes.div_ceil(ranks as u64);
    }
    profile
}

/// Profiles the inputs. Fails with the build's error if the inputs or the memory would be refused.
fn profile_of_inputs(
    request: &Request,
    tuning: &Tuning,
    ranks: usize,
    watch: &Watch,
) -> Result<Profile> {
    let Request { reading, resources, .. } = request;
    let search =
        InputSearch { reading, shards: Shards::Visible(ranks), memory: resources.memory, watch };
    let inputs = &search.find(&request.inputs)?;
    request.check_flags(inputs, reading)?;
    request.advise(watch, inputs, reading);
    let allotment = Allotment::usual(resources, tuning, ranks)?;
    request.check_memory(inputs, allotment.buffer_words(), allotment.threads)?;
    Profile::of_inputs(request, inputs, ranks)
}
