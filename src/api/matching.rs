//! Matching files of queries, for programs.

use std::{
    io,
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

use sufflux_corpus::Reading;
use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Event, Result};

use super::runner::{Finished, Runner};
use crate::matching::{MatchOptions, MatchSummary, Matched, Show, find_matches};

/// Finds the maximal matches of every document in some files, as `sufflux match` does: on all cores,
/// and in the order of the queries and their starts. For one query in memory there is
/// [`Index::matches`](crate::Index::matches).
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let [text, array, reads] = ["text.fa", "text.sa5", "reads.fa"].map(|name| folder.path().join(name));
/// std::fs::write(&text, ">one\nGATTACA\n")?;
/// std::fs::write(&reads, ">a\nCCCC\n>b\nCCTGTAACC\n")?;
/// sufflux::Build::new([&text], &array).run()?;
///
/// let mut matches = Vec::new();
/// let summary = sufflux::Match::new(&array, [&reads], 4).both_strands(true).run_with(|matched| {
///     matches.push((matched.query.to_vec(), matched.found.range));
///     Ok(())
/// })?;
/// assert_eq!(matches, [(b"b".to_vec(), 2..7)]);
/// assert_eq!((summary.matched_queries, summary.queries), (1, 2));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Match<'a> {
    options: MatchOptions,
    runner: Runner<'a>,
}

impl<'a> Match<'a> {
    /// For the matches of at least `min_length` symbols, in an index that sufflux built. The queries are
    /// files or folders in any format that a build reads, and a raw file is one document.
    pub fn new(
        array: impl AsRef<Path>,
        queries: impl IntoIterator<Item = impl AsRef<Path>>,
        min_length: u64,
    ) -> Self {
        let options = MatchOptions {
            array: array.as_ref().into(),
            queries: queries.into_iter().map(|path| path.as_ref().into()).collect(),
            min_length,
            ..MatchOptions::default()
        };
        Self { options, runner: Runner::default() }
    }

    reading_methods!();

    fn reading(&mut self) -> &mut Reading {
        &mut self.options.reading
    }

    /// For queries of text in an index of tokens that has no tokenizer of its own. It is named as for a
    /// [`Build`](crate::Build::tokenizer).
    pub fn tokenizer(mut self, name_or_path: impl Into<PathBuf>) -> Self {
        self.options.tokenizer = Some(name_or_path.into());
        self
    }

    /// Whether a query's text is the ids of its tokens, as it is anyway where there is no tokenizer.
    pub fn ids(mut self, ids: bool) -> Self {
        self.options.ids = ids;
        self
    }

    /// As [`Query::both_strands`](crate::Query::both_strands).
    pub fn both_strands(mut self, both_strands: bool) -> Self {
        self.options.both_strands = both_strands;
        self
    }

    /// Each match lists up to so many of its occurrences. The default is none.
    pub fn limit(mut self, occurrences: usize) -> Self {
        self.options.limit = occurrences;
        self
    }

    /// The peak resident bytes of the whole process. An index that fits is mapped, which is faster. The
    /// default is three quarters of what the machine allows.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.options.memory = Some(bytes);
        self
    }

    /// The cores to keep busy. The default is all that the process may use.
    pub fn threads(mut self, threads: usize) -> Self {
        self.options.threads = Some(threads.max(1));
        self
    }

    /// Where a query of over 1 MiB waits. The default is the system's folder for temporary files.
    pub fn scratch(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.scratch = Some(folder.into());
        self
    }

    /// Calls `callback` with each warning as it comes.
    pub fn on_event(mut self, callback: impl FnMut(Event) + Send + 'a) -> Self {
        self.runner.on_event = Some(Box::new(callback));
        self
    }

    /// Once `flag` is set, the job ends with [`ErrorKind::Stopped`].
    pub fn cancel_on(mut self, flag: Arc<AtomicBool>) -> Self {
        self.runner.stop = flag;
        self
    }

    /// Shows `visit` each match, on this thread. If that fails, so does the job, with that error as its
    /// source.
    pub fn run_with(
        self,
        mut visit: impl FnMut(Matched) -> io::Result<()>,
    ) -> Result<MatchSummary> {
        let array = self.options.array.clone();
        self.run_showing(&mut |matched| {
            visit(matched).map_err(|cause| Error::io("pass on the matches in", &array, cause))
        })
    }

    pub(crate) fn run_showing(self, show: Show) -> Result<MatchSummary> {
        let Self { options, runner } = self;
        if options.queries.is_empty() {
            return Err(Error::new(
                ErrorKind::Usage,
                "matching needs at least one file of queries",
            ));
        }
        let Finished { value: summary, warnings } =
            runner.run(|_, watch| find_matches(&options, &Tuning::default(), watch, show))?;
        Ok(MatchSummary { warnings, ..summary })
    }
}
