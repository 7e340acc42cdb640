//! The builder [`Match`].

use std::{
    io,
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

use sufflux_em::{Error, Event, Result};

use super::{
    args::{MatchArgs, ReadingArgs, Separator, Size},
    runner::Runner,
};
use crate::matching::{MatchSummary, Matched};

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
    args: MatchArgs,
    runner: Runner<'a>,
}

impl<'a> Match<'a> {
    /// A search for the matches of at least `min_length` symbols, in an index that sufflux built. The queries are
    /// files or folders in any format that a build reads, and a raw file is one document.
    pub fn new(
        array: impl AsRef<Path>,
        queries: impl IntoIterator<Item = impl AsRef<Path>>,
        min_length: u64,
    ) -> Self {
        let args = MatchArgs {
            array: array.as_ref().into(),
            queries: queries.into_iter().map(|path| path.as_ref().into()).collect(),
            min_length,
            ..MatchArgs::default()
        };
        Self { args, runner: Runner::default() }
    }

    reading_methods!();

    fn reading(&mut self) -> &mut ReadingArgs {
        &mut self.args.reading
    }

    /// The tokenizer for queries of text, if an index of tokens has none of its own. It is named as for
    /// [`Build::tokenizer`](crate::Build::tokenizer).
    pub fn tokenizer(mut self, name_or_path: impl Into<PathBuf>) -> Self {
        self.args.reading.tokenizer = Some(name_or_path.into());
        self
    }

    /// Whether a query's text lists the ids of its tokens. For tokens without a tokenizer it always does.
    pub fn ids(mut self, ids: bool) -> Self {
        self.args.ids = ids;
        self
    }

    /// Whether the reverse complement matches too, as with
    /// [`Query::both_strands`](crate::Query::both_strands).
    pub fn both_strands(mut self, both_strands: bool) -> Self {
        self.args.both_strands = both_strands;
        self
    }

    /// The most occurrences that each match lists. The default is none.
    pub fn limit(mut self, occurrences: usize) -> Self {
        self.args.limit = Some(occurrences);
        self
    }

    /// The peak resident bytes of the whole process. An index that fits is mapped, which is faster. The
    /// default is three quarters of what the machine allows.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.args.memory = Some(Size(bytes));
        self
    }

    /// The cores to keep busy. The default is all that the process may use.
    pub fn threads(mut self, threads: usize) -> Self {
        self.args.threads = Some(threads.max(1));
        self
    }

    /// Where a query of over 1 MiB waits. The default is the system's folder for temporary files.
    pub fn scratch(mut self, folder: impl Into<PathBuf>) -> Self {
        self.args.scratch = Some(folder.into());
        self
    }

    /// Calls `callback` with each warning as it comes.
    pub fn on_event(mut self, callback: impl FnMut(Event) + Send + 'a) -> Self {
        self.runner.on_event = Some(Box::new(callback));
        self
    }

    /// Once `flag` is set, the job ends with [`ErrorKind::Stopped`](crate::ErrorKind::Stopped).
    pub fn cancel_on(mut self, flag: Arc<AtomicBool>) -> Self {
        self.runner.stop = flag;
        self
    }

    /// Calls `visit` with each match, on this thread. If `visit` fails, the job fails with that error as its
    /// source.
    pub fn run_with(
        self,
        mut visit: impl FnMut(Matched) -> io::Result<()>,
    ) -> Result<MatchSummary> {
        let array = self.args.array.clone();
        self.args.run(self.runner, &mut |matched| {
            visit(matched).map_err(|cause| Error::io("pass on the matches in", &array, cause))
        })
    }
}
