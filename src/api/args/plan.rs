//! The arguments that `plan` takes besides those of `build`.

use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Result, Watch, comm::Comm};

use super::{
    build::BuildArgs,
    declare::arguments,
    values::{Rate, Size},
};
use crate::{
    api::{
        host::Host,
        runner::{Finished, Runner},
    },
    build::BuildOptions,
    ingest::{Request, most_symbol_bits},
    plan::{ByResource, Forecast, PlanOptions},
};

/// Far more than any cluster has, and few enough for the forecast's products to fit in 64 bits.
const MOST_RANKS: usize = 1 << 20;

arguments! {
    pub struct PlanArgs {
        /// Plan for a text of N symbols, in place of inputs
        #[arg(long, value_name = "N", conflicts_with = "inputs")]
        size: Option<Size>,
        /// Plan for dups with this --min-length, in place of a build
        #[arg(short = 'l', long, value_name = "L", value_parser = clap::value_parser!(u64).range(1..))]
        min_length: Option<u64>,
        /// The number of different symbols [default: those in a sample of the inputs, or else 256, or
        /// 65536 for tokens]
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1 << 24))]
        alphabet: Option<u64>,
        /// The ranks of the build [default: as many as run this]
        #[arg(long, value_name = "P")]
        #[arg(value_parser = clap::builder::RangedU64ValueParser::<usize>::from(1..=MOST_RANKS as u64))]
        ranks: Option<usize>,
        /// The bytes of records that one thread sorts in a second, as --measure prints it
        #[arg(long, value_name = "SIZE")]
        cpu_rate: Option<Rate>,
        /// The bytes that each rank can read or write in a second
        #[arg(long, value_name = "SIZE")]
        disk_rate: Option<Rate>,
        /// The bytes that each rank can send in a second
        #[arg(long, value_name = "SIZE")]
        network_rate: Option<Rate>,
        /// Measure here, in a few seconds, the rates that are not given
        #[arg(long)]
        measure: bool,
    }
}

impl PlanArgs {
    /// Makes the forecast for `build`. Only rank 0 gets it. Collective.
    pub fn run(
        self,
        build: BuildArgs,
        host: &dyn Host,
        runner: Runner,
    ) -> Result<Option<Forecast>> {
        if let Some(objection) = self.objection(&build) {
            return Err(Error::new(ErrorKind::Usage, objection));
        }
        let [cpu, disk, network] = self.rates();
        let options = PlanOptions {
            size: self.size.map(|size| size.0),
            min_length: self.min_length,
            alphabet: self.alphabet,
            ranks: self.ranks,
            rates: ByResource { cpu, disk, network },
            measure: self.measure,
        };
        let Finished { value: forecast, warnings } = runner.run(|watch| {
            let request = build.into_request(host, watch)?;
            crate::plan::plan(host.comm(), &request, &options, watch, &trial_build)
        })?;
        Ok(forecast.map(|forecast| Forecast { warnings, ..forecast }))
    }

    fn rates(&self) -> [Option<f64>; 3] {
        [self.cpu_rate, self.disk_rate, self.network_rate].map(|rate| rate.map(|rate| rate.0))
    }

    fn objection(&self, build: &BuildArgs) -> Option<String> {
        let Self { size, alphabet, ranks, .. } = self;
        let most_symbols = 1 << most_symbol_bits(size_of::<u32>());
        let mut rates = self.rates().into_iter().flatten();
        if size.is_none() && build.inputs.is_empty() {
            Some("a plan needs a size, or at least one input".into())
        } else if self.min_length == Some(0) {
            Some("a passage has at least one symbol".into())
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

/// Runs the small build by which `--measure` times the processor, and returns its seconds.
fn trial_build(request: &Request, tuning: &Tuning) -> Result<f64> {
    let options = BuildOptions::new(request.clone());
    Ok(crate::build::build(&Comm::solo(), &options, tuning, &Watch::default())?.seconds)
}
