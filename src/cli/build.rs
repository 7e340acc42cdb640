//! The command `build`: its flags and its summary.

use std::path::{Path, PathBuf};

use clap::{
    Args,
    builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser},
};
use indicatif::{HumanBytes, HumanCount};

use super::{
    Result,
    args::{one_of, with},
    reading::{ReadingArgs, read_as},
    resources::{ResourceArgs, equip},
    screen::Screen,
};
use crate::api::{
    Build, OutputFormat, Sampler,
    command::{Ranks, default_output, names, why_output_is_needed},
};

#[derive(Debug, Args)]
pub struct BuildArgs {
    /// Files or directories; `-` is standard input, and a path with {rank} is a shard on each rank
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// The suffix array's path [default: the first INPUT + .sa5]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// The array's format: bare entries, NumPy's, deduplicate-text-datasets' or infini-gram's [default: npy for an OUT.npy, else sa]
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
    /// Write a JSON report of time, memory and I/O
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// Replace an existing OUT
    #[arg(long)]
    force: bool,
    /// Keep the state here, on a shared file system, so that the job can resume on other nodes
    /// [default: in the first scratch folder]
    #[arg(long, value_name = "DIR")]
    checkpoint: Option<PathBuf>,
    /// Discard an earlier run's state instead of resuming from it
    #[arg(long)]
    restart: bool,
    #[command(flatten)]
    reading: ReadingArgs,
    #[command(flatten)]
    resources: ResourceArgs,
}

/// Returns the summary. Collective.
pub fn run(args: &BuildArgs, ranks: &Ranks, screen: &Screen) -> Result<String> {
    let report = with(args.build(screen), screen.ticker(), Build::on_progress).run_on(ranks)?;
    Ok(format!(
        "wrote {}: {} entries of {} bytes in {:.1} s, peak memory {}, self-check {}",
        args.output().display(),
        HumanCount(report.n),
        report.width,
        report.seconds,
        HumanBytes(report.peak_rss_bytes),
        report.self_check,
    ))
}

impl BuildArgs {
    pub fn build<'a>(&self, screen: &'a Screen) -> Build<'a> {
        let mut build = Build::new(&self.inputs, self.output())
            .seed(self.seed)
            .parts(self.parts)
            .force(self.force)
            .restart(self.restart);
        build = read_as!(build, &self.reading).keep_case(self.reading.keep_case);
        build = with(build, self.format, Build::output_format);
        build = with(build, self.width, Build::width);
        build = with(build, self.sampler(), Build::sampler);
        build = with(build, self.bwt.clone(), Build::bwt);
        build = with(build, self.lcp.clone(), Build::lcp);
        build = with(build, self.stats.clone(), Build::stats);
        build = with(build, self.checkpoint.clone(), Build::checkpoint);
        equip!(build, &self.resources, screen)
    }

    pub fn output(&self) -> PathBuf {
        self.output.clone().unwrap_or_else(|| default_output(&self.inputs))
    }

    fn sampler(&self) -> Option<Sampler> {
        self.cover.map(|period| Sampler::Cover(Some(period))).or(self.sampler)
    }

    pub fn objection(&self) -> Option<&'static str> {
        let is_stdout = |path: &Option<PathBuf>| path.as_deref() == Some(Path::new("-"));
        if let Some(reason) = why_output_is_needed(&self.inputs).filter(|_| self.output.is_none()) {
            Some(reason)
        } else if is_stdout(&self.output) {
            Some("the array cannot go to standard output; give -o a file")
        } else if is_stdout(&self.stats) {
            Some("--stats takes a file; for standard output, name /dev/stdout")
        } else if self.cover.is_some() && self.sampler == Some(Sampler::Minimizer) {
            Some("--cover does not go with --sampler minimizer")
        } else {
            None
        }
    }
}

fn cover() -> impl TypedValueParser<Value = usize> {
    PossibleValuesParser::new(["3", "7", "13", "21", "31", "39"]).try_map(|period| period.parse())
}
