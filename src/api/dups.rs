//! The builder [`Dups`].

use std::{
    io,
    path::{Path, PathBuf},
};

use sufflux_corpus::InputFormat;
use sufflux_em::{Error, Result};

use super::{
    args::{DupsArgs, ReadingArgs, Separator, Size},
    host::Program,
    runner::Runner,
};
use crate::dups::{Duplicate, Keep, Showing, Summary};

/// Finds the passages that a corpus repeats, and can write the inputs without them, as `sufflux dups` does. A search
/// that was cancelled or has failed resumes when it is run again.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let [input, clean] = ["text", "clean"].map(|name| folder.path().join(name));
/// std::fs::write(&input, "to be or not to be")?;
///
/// let mut ranges = Vec::new();
/// let summary = sufflux::Dups::new(&input, 5).write(&clean).run_with(|duplicate| {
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
    /// A search for the passages of at least `min_length` symbols, in a file, a folder, or an index that sufflux built.
    pub fn new(input: impl AsRef<Path>, min_length: u64) -> Self {
        Self::of([input.as_ref()], min_length)
    }

    /// Like [`new`](Self::new), for several files or folders, which are joined in the order given.
    pub fn of(inputs: impl IntoIterator<Item = impl Into<PathBuf>>, min_length: u64) -> Self {
        let inputs = inputs.into_iter().map(Into::into).collect();
        Self {
            args: DupsArgs { inputs, min_length, ..DupsArgs::default() },
            runner: Runner::default(),
        }
    }

    fn reading(&mut self) -> &mut ReadingArgs {
        &mut self.args.reading
    }

    reading_methods!();
    symbol_methods!();
    runner_methods!();
    resume_methods!();

    /// Whether letter case, Unicode's compatibility forms, punctuation and the amount of white space make no
    /// difference. The least length then counts what is left. Ranges are in the original text.
    pub fn normalize(mut self, normalize: bool) -> Self {
        self.args.normalize = normalize;
        self
    }

    /// Whether each range shrinks until it cuts no word.
    pub fn whole_words(mut self, whole: bool) -> Self {
        self.args.whole_words = whole;
        self
    }

    /// Counts these files, folders or indexes as coming before the inputs. What repeats them goes too.
    pub fn earlier(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.args.earlier.extend(paths.into_iter().map(Into::into));
        self
    }

    /// Which copy of a passage stays. The default is [`Keep::First`].
    pub fn keep(mut self, keep: Keep) -> Self {
        self.args.keep = keep;
        self
    }

    /// Finds the passages that the text shares with the documents of these files, folders or indexes, in place
    /// of the passages that it repeats. No copy of a shared passage stays.
    pub fn against(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.args.against.extend(paths.into_iter().map(Into::into));
        self
    }

    /// Like [`against`](Self::against), for documents in memory. A report names each by its index among these.
    pub fn against_texts(mut self, texts: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.args.against_texts.extend(texts.into_iter().map(Into::into));
        self
    }

    /// The field that holds the text of the files of [`against`](Self::against) or [`earlier`](Self::earlier). The
    /// default is `text` for the former, and the inputs' field for the latter.
    ///
    /// A second call replaces the first. To join several fields, use [`against_fields`](Self::against_fields).
    pub fn against_field(self, field: impl Into<String>) -> Self {
        self.against_fields([field])
    }

    /// Like [`against_field`](Self::against_field), for several fields, which are joined by newlines.
    pub fn against_fields(mut self, fields: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.args.against_field = fields.into_iter().map(Into::into).collect();
        self
    }

    /// With [`against`](Self::against): a passage that the text has more than `copies` times does not count.
    pub fn ignore_over(mut self, copies: u64) -> Self {
        self.args.ignore_over = Some(copies);
        self
    }

    /// With [`against`](Self::against): writes a line of JSON for each of its documents, which says how much of the
    /// document was found, and where.
    pub fn report(mut self, path: impl Into<PathBuf>) -> Self {
        self.args.report = Some(path.into());
        self
    }

    /// The format of the files of [`against`](Self::against) or [`earlier`](Self::earlier). The default is
    /// [`InputFormat::Auto`] for the former, and the inputs' format for the latter.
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

    /// Leaves out a document of which more than `share`, from 0 to 1, is in ranges. With 0, that is any document
    /// that has a range.
    pub fn drop_over(mut self, share: f64) -> Self {
        self.args.drop_over = Some(share);
        self
    }

    /// Leaves out a document that has a range, and fewer than `symbols` symbols outside its ranges.
    pub fn min_remaining(mut self, symbols: u64) -> Self {
        self.args.min_remaining = Some(symbols);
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
        let input = self.args.inputs.first().cloned().unwrap_or_default();
        let show = &mut |duplicate: Duplicate| {
            visit(duplicate).map_err(|cause| Error::io("pass on the ranges of", &input, cause))
        };
        let showing =
            Showing { needs_documents: None, may_end_it: self.args.resume.checkpoint.is_none() };
        self.args.run(&Program::whole_process(), self.runner, show, showing)
    }
}
