//! The builder [`Plan`].

use sufflux_em::Result;

use super::{
    args::{PlanArgs, Rate, Size},
    build::Build,
    host::Program,
};
use crate::plan::Forecast;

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
    args: PlanArgs,
}

impl<'a> Plan<'a> {
    /// A plan for the inputs, outputs and limits of `build`.
    pub fn new(build: Build<'a>) -> Self {
        Self { build, args: PlanArgs::default() }
    }

    /// Plans for a text whose length is `symbols`, and does not look at the inputs.
    pub fn size(mut self, symbols: u64) -> Self {
        self.args.size = Some(Size(symbols));
        self
    }

    /// Plans for [`Dups`](crate::Dups) on the build's inputs, with this shortest passage, in place of the build.
    pub fn min_length(mut self, symbols: u64) -> Self {
        self.args.min_length = Some(symbols);
        self
    }

    /// The number of different symbols. The default is the number in an excerpt of the inputs, or else 256,
    /// or 65,536 for tokens.
    pub fn alphabet(mut self, symbols: u64) -> Self {
        self.args.alphabet = Some(symbols);
        self
    }

    /// Plans for the command on `ranks` ranks, each with the build's limits. The default is one.
    pub fn ranks(mut self, ranks: usize) -> Self {
        self.args.ranks = Some(ranks);
        self
    }

    /// The bytes of records that one thread sorts in a second.
    pub fn cpu_rate(mut self, rate: f64) -> Self {
        self.args.cpu_rate = Some(Rate(rate));
        self
    }

    /// The bytes that each rank can read or write in a second.
    pub fn disk_rate(mut self, rate: f64) -> Self {
        self.args.disk_rate = Some(Rate(rate));
        self
    }

    /// The bytes that each rank can send in a second.
    pub fn network_rate(mut self, rate: f64) -> Self {
        self.args.network_rate = Some(Rate(rate));
        self
    }

    /// Whether the rates that are not given are measured here, which takes a few seconds.
    pub fn measure(mut self, measure: bool) -> Self {
        self.args.measure = measure;
        self
    }

    /// Returns the forecast. If it shows that the build would be refused, this fails with the same error.
    pub fn run(self) -> Result<Forecast> {
        let forecast =
            self.args.run(self.build.args, &Program::whole_process(), self.build.runner)?;
        Ok(forecast.expect("the only rank is rank 0"))
    }
}
