//! The commands, and the flags that they all take. The doc comments here are the text of `--help`.

use std::ffi::OsString;

use clap::{Args, CommandFactory, Parser, Subcommand};

use super::{
    build, dups::DupsCommand, plan::PlanCommand, queries::Query, screen::Verbosity,
    verify::VerifyCommand,
};
use crate::api::command::{BuildArgs, printable, size::SIZES};

const EXAMPLES: &str = "Examples:
  sufflux build genomes.fa.gz -o genomes.sa5 --memory 4G
  mpirun -n 64 sufflux build corpus/ -o corpus.sa5 --scratch /nvme
  sufflux plan --size 10TB --ranks 64 --memory 100G --measure
  sufflux count genomes.sa5 GATTACA
  sufflux locate genomes.sa5 GATTACA --limit 10
  sufflux match genomes.sa5 reads.fq.gz --min-length 31 --both-strands
  sufflux show corpus.sa5 --position 123456
  sufflux dups shards/ --min-length 500 --write clean/";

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
    Job(JobCommand),
    #[command(flatten)]
    Query(Query),
}

/// The commands that run on all ranks.
#[derive(Debug, Subcommand)]
pub enum JobCommand {
    /// Build the suffix array of the inputs, joined in the order given
    #[command(after_help = SIZES)]
    Build(Box<BuildArgs>),
    /// Exit with 0 exactly when SA, from any tool, is the suffix array of TEXT
    #[command(after_help = SIZES)]
    Verify(VerifyCommand),
    /// Print what a build or dups with the same flags would need, without running it
    #[command(after_help = SIZES)]
    Plan(Box<PlanCommand>),
    /// Print the ranges that repeat other text, `start end` on each line, and write the inputs
    /// without them
    #[command(after_help = SIZES)]
    Dups(Box<DupsCommand>),
}

impl Cli {
    pub fn from_arguments(arguments: Vec<OsString>) -> Result<Self, clap::Error> {
        let parse = |arguments| Self::try_parse_from(arguments)?.checked();
        // clap's error quotes an argument, which may be a file's name with control characters. So the
        // error that is shown comes from parsing a printable copy of the arguments.
        let quotable = |word: &OsString| OsString::from(&*printable(&word.to_string_lossy()));
        let to_quote = Vec::from_iter(arguments.iter().map(quotable));
        parse(arguments).map_err(|error| parse(to_quote).err().unwrap_or(error))
    }

    pub fn verbosity(&self) -> Verbosity {
        match (self.quiet, self.verbose) {
            (true, _) => Verbosity::Quiet,
            (_, true) => Verbosity::Verbose,
            _ => Verbosity::Normal,
        }
    }

    /// Applies the rules that clap's attributes cannot express.
    fn checked(self) -> Result<Self, clap::Error> {
        let conflict = clap::error::ErrorKind::ArgumentConflict;
        // `conflicts_with` misses two global flags on either side of the command's name.
        if self.quiet && self.verbose {
            return Err(Self::command().error(conflict, "give --quiet or --verbose, not both"));
        }
        if let Command::Job(JobCommand::Build(args)) = &self.command
            && let Some(objection) = build::objection(args)
        {
            let mut usage = BuildArgs::augment_args(clap::Command::new("sufflux build"));
            return Err(usage.error(conflict, objection));
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use std::path::{Path, PathBuf};

    use super::*;

    fn parse(line: &str) -> Result<Cli, clap::Error> {
        Cli::from_arguments(
            ["sufflux"].into_iter().chain(line.split(' ')).map(Into::into).collect(),
        )
    }

    fn output(line: &str) -> PathBuf {
        match parse(line).unwrap().command {
            Command::Job(JobCommand::Build(build)) => build.output(),
            other => panic!("{other:?} is not a build"),
        }
    }

    #[test]
    fn the_definition_is_consistent() {
        Cli::command().debug_assert();
    }

    #[test]
    fn the_flags_defaults_are_those_of_the_builders() {
        let Command::Job(JobCommand::Build(parsed)) = parse("build a").unwrap().command else {
            unreachable!()
        };
        let default = BuildArgs { inputs: vec!["a".into()], ..BuildArgs::default() };
        assert_eq!(format!("{parsed:?}"), format!("{default:?}"));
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
