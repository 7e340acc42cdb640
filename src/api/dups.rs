//! Finding repeats, for programs.

use std::{
    io,
    path::{Path, PathBuf},
};

use sufflux_em::{Error, ErrorKind, Result};

use super::{
    host::{Host, Program},
    runner::{Finished, Runner},
};
use crate::{
    dups::{Duplicate, DupsOptions, Keep, Show, Summary},
    sys::Tuning,
};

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
    write: Option<PathBuf>,
    drop_empty: bool,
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
            write: None,
            drop_empty: false,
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

    /// Writes the inputs without the repeats, in their own format, and compressed as the name says.
    pub fn write(mut self, path: impl Into<PathBuf>) -> Self {
        self.write = Some(path.into());
        self
    }

    /// Whether that file leaves out the documents that have no text left. By default they stay.
    pub fn drop_empty(mut self, drop: bool) -> Self {
        self.drop_empty = drop;
        self
    }

    /// Whether that file may exist, and is then replaced. By default it is an error.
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

    /// One rank shows the ranges. See `DupsOptions` for `show_may_end_it`. Collective.
    pub(crate) fn run_on(
        self,
        host: &dyn Host,
        show: Show,
        show_may_end_it: bool,
    ) -> Result<Summary> {
        let Self {
            array,
            min_length,
            keep,
            write,
            drop_empty,
            force,
            checkpoint,
            restart,
            stats,
            runner,
        } = self;
        if min_length == 0 {
            return Err(Error::new(ErrorKind::Usage, "a passage has at least one symbol"));
        }
        let Finished { value: summary, warnings } = runner.run(|limits, watch| {
            let resources = limits.resolve(host, watch)?;
            let options = DupsOptions {
                array,
                min_length,
                keep,
                write,
                drop_empty,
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
