//! The builder [`Build`].

use std::path::{Path, PathBuf};

use sufflux_dcx::Sampler;
use sufflux_em::Result;
use sufflux_index::OutputFormat;

use super::{
    args::{BuildArgs, ReadingArgs, Separator, Size},
    host::Program,
    runner::Runner,
};
use crate::build::Report;

/// Builds a suffix array as `sufflux build` does in one process: within a limit on memory, with
/// a self-check, and resuming what an earlier run left.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let input = folder.path().join("text");
/// # let array = folder.path().join("text.sa");
/// use std::sync::{Arc, atomic::AtomicBool};
/// use sufflux::{Build, ErrorKind, OutputFormat};
///
/// std::fs::write(&input, "banana")?;
/// let cancelled = Build::new([&input], &array).cancel_on(Arc::new(AtomicBool::new(true))).run();
/// assert_eq!(cancelled.unwrap_err().kind(), ErrorKind::Stopped);
///
/// let mut done = 0.0;
/// Build::new([&input], &array)
///     .memory(256 << 20)
///     .output_format(OutputFormat::Dedup)
///     .on_progress(|progress| done = progress.fraction)
///     .run()?;
/// assert_eq!((std::fs::read(&array)?, done), (vec![5, 3, 1, 0, 4, 2], 1.0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Build<'a> {
    pub(super) args: BuildArgs,
    pub(super) runner: Runner<'a>,
}

impl<'a> Build<'a> {
    /// A build of the inputs, joined in the order given.
    pub fn new(
        inputs: impl IntoIterator<Item = impl AsRef<Path>>,
        output: impl AsRef<Path>,
    ) -> Self {
        let args = BuildArgs {
            inputs: inputs.into_iter().map(|path| path.as_ref().into()).collect(),
            output: Some(output.as_ref().into()),
            ..BuildArgs::default()
        };
        Self { args, runner: Runner::default() }
    }

    runner_methods!();
    resume_methods!();
    reading_methods!();
    symbol_methods!();

    fn reading(&mut self) -> &mut ReadingArgs {
        &mut self.args.reading
    }

    /// The array's format. The default is [`OutputFormat::Npy`] if the output's name ends in `.npy`, and
    /// otherwise [`OutputFormat::Sa`].
    pub fn output_format(mut self, format: OutputFormat) -> Self {
        self.args.format = Some(format);
        self
    }

    /// The bytes of an entry, from 4 to 8. The default is 5, or more if the text needs it.
    pub fn width(mut self, bytes: usize) -> Self {
        self.args.width = Some(bytes);
        self
    }

    /// Whether each output is a folder of parts, which joined are the file. By default it is one file.
    pub fn parts(mut self, parts: bool) -> Self {
        self.args.parts = parts;
        self
    }

    /// Also writes the Burrows–Wheeler transform.
    pub fn bwt(mut self, path: impl Into<PathBuf>) -> Self {
        self.args.bwt = Some(path.into());
        self
    }

    /// Also writes the LCP array, in entries as wide as the suffix array's.
    pub fn lcp(mut self, path: impl Into<PathBuf>) -> Self {
        self.args.lcp = Some(path.into());
        self
    }

    /// How the sample of suffixes is chosen. Once a sampler is named, even a short text is sorted by sampling.
    pub fn sampler(mut self, sampler: Sampler) -> Self {
        self.args.sampler = Some(sampler);
        self
    }

    /// Seeds the sampling and shuffling. The array never depends on it.
    pub fn seed(mut self, seed: u64) -> Self {
        self.args.seed = seed;
        self
    }

    /// Whether an existing output is replaced. By default it is an error.
    pub fn force(mut self, force: bool) -> Self {
        self.args.force = force;
        self
    }

    /// Returns when the array is complete and checked.
    pub fn run(self) -> Result<()> {
        self.run_with_report().map(drop)
    }

    /// Like [`run`](Self::run), and returns what the build took and its warnings.
    pub fn run_with_report(self) -> Result<Report> {
        self.args.run(&Program::whole_process(), self.runner)
    }
}
