//! The arguments of `match`.

use std::path::PathBuf;

use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Result};

#[cfg(feature = "cli")]
use super::resources::thread_count;
use super::{declare::arguments, reading::ReadingArgs, values::Size};
use crate::{
    api::runner::{Finished, Runner},
    matching::{MatchOptions, MatchSummary, Show, find_matches},
    sys::memory,
};

arguments! {
    #[command(mut_arg("keep_case", |flag| flag.hide(true)))]
    #[command(mut_arg("tokenizer", |flag| flag.help("For text, if an index of tokens has none of its own")))]
    pub struct MatchArgs {
        /// An array that sufflux built, with its side files
        #[arg(value_name = "SA")]
        array: PathBuf,
        /// Files or directories in any input format; a raw file is one document, and `-` is standard input
        #[arg(value_name = "QUERY", required = true)]
        queries: Vec<PathBuf>,
        /// The shortest match that counts, in bytes or tokens
        #[arg(short = 'l', long, value_name = "L", value_parser = clap::value_parser!(u64).range(1..))]
        min_length: u64,
        /// Also match the reverse complement, and count both strands
        #[arg(long)]
        both_strands: bool,
        /// List the first N occurrences of each match
        #[arg(long, value_name = "N", requires = "json")]
        limit: Option<usize>,
        /// The queries are the ids of tokens, though the index has a tokenizer
        #[arg(long, conflicts_with = "tokenizer")]
        ids: bool,
        /// Peak resident memory of the whole process; an index that fits is mapped, which is faster
        /// [default: three quarters of what the machine allows]
        #[arg(short, long, value_name = "SIZE")]
        memory: Option<Size>,
        /// The cores to keep busy [default: all]
        #[arg(short, long, value_name = "N", value_parser = thread_count())]
        threads: Option<usize>,
        /// Where a query of over 1 MiB waits [default: TMPDIR, or /tmp]
        #[arg(long, value_name = "DIR")]
        scratch: Option<PathBuf>,
        #[command(flatten)]
        reading: ReadingArgs,
    }
}

impl MatchArgs {
    /// Runs the search, and calls `show` with each match.
    pub fn run(self, runner: Runner, show: Show) -> Result<MatchSummary> {
        if self.queries.is_empty() {
            return Err(Error::new(
                ErrorKind::Usage,
                "matching needs at least one file of queries",
            ));
        }
        // Queries are folded if the index was.
        let reading = ReadingArgs { keep_case: false, ..self.reading };
        let options = MatchOptions {
            array: self.array,
            queries: self.queries,
            min_length: self.min_length,
            both_strands: self.both_strands,
            limit: self.limit.unwrap_or(0),
            reading: reading.settings(),
            tokenizer: reading.tokenizer,
            ids: self.ids,
            memory: self
                .memory
                .map_or_else(|| memory::default_limit(memory::allowed()), |size| size.0),
            threads: self.threads,
            scratch: self.scratch,
        };
        let Finished { value: summary, warnings } =
            runner.run(|watch| find_matches(&options, &Tuning::default(), watch, show))?;
        Ok(MatchSummary { warnings, ..summary })
    }
}
