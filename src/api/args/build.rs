//! The arguments of `build`.

use std::path::{Path, PathBuf};

#[cfg(feature = "cli")]
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use sufflux_dcx::{Sampler, Tuning, sample::Cover};
use sufflux_em::{Error, ErrorKind, Result, Watch};
use sufflux_index::{OutputFormat, side_file, write::OutputOptions};

#[cfg(feature = "cli")]
use super::names::{self, one_of};
use super::{
    declare::arguments, reading::ReadingArgs, resources::ResourceArgs, resume::ResumeArgs,
};
use crate::{
    api::{
        host::Host,
        runner::{Finished, Runner},
    },
    build::{BuildOptions, Report},
    ingest::Request,
    sys::Resources,
};

arguments! {
    pub struct BuildArgs {
        /// Files or directories; `-` is standard input, and a path with {rank} is a shard on each rank
        #[arg(value_name = "INPUT", required = true)]
        inputs: Vec<PathBuf>,
        /// The suffix array's path [default: the first INPUT + .sa5]
        #[arg(short, long, value_name = "OUT")]
        output: Option<PathBuf>,
        /// The array's format: bare entries, NumPy's, deduplicate-text-datasets' or infini-gram's
        /// [default: npy for an OUT.npy, else sa]
        #[arg(long, value_name = "FORMAT", value_parser = one_of(names::OUTPUT_FORMATS))]
        format: Option<OutputFormat>,
        /// Also write the Burrows-Wheeler transform
        #[arg(long, value_name = "FILE")]
        bwt: Option<PathBuf>,
        /// Also write the LCP array, in entries as wide as the suffix array's
        #[arg(long, value_name = "FILE")]
        lcp: Option<PathBuf>,
        /// Bytes per entry, 4 to 8 [default: 5, or more if the text needs it]
        #[arg(long, value_name = "BYTES")]
        #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(4..=8))]
        width: Option<usize>,
        /// How the suffixes that are ranked first are chosen, even in a tiny text [default: auto]
        #[arg(long, value_name = "KIND", value_parser = one_of(names::SAMPLERS))]
        sampler: Option<Sampler>,
        /// The period of the top level's difference cover
        #[arg(long, value_name = "X", value_parser = cover())]
        cover: Option<usize>,
        /// Seeds the sampling and shuffling; the array never depends on it
        #[arg(long, value_name = "N", default_value_t = 0)]
        seed: u64,
        /// Make OUT a directory on each node, in which the ranks write only their own slices
        #[arg(long)]
        parts: bool,
        /// Replace an existing OUT
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        resume: ResumeArgs,
        #[command(flatten)]
        reading: ReadingArgs,
        #[command(flatten)]
        resources: ResourceArgs,
    }
}

#[cfg(feature = "cli")]
fn cover() -> impl TypedValueParser<Value = usize> {
    PossibleValuesParser::new(["3", "7", "13", "21", "31", "39"]).try_map(|period| period.parse())
}

impl BuildArgs {
    /// The array's path: as given, or else named after the first input.
    pub fn output(&self) -> PathBuf {
        let first_input = self.inputs.first().map_or(Path::new("text"), PathBuf::as_path);
        self.output.clone().unwrap_or_else(|| side_file(first_input, "sa5"))
    }

    /// Why these arguments do not go together. The Rust builder cannot make these mistakes.
    #[cfg(feature = "cli")]
    pub fn objection(&self) -> Option<&'static str> {
        use sufflux_em::files::paths::{is_shard, is_standard_input};
        if self.output.is_none() && self.inputs.iter().any(|path| is_standard_input(path)) {
            Some("standard input gives the array no name; add -o OUT")
        } else if self.output.is_none() && self.inputs.iter().any(|path| is_shard(path)) {
            Some("{rank} shards give the array no name; add -o OUT")
        } else if self.cover.is_some() && self.sampler == Some(Sampler::Minimizer) {
            Some("--cover does not go with --sampler minimizer")
        } else {
            None
        }
    }

    /// Runs the build. Collective.
    pub fn run(self, host: &dyn Host, runner: Runner) -> Result<Report> {
        if self.inputs.is_empty() {
            return Err(Error::new(ErrorKind::Usage, "a build needs at least one input"));
        }
        let Finished { value: report, warnings } = runner.run(|watch| {
            host.check_inputs(&self.inputs, watch)?;
            let (force, ResumeArgs { stats, checkpoint, restart }) =
                (self.force, self.resume.clone());
            let request = self.into_request(host, watch)?;
            let options = BuildOptions { request, force, checkpoint, restart, stats };
            crate::build::build(host.comm(), &options, &Tuning::default(), watch)
        })?;
        Ok(Report { warnings, ..report })
    }

    /// Resolves the resources and finds the tokenizer, for a build or a plan. Collective.
    pub(super) fn into_request(self, host: &dyn Host, watch: &Watch) -> Result<Request> {
        let sampler = self.cover.map(|period| Sampler::Cover(Some(period))).or(self.sampler);
        if let Some(Sampler::Cover(Some(period))) = sampler
            && Cover::of(period).period != period
        {
            let message = format!("no cover has the period {period}; give 3, 7, 13, 21, 31 or 39");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let path = self.output();
        let output = OutputOptions {
            format: self.format.unwrap_or_else(|| OutputFormat::by_name(&path)),
            format_given: self.format.is_some(),
            path,
            width: self.width,
            parts: self.parts,
            bwt: self.bwt,
            lcp: self.lcp,
        };
        let resources = Resources { seed: self.seed, ..self.resources.resolve(host, watch)? };
        let (reading, tokenizer) = self.reading.with_tokenizer(host.comm(), watch)?;
        Ok(Request { inputs: self.inputs, reading, tokenizer, output, sampler, resources })
    }
}
