//! Foretelling a build, for programs.

use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Result, Watch, comm::Comm};

use super::{
    build::Build,
    host::{Host, Program},
    runner::Finished,
};
use crate::{
    build::BuildOptions,
    ingest::{Request, most_symbol_bits},
    plan::{Forecast, PlanOptions},
};

/// Far more than any cluster has, and few enough for the forecast's products to fit.
const MOST_RANKS: usize = 1 << 20;

/// Tells what a build would take, without building, as `sufflux plan` does.
///
/// ```
/// use sufflux::{Build, Plan};
///
/// let build = Build::new(["genomes.txt"], "genomes.sa5").memory(4 << 30);
/// let forecast = Plan::new(build).size(10 << 30).alphabet(4).disk_rate(1e9).run()?;
/// assert_eq!(forecast.output_bytes, 50 << 30);
/// assert!(forecast.seconds.disk > Some(50.0));
/// # Ok::<(), sufflux::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Plan<'a> {
    build: Build<'a>,
    options: PlanOptions,
}

impl<'a> Plan<'a> {
    /// For a build with these inputs, outputs and limits.
    pub fn new(build: Build<'a>) -> Self {
        Self { build, options: PlanOptions::default() }
    }

    /// Plans for a text of so many symbols, and does not look at the inputs.
    pub fn size(mut self, symbols: u64) -> Self {
        self.options.size = Some(symbols);
        self
    }

    /// The number of different symbols. The default is that in an excerpt of the inputs, or else 256,
    /// or 65,536 for tokens.
    pub fn alphabet(mut self, symbols: u64) -> Self {
        self.options.alphabet = Some(symbols);
        self
    }

    /// Plans for the command on so many ranks, each with the build's limits. The default is one.
    pub fn ranks(mut self, ranks: usize) -> Self {
        self.options.ranks = Some(ranks);
        self
    }

    /// The bytes of records that one thread sorts in a second.
    pub fn cpu_rate(mut self, rate: f64) -> Self {
        self.options.rates.cpu = Some(rate);
        self
    }

    /// The bytes that each rank can read or write in a second.
    pub fn disk_rate(mut self, rate: f64) -> Self {
        self.options.rates.disk = Some(rate);
        self
    }

    /// The bytes that each rank can send in a second.
    pub fn network_rate(mut self, rate: f64) -> Self {
        self.options.rates.network = Some(rate);
        self
    }

    /// Whether the rates that are not given are measured here, which takes a few seconds.
    pub fn measure(mut self, measure: bool) -> Self {
        self.options.measure = measure;
        self
    }

    /// Fails as the build would, where that can be seen.
    pub fn run(self) -> Result<Forecast> {
        Ok(self.run_on(&Program::new())?.expect("the only rank is rank 0"))
    }

    /// Rank 0 alone gets the forecast. Collective.
    pub(crate) fn run_on(self, host: &dyn Host) -> Result<Option<Forecast>> {
        if let Some(objection) = self.objection() {
            return Err(Error::new(ErrorKind::Usage, objection));
        }
        let Self { build: Build { subject, runner, .. }, options } = self;
        let Finished { value: forecast, warnings } = runner.run(|limits, watch| {
            let request = subject.with(limits.resolve(host, watch)?, host.comm(), watch)?;
            crate::plan::plan(host.comm(), &request, &options, watch, &trial_build)
        })?;
        Ok(forecast.map(|forecast| Forecast { warnings, ..forecast }))
    }

    fn objection(&self) -> Option<String> {
        let PlanOptions { size, alphabet, ranks, rates, .. } = self.options;
        let most_symbols = 1 << most_symbol_bits(size_of::<u32>());
        let mut rates = [rates.cpu, rates.disk, rates.network].into_iter().flatten();
        if size.is_none() && self.build.subject.inputs.is_empty() {
            Some("a plan needs a size, or at least one input".into())
        } else if alphabet.is_some_and(|symbols| !(1..=most_symbols).contains(&symbols)) {
            Some(format!("an alphabet has from 1 to {most_symbols} symbols"))
        } else if ranks.is_some_and(|ranks| !(1..=MOST_RANKS).contains(&ranks)) {
            Some(format!("a build has from 1 to {MOST_RANKS} ranks"))
        } else if rates.any(|rate| rate.is_nan() || rate <= 0.0) {
            Some("a rate must be more than 0".into())
        } else {
            None
        }
    }
}

fn trial_build(request: &Request, tuning: &Tuning) -> Result<f64> {
    let options = BuildOptions::new(request.clone());
    Ok(crate::build::build(&Comm::solo(), &options, tuning, &Watch::default())?.seconds)
}
