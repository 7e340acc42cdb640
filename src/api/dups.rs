//! Finding repeats, for programs.

use std::{
    io,
    path::{Path, PathBuf},
};

use sufflux_corpus::InputFormat;
use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Result};

use super::{
    host::{Host, Program},
    runner::{Finished, Runner},
};
use crate::dups::{Against, Duplicate, DupsOptions, Keep, Show, Summary, Target};

/// Finds the passages that an index's text repeats, and can write the inputs without them, as
/// `sufflux dups` does. A search that was cancelled or has failed resumes when it is run again.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let [input, array, clean] = ["text", "text.sa5", "clean"].map(|name| folder.path().join(name));
/// std::fs::write(&input, "to be or not to be")?;
/// sufflux::Build::new([&input], &array).run()?;
///
/// let mut ranges = Vec::new();
/// let summary = sufflux::Dups::new(&array, 5).write(&clean).run_with(|duplicate| {
///     ranges.push(duplicate.range);
///     Ok(())
/// })?;
/// assert_eq!(ranges, [13..18]);
/// assert_eq!(summary.symbols_out, 13);
/// assert_eq!(std::fs::read(&clean)?, b"to be or not ");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Dups<'a> {
    array: PathBuf,
    min_length: u64,
    keep: Keep,
    against: Against,
    write: Option<PathBuf>,
    annotate: Option<String>,
    drop_empty: bool,
    separator: Option<u32>,
    no_separator: bool,
    force: bool,
    checkpoint: Option<PathBuf>,
    restart: bool,
    stats: Option<PathBuf>,
    runner: Runner<'a>,
}

impl<'a> Dups<'a> {
    /// For the passages of at least `min_length` symbols, in an index that sufflux built.
    pub fn new(array: impl AsRef<Path>, min_length: u64) -> Self {
        Self {
            array: array.as_ref().into(),
            min_length,
            keep: Keep::default(),
            against: Against::default(),
            write: None,
            annotate: None,
            drop_empty: false,
            separator: None,
            no_separator: false,
            force: false,
            checkpoint: None,
            restart: false,
            stats: None,
            runner: Runner::default(),
        }
    }

    runner_methods!();
    batch_methods!();

    /// The default is [`Keep::First`].
    pub fn keep(mut self, keep: Keep) -> Self {
        self.keep = keep;
        self
    }

    /// Finds the passages that the text shares with the documents of these files or folders, in place of
    /// those that it repeats. No copy of them stays.
    pub fn against(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.against.paths.extend(paths.into_iter().map(Into::into));
        self
    }

    /// The field that holds those documents. The default is `text`.
    pub fn against_field(mut self, field: impl Into<String>) -> Self {
        self.against.field = Some(field.into());
        self
    }

    /// What those files hold. The default is [`InputFormat::Auto`].
    pub fn against_format(mut self, format: InputFormat) -> Self {
        self.against.format = format;
        self
    }

    /// Writes the inputs without the repeats, in their own format. A file gets them all, compressed as
    /// its name says. A folder, or a path that ends with a slash, gets a twin of each.
    pub fn write(mut self, path: impl Into<PathBuf>) -> Self {
        self.write = Some(path.into());
        self
    }

    /// Leaves the text of JSON Lines or Parquet whole in what is written, and adds a field with the
    /// ranges, as `[start, end]` in the bytes of each document.
    pub fn annotate(mut self, field: impl Into<String>) -> Self {
        self.annotate = Some(field.into());
        self
    }

    /// Whether what is written leaves out the documents that have no text left. By default they stay.
    pub fn drop_empty(mut self, drop: bool) -> Self {
        self.drop_empty = drop;
        self
    }

    /// Says that the inputs have no documents, so that [`write`](Self::write) may cut them anywhere. Without
    /// this, or [`Build::no_separator`](crate::Build::no_separator), it refuses tokens with no known bounds.
    pub fn no_separator(mut self) -> Self {
        (self.separator, self.no_separator) = (None, true);
        self
    }

    /// The token that ends Megatron's documents, and that [`write`](Self::write) keeps even if some documents
    /// lack it. For other tokens it must be the one that the index was built with.
    pub fn separator(mut self, token: u32) -> Self {
        (self.separator, self.no_separator) = (Some(token), false);
        self
    }

    /// Whether a file that is to be written may exist, and is then replaced. By default it is an error.
    pub fn force(mut self, force: bool) -> Self {
        self.force = force;
        self
    }

    /// Returns when all is found and written.
    pub fn run(self) -> Result<Summary> {
        self.run_with(|_| Ok(()))
    }

    /// The same, and shows `visit` each range, ascending, also where an earlier run has. If that fails,
    /// so does the job, with that error as its source. Nothing is then written, and no state is left
    /// unless there is a checkpoint.
    pub fn run_with(self, mut visit: impl FnMut(Duplicate) -> io::Result<()>) -> Result<Summary> {
        let array = self.array.clone();
        let show = &mut |duplicate: Duplicate| {
            visit(duplicate).map_err(|cause| Error::io("pass on the ranges of", &array, cause))
        };
        let show_may_end_it = self.checkpoint.is_none();
        self.run_on(&Program::new(), show, show_may_end_it)
    }

    /// What is wrong with the options, whatever the index.
    fn misuse(&self) -> Option<&'static str> {
        let Against { paths, field, format } = &self.against;
        let reads_benchmark = field.is_some() || *format != InputFormat::Auto;
        let annotates = self.annotate.is_some();
        let problems = [
            (self.min_length == 0, "a passage has at least one symbol"),
            (reads_benchmark && paths.is_empty(), "a benchmark's field or format needs its files"),
            (annotates && self.write.is_none(), "--annotate needs --write"),
            (
                annotates && self.drop_empty,
                "--annotate keeps all text, so --drop-empty cannot go with it",
            ),
            (self.annotate.as_deref() == Some(""), "--annotate needs the name of a field"),
        ];
        problems.into_iter().find(|(is_there, _)| *is_there).map(|(_, problem)| problem)
    }

    /// One rank shows the ranges. See `DupsOptions` for `show_may_end_it`. Collective.
    pub(crate) fn run_on(
        self,
        host: &dyn Host,
        show: Show,
        show_may_end_it: bool,
    ) -> Result<Summary> {
        if let Some(problem) = self.misuse() {
            return Err(Error::new(ErrorKind::Usage, problem));
        }
        let Self {
            array,
            min_length,
            keep,
            against,
            write,
            annotate,
            drop_empty,
            separator,
            no_separator,
            force,
            checkpoint,
            restart,
            stats,
            runner,
        } = self;
        let Finished { value: summary, warnings } = runner.run(|limits, watch| {
            host.check_inputs(&against.paths, watch)?;
            let resources = limits.resolve(host, watch)?;
            let options = DupsOptions {
                array,
                min_length,
                keep,
                against: (!against.paths.is_empty()).then_some(against),
                write: write.map(|path| Target::new(host.comm(), path)).transpose()?,
                annotate,
                drop_empty,
                separator,
                no_separator,
                force,
                resources,
                checkpoint,
                restart,
                stats,
                show_may_end_it,
            };
            crate::dups::dups(host.comm(), &options, &Tuning::default(), watch, show)
        })?;
        Ok(Summary { warnings, ..summary })
    }
}
