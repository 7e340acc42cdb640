//! The builder [`Dups`].

use std::{
    io,
    path::{Path, PathBuf},
};

use sufflux_corpus::InputFormat;
use sufflux_em::{Error, Result};

use super::{
    args::{DupsArgs, Separator, Size},
    host::Program,
    runner::Runner,
};
use crate::dups::{Duplicate, Keep, Summary};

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
    args: DupsArgs,
    runner: Runner<'a>,
}

impl<'a> Dups<'a> {
    /// A search for the passages of at least `min_length` symbols, in an index that sufflux built.
    pub fn new(array: impl AsRef<Path>, min_length: u64) -> Self {
        let args = DupsArgs { array: array.as_ref().into(), min_length, ..DupsArgs::default() };
        Self { args, runner: Runner::default() }
    }

    runner_methods!();
    resume_methods!();

    /// Which copy of a passage stays. The default is [`Keep::First`].
    pub fn keep(mut self, keep: Keep) -> Self {
        self.args.keep = keep;
        self
    }

    /// Finds the passages that the text shares with the documents of these files or folders, in place of
    /// the passages that it repeats. No copy of a shared passage stays.
    pub fn against(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.args.against.extend(paths.into_iter().map(Into::into));
        self
    }

    /// The field that holds the text of the files of [`against`](Self::against). The default is `text`.
    pub fn against_field(mut self, field: impl Into<String>) -> Self {
        self.args.against_field = Some(field.into());
        self
    }

    /// The format of the files of [`against`](Self::against). The default is [`InputFormat::Auto`].
    pub fn against_format(mut self, format: InputFormat) -> Self {
        self.args.against_format = Some(format);
        self
    }

    /// Writes the inputs without the repeats, in their own format. A file gets all inputs, compressed as
    /// its name says. A folder, or a path that ends with a slash, gets one output shard for each input.
    pub fn write(mut self, path: impl Into<PathBuf>) -> Self {
        self.args.write = Some(path.into());
        self
    }

    /// Leaves the text of records that have fields whole in what is written, and adds a field with the
    /// ranges, as `[start, end]` in the bytes of each document.
    pub fn annotate(mut self, field: impl Into<String>) -> Self {
        self.args.annotate = Some(field.into());
        self
    }

    /// Whether what is written leaves out the documents that have no text left. By default they stay.
    pub fn drop_empty(mut self, drop: bool) -> Self {
        self.args.drop_empty = drop;
        self
    }

    /// Says that the inputs have no documents, so that [`write`](Self::write) may cut them anywhere. Without
    /// this, or [`Build::no_separator`](crate::Build::no_separator), `write` refuses tokens whose documents'
    /// bounds are unknown.
    pub fn no_separator(mut self) -> Self {
        self.args.separator = Some(Separator::None);
        self
    }

    /// The token that ends Megatron's documents, and that [`write`](Self::write) keeps even if some documents
    /// lack it. For other tokens it must be the one that the index was built with.
    pub fn separator(mut self, token: u32) -> Self {
        self.args.separator = Some(Separator::Token(token));
        self
    }

    /// Whether a file that is to be written may exist, and is then replaced. By default it is an error.
    pub fn force(mut self, force: bool) -> Self {
        self.args.force = force;
        self
    }

    /// Returns when all is found and written.
    pub fn run(self) -> Result<Summary> {
        self.run_with(|_| Ok(()))
    }

    /// Like [`run`](Self::run), and calls `visit` with each range, in ascending order. A resumed job begins
    /// again with the first range. If `visit` fails, the job fails with that error as its source. Nothing is
    /// then written, and no state is left unless there is a checkpoint.
    pub fn run_with(self, mut visit: impl FnMut(Duplicate) -> io::Result<()>) -> Result<Summary> {
        let array = self.args.array.clone();
        let show = &mut |duplicate: Duplicate| {
            visit(duplicate).map_err(|cause| Error::io("pass on the ranges of", &array, cause))
        };
        let show_may_end_it = self.args.resume.checkpoint.is_none();
        self.args.run(&Program::whole_process(), self.runner, show, show_may_end_it)
    }
}
