//! A build, for programs.

use std::path::{Path, PathBuf};

use sufflux_corpus::{Reading, tokenizer::TokenizerFile};
use sufflux_dcx::{Sampler, Tuning, cover::Cover};
use sufflux_em::{Error, ErrorKind, Result, Watch, comm::Comm};
use sufflux_index::{OutputFormat, write::OutputOptions};

use super::{
    host::{Host, Program},
    runner::{Finished, Runner},
};
use crate::{
    build::{BuildOptions, Report},
    ingest::Request,
    sys::Resources,
};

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
    pub(super) subject: Subject,
    force: bool,
    checkpoint: Option<PathBuf>,
    restart: bool,
    stats: Option<PathBuf>,
    pub(super) runner: Runner<'a>,
}

/// A request, but for its resources.
#[derive(Debug)]
pub(super) struct Subject {
    pub inputs: Vec<PathBuf>,
    reading: Reading,
    tokenizer: Option<PathBuf>,
    output: OutputOptions,
    sampler: Option<Sampler>,
}

impl Subject {
    /// Collective.
    pub(super) fn with(self, resources: Resources, comm: &Comm, watch: &Watch) -> Result<Request> {
        let Self { inputs, mut reading, tokenizer, output, sampler } = self;
        if let Some(Sampler::Cover(Some(period))) = sampler
            && Cover::of(period).period != period
        {
            let message = format!("no cover has the period {period}; give 3, 7, 13, 21, 31 or 39");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let tokenizer =
            tokenizer.map(|given| TokenizerFile::find(comm, &given, watch)).transpose()?;
        reading.tokenizer = tokenizer.as_ref().map(|file| file.id.clone());
        Ok(Request { inputs, reading, tokenizer, output, sampler, resources })
    }
}

impl<'a> Build<'a> {
    /// A build of the inputs, joined in the order given.
    pub fn new(
        inputs: impl IntoIterator<Item = impl AsRef<Path>>,
        output: impl AsRef<Path>,
    ) -> Self {
        Self {
            subject: Subject {
                inputs: inputs.into_iter().map(|path| path.as_ref().into()).collect(),
                reading: Reading::default(),
                tokenizer: None,
                output: OutputOptions::at(output.as_ref().into()),
                sampler: None,
            },
            force: false,
            checkpoint: None,
            restart: false,
            stats: None,
            runner: Runner::default(),
        }
    }

    runner_methods!();
    batch_methods!();
    reading_methods!();

    fn reading(&mut self) -> &mut Reading {
        &mut self.subject.reading
    }

    /// Indexes the documents' tokens. It names a `tokenizer.json`, a model's folder, or a model on the
    /// Hugging Face hub, and takes the feature `tokenizer`.
    pub fn tokenizer(mut self, name_or_path: impl Into<PathBuf>) -> Self {
        self.subject.tokenizer = Some(name_or_path.into());
        self
    }

    /// Whether FASTA and FASTQ keep their lower-case letters. By default they are folded.
    pub fn keep_case(mut self, keep: bool) -> Self {
        self.subject.reading.keep_case = keep;
        self
    }

    /// The default is [`OutputFormat::Npy`] if the output's name ends in `.npy`, and else [`OutputFormat::Sa`].
    pub fn output_format(mut self, format: OutputFormat) -> Self {
        self.subject.output.format = format;
        self.subject.output.format_given = true;
        self
    }

    /// The bytes of an entry, from 4 to 8. The default is 5, or more if the text needs it.
    pub fn width(mut self, bytes: usize) -> Self {
        self.subject.output.width = Some(bytes);
        self
    }

    /// Whether each output is a folder of parts, which joined are the file. By default it is one file.
    pub fn parts(mut self, parts: bool) -> Self {
        self.subject.output.parts = parts;
        self
    }

    /// Also writes the Burrows–Wheeler transform.
    pub fn bwt(mut self, path: impl Into<PathBuf>) -> Self {
        self.subject.output.bwt = Some(path.into());
        self
    }

    /// Also writes the LCP array, in entries as wide as the suffix array's.
    pub fn lcp(mut self, path: impl Into<PathBuf>) -> Self {
        self.subject.output.lcp = Some(path.into());
        self
    }

    /// With this, even a short text is sorted by sampling.
    pub fn sampler(mut self, sampler: Sampler) -> Self {
        self.subject.sampler = Some(sampler);
        self
    }

    /// Seeds the sampling and shuffling. The array never depends on it.
    pub fn seed(mut self, seed: u64) -> Self {
        self.runner.limits.seed = seed;
        self
    }

    /// Whether an existing output is replaced. By default it is an error.
    pub fn force(mut self, force: bool) -> Self {
        self.force = force;
        self
    }

    /// Returns when the array is complete and checked.
    pub fn run(self) -> Result<()> {
        self.run_with_report().map(drop)
    }

    /// The same, with what the build took and its warnings.
    pub fn run_with_report(self) -> Result<Report> {
        self.run_on(&Program::new())
    }

    /// Collective.
    pub(crate) fn run_on(self, host: &dyn Host) -> Result<Report> {
        let Self { subject, force, checkpoint, restart, stats, runner } = self;
        if subject.inputs.is_empty() {
            return Err(Error::new(ErrorKind::Usage, "a build needs at least one input"));
        }
        let Finished { value: report, warnings } = runner.run(|limits, watch| {
            host.check_inputs(&subject.inputs, watch)?;
            let request = subject.with(limits.resolve(host, watch)?, host.comm(), watch)?;
            let options = BuildOptions { request, force, checkpoint, restart, stats };
            crate::build::build(host.comm(), &options, &Tuning::default(), watch)
        })?;
        Ok(Report { warnings, ..report })
    }
}
