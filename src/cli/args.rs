//! The commands and their flags. The doc comments here are the text of `--help`.

use std::path::{Path, PathBuf};

use clap::{
    Args, CommandFactory, Parser, Subcommand,
    builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser},
};

use sufflux_em::scratch::Compress;
use super::{dups::DupsArgs, plan::PlanArgs, queries::Query, reading::ReadingArgs, size};
use crate::{
    InputFormat, OutputFormat,
    sys::Resources, options::{BuildOptions,  Sampler, VerifyOptions},
    output::side_file,
    sys::paths::is_shard,
};

pub const DEFAULT_SEED: u64 = 0;

const SIZES: &str = "SIZE is bytes or has a unit, in any letter case: 64M, 64Mi and 64MiB are \
    binary, as is 1.5G; 2GB is decimal.";

const EXAMPLES: &str = "Examples:
  sufflux build genomes.fa.gz -o genomes.sa5 --memory 4G
  mpirun -n 64 sufflux build corpus/ -o corpus.sa5 --scratch /nvme
  sufflux plan --size 10TB --ranks 64 --memory 100G --measure
  sufflux count genomes.sa5 GATTACA
  sufflux locate genomes.sa5 GATTACA --limit 10
  sufflux dups corpus.sa5 --min-length 100 --write clean.jsonl.zst";

/// Suffix arrays of texts larger than memory, on one machine or under MPI
#[derive(Debug, Parser)]
#[command(name = "sufflux", version, max_term_width = 100, before_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print nothing but errors
    #[arg(short, long, global = true, display_order = 100)]
    pub quiet: bool,
    /// Also print the figures of each step
    #[arg(short, long, global = true, display_order = 101)]
    pub verbose: bool,
    /// Run as one process whatever a launcher's variables say, as in the shell of `srun --pty`
    #[arg(long, global = true, display_order = 102)]
    pub alone: bool,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    #[command(flatten)]
    Job(Job),
    #[command(flatten)]
    Query(Query),
}

/// The commands that run on all ranks.
#[derive(Debug, Subcommand)]
pub enum Job {
    /// Build the suffix array of the inputs, joined in the order given
    #[command(after_help = SIZES)]
    Build(Box<BuildArgs>),
    /// Exit with 0 exactly when SA, from any tool, is the suffix array of TEXT
    #[command(after_help = SIZES)]
    Verify(VerifyArgs),
    /// Print what a build with the same flags would need, without building
    #[command(after_help = SIZES)]
    Plan(Box<PlanArgs>),
    /// Print the ranges that repeat other text, `start end` on each line, and write the inputs
    /// without them
    #[command(after_help = SIZES)]
    Dups(DupsArgs),
}

#[derive(Debug, Args)]
pub struct BuildArgs {
    /// Files or directories; `-` is standard input, and a path with {rank} is a shard on each rank
    #[arg(value_name = "INPUT", required = true)]
    pub inputs: Vec<PathBuf>,
    /// The suffix array's path [default: the first INPUT + .sa5]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// The array's format: bare entries, NumPy's, deduplicate-text-datasets' or infini-gram's [default: sa]
    #[arg(long, value_name = "FORMAT", value_parser = output_format())]
    format: Option<OutputFormat>,
    /// Also write the Burrows-Wheeler transform
    #[arg(long, value_name = "FILE")]
    pub bwt: Option<PathBuf>,
    /// Also write the LCP array, in entries as wide as the suffix array's
    #[arg(long, value_name = "FILE")]
    pub lcp: Option<PathBuf>,
    /// Bytes per entry, 4 to 8 [default: 5, or more if the text needs it]
    #[arg(long, value_name = "BYTES")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(4..=8))]
    pub width: Option<usize>,
    /// How the suffixes that are ranked first are chosen; turns off the in-memory shortcut [default: auto]
    #[arg(long, value_name = "KIND", value_parser = sampler())]
    sampler: Option<Sampler>,
    /// The period of the top level's difference cover; turns off the in-memory shortcut
    #[arg(long, value_name = "X", value_parser = cover())]
    cover: Option<usize>,
    /// Seeds the sampling and shuffling; the array never depends on it
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEED)]
    pub seed: u64,
    /// Make OUT a directory on each node, in which the ranks write only their own slices
    #[arg(long)]
    pub parts: bool,
    /// Write a JSON report of time, memory and I/O
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    /// Replace an existing OUT
    #[arg(long)]
    pub force: bool,
    /// Keep the state here, on a shared file system, so that the job can resume on other nodes
    /// [default: in the first scratch folder]
    #[arg(long, value_name = "DIR")]
    pub checkpoint: Option<PathBuf>,
    /// Discard an earlier run's state instead of resuming from it
    #[arg(long)]
    pub restart: bool,
    #[command(flatten)]
    pub reading: ReadingArgs,
    #[command(flatten)]
    pub resources: ResourceArgs,
}

#[derive(Debug, Args)]
#[command(override_usage = "sufflux verify [OPTIONS] [TEXT] <SA>")]
pub struct VerifyArgs {
    /// A file of raw bytes or of tokens. For an index of sufflux it may be the input, or be left out
    #[arg(value_name = "TEXT")]
    first: PathBuf,
    /// What TEXT holds; auto goes by the index, or else takes .u16 and .u32 for tokens
    #[arg(long, value_name = "FORMAT", default_value = "auto")]
    #[arg(value_parser = one_of(&[("auto", InputFormat::Auto), ("raw", InputFormat::Raw), ("u16", InputFormat::U16), ("u32", InputFormat::U32)]))]
    input_format: InputFormat,
    /// An index of sufflux, a NumPy file, or little-endian entries whose width follows from the sizes
    #[arg(value_name = "SA")]
    second: Option<PathBuf>,
    #[command(flatten)]
    pub resources: ResourceArgs,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Resources of each rank")]
pub struct ResourceArgs {
    /// Peak resident memory of the whole process [default: half of what the node, cgroup or Slurm
    /// job allows, divided among the node's ranks]
    #[arg(short, long, value_name = "SIZE", value_parser = size::parse)]
    pub memory: Option<u64>,
    /// Node-local scratch; repeat it to stripe over drives; {rank} is expanded [default: beside
    /// the suffix array]
    #[arg(long, value_name = "DIR")]
    pub scratch: Vec<PathBuf>,
    /// The most scratch held at once [default: 8 bytes for each of the rank's symbols, or less
    /// where space is short]
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    pub max_scratch: Option<u64>,
    /// Worker threads [default: the cores that the rank may use]
    #[arg(short, long, value_name = "N")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=4096))]
    pub threads: Option<usize>,
    /// Compression of scratch
    #[arg(long, value_name = "HOW", default_value = "auto", value_parser = compress())]
    pub compress: Compress,
}

impl Cli {
    pub fn from_env() -> Result<Self, clap::Error> {
        Self::try_parse()?.checked()
    }

    /// Applies the rules that clap's attributes cannot express.
    fn checked(self) -> Result<Self, clap::Error> {
        let conflict = clap::error::ErrorKind::ArgumentConflict;
        // `conflicts_with` misses two global flags on either side of the command's name.
        if self.quiet && self.verbose {
            return Err(Self::command().error(conflict, "give --quiet or --verbose, not both"));
        }
        if let Command::Job(Job::Build(build)) = &self.command
            && let Some(objection) = build.objection()
        {
            let mut usage = BuildArgs::augment_args(clap::Command::new("sufflux build"));
            return Err(usage.error(conflict, objection));
        }
        Ok(self)
    }
}

impl VerifyArgs {
    pub fn options(&self, resources: Resources) -> VerifyOptions {
        VerifyOptions {
            text: self.second.is_some().then(|| self.first.clone()),
            format: self.input_format,
            array: self.second.as_ref().unwrap_or(&self.first).clone(),
            resources,
        }
    }
}

impl BuildArgs {
    /// The first input that is a shard on each rank.
    pub fn shard(&self) -> Option<&PathBuf> {
        self.inputs.iter().find(|path| is_shard(path))
    }

    pub fn options(&self, resources: Resources) -> BuildOptions {
        BuildOptions {
            inputs: self.inputs.clone(),
            reading: self.reading.reading(),
            output: self.output(),
            format: self.format.unwrap_or_default(),
            format_given: self.format.is_some(),
            bwt: self.bwt.clone(),
            lcp: self.lcp.clone(),
            width: self.width,
            sampler: self.sampler(),
            parts: self.parts,
            force: self.force,
            checkpoint: self.checkpoint.clone(),
            restart: self.restart,
            stats: self.stats.clone(),
            resources,
        }
    }

    fn output(&self) -> PathBuf {
        let first = self.inputs.first().map_or(Path::new("text"), PathBuf::as_path);
        self.output.clone().unwrap_or_else(|| side_file(first, "sa5"))
    }

    fn sampler(&self) -> Option<Sampler> {
        self.cover.map(|period| Sampler::Cover(Some(period))).or(self.sampler)
    }

    fn objection(&self) -> Option<&'static str> {
        let is_stream = |path: &PathBuf| path == Path::new("-");
        match &self.output {
            None if self.inputs.iter().any(is_stream) => {
                Some("standard input gives the array no name; add -o OUT")
            }
            None if self.shard().is_some() => {
                Some("{rank} shards give the array no name; add -o OUT")
            }
            Some(output) if is_stream(output) => {
                Some("the array cannot go to standard output; give -o a file")
            }
            _ if self.stats.as_ref().is_some_and(is_stream) => {
                Some("--stats takes a file; for standard output, name /dev/stdout")
            }
            _ if self.cover.is_some() && self.sampler == Some(Sampler::Minimizer) => {
                Some("--cover does not go with --sampler minimizer")
            }
            _ => None,
        }
    }
}

fn cover() -> impl TypedValueParser<Value = usize> {
    PossibleValuesParser::new(["3", "7", "13", "21", "31", "39"]).try_map(|period| period.parse())
}

/// A parser for one of a few names.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    let value = |name: String| {
        choices.iter().find(|choice| choice.0 == name).map_or(choices[0].1, |choice| choice.1)
    };
    PossibleValuesParser::new(choices.iter().map(|choice| choice.0)).map(value)
}

fn sampler() -> impl TypedValueParser<Value = Sampler> {
    one_of(&[
        ("auto", Sampler::Auto),
        ("dc", Sampler::Cover(None)),
        ("minimizer", Sampler::Minimizer),
    ])
}

fn compress() -> impl TypedValueParser<Value = Compress> {
    one_of(&[("auto", Compress::Auto), ("none", Compress::None), ("zstd", Compress::Zstd)])
}

fn output_format() -> impl TypedValueParser<Value = OutputFormat> {
    one_of(&[
        ("sa", OutputFormat::Sa),
        ("npy", OutputFormat::Npy),
        ("dedup", OutputFormat::Dedup),
        ("infinigram", OutputFormat::Infinigram),
    ])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Cli, clap::Error> {
        Cli::try_parse_from(["sufflux"].into_iter().chain(line.split(' ')))?.checked()
    }

    fn output(line: &str) -> PathBuf {
        match parse(line).unwrap().command {
            Command::Job(Job::Build(build)) => build.output(),
            other => panic!("{other:?} is not a build"),
        }
    }

    #[test]
    fn the_definition_is_consistent() {
        Cli::command().debug_assert();
    }

    #[test]
    fn the_output_is_named_after_the_first_input() {
        assert_eq!(output("build dir/a.txt b.txt"), Path::new("dir/a.txt.sa5"));
        assert_eq!(output("build - -o out"), Path::new("out"));
    }

    #[test]
    fn wrong_usage_is_refused() {
        for line in [
            "build",
            "build -",
            "build part{rank}",
            "build a -o -",
            "build a --stats -",
            "build a --cover 5",
            "build a --cover 7 --sampler minimizer",
            "build a --width 3",
            "build a --width 9",
            "build a -t 0",
            "build a -m lots",
            "-q build a -v",
            "verify",
            "verify a b --force",
        ] {
            assert!(parse(line).is_err_and(|error| error.use_stderr()), "{line}");
        }
    }
}
