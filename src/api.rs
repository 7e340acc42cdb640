//! A build in this process, for programs.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, Mutex, atomic::AtomicBool, mpsc},
    thread,
    time::Duration,
};

use sufflux_em::{Error, ErrorKind, Event, Result, Watch, comm::Comm, lock, scratch::Compress};

use crate::{
    input::InputFormat,
    options::BuildOptions,
    output::OutputFormat,
    sys::{Resources, memory, sizes::MIB},
};

const TICK: Duration = Duration::from_millis(200);

type Callback<'a> = Box<dyn FnMut(Progress) + Send + 'a>;

/// How far a build has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// For a person to read. The wording may change.
    pub phase: &'a str,
    /// An estimate, from 0 to 1.
    pub fraction: f64,
}

/// Builds a suffix array as `sufflux build` does in one process: within a limit on memory, with
/// a self-check, and resuming what an earlier run left.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let (input, array) = (folder.path().join("text"), folder.path().join("text.sa"));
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
#[must_use]
pub struct Build<'a> {
    options: BuildOptions,
    callback: Option<Callback<'a>>,
    stop: Arc<AtomicBool>,
}

impl<'a> Build<'a> {
    /// A build of the inputs, joined in the order given.
    pub fn new(
        inputs: impl IntoIterator<Item = impl AsRef<Path>>,
        output: impl AsRef<Path>,
    ) -> Self {
        let resources = Resources {
            memory: memory::resident_bytes() + 512 * MIB,
            cache: u64::MAX,
            threads: thread::available_parallelism().map_or(1, usize::from),
            scratch: Vec::new(),
            max_scratch: None,
            compress: Compress::Auto,
            seed: 0,
        };
        let inputs = inputs.into_iter().map(|path| path.as_ref().into()).collect();
        Self {
            options: BuildOptions::new(inputs, output.as_ref().into(), resources),
            callback: None,
            stop: Arc::default(),
        }
    }

    fn with(mut self, change: impl FnOnce(&mut BuildOptions)) -> Self {
        change(&mut self.options);
        self
    }

    /// The peak resident bytes of the whole process, with all that it holds already. The default
    /// is 512 MiB more than that.
    pub fn memory(self, bytes: u64) -> Self {
        self.with(|options| options.resources.memory = bytes)
    }

    /// The default is the cores that the process may use.
    pub fn threads(self, threads: usize) -> Self {
        self.with(|options| options.resources.threads = threads.max(1))
    }

    /// Adds a folder for scratch. The default is the output's.
    pub fn scratch(self, folder: impl Into<PathBuf>) -> Self {
        self.with(|options| options.resources.scratch.push(folder.into()))
    }

    /// The most bytes of scratch at once. The default is 8 for each symbol.
    pub fn max_scratch(self, bytes: u64) -> Self {
        self.with(|options| options.resources.max_scratch = Some(bytes))
    }

    /// The default goes by the inputs' names and first bytes.
    pub fn input_format(self, format: InputFormat) -> Self {
        self.with(|options| options.reading.format = format)
    }

    /// The field of JSON Lines that holds the text. The default is `text`. With this, an input of no
    /// known kind is read as JSON Lines.
    pub fn field(self, name: impl Into<String>) -> Self {
        self.with(|options| options.reading.name_field(name.into()))
    }

    /// Whether FASTA and FASTQ keep their lower-case letters. By default they are folded.
    pub fn keep_case(self, keep: bool) -> Self {
        self.with(|options| options.reading.keep_case = keep)
    }

    /// The token that ends each document of a token file. By default tokens have no documents.
    pub fn separator(self, token: u32) -> Self {
        self.with(|options| options.reading.separator = Some(token))
    }

    /// Whether a broken record is an empty document. By default it is an error.
    pub fn skip_bad(self, skip: bool) -> Self {
        self.with(|options| options.reading.skip_bad = skip)
    }

    /// Adds a glob that a file of a folder must match: by its name, or with a slash by its path.
    pub fn include(self, glob: impl Into<String>) -> Self {
        self.with(|options| options.reading.include.push(glob.into()))
    }

    /// Adds a glob that leaves files of a folder out.
    pub fn exclude(self, glob: impl Into<String>) -> Self {
        self.with(|options| options.reading.exclude.push(glob.into()))
    }

    /// The default is [`OutputFormat::Sa`].
    pub fn output_format(self, format: OutputFormat) -> Self {
        self.with(|options| (options.format, options.format_given) = (format, true))
    }

    /// Also writes the Burrows–Wheeler transform.
    pub fn bwt(self, path: impl Into<PathBuf>) -> Self {
        self.with(|options| options.bwt = Some(path.into()))
    }

    /// Also writes the LCP array, in entries as wide as the suffix array's.
    pub fn lcp(self, path: impl Into<PathBuf>) -> Self {
        self.with(|options| options.lcp = Some(path.into()))
    }

    /// Whether an existing output is replaced. By default it is an error.
    pub fn force(self, force: bool) -> Self {
        self.with(|options| options.force = force)
    }

    /// Whether an earlier run's state is discarded. By default the build resumes from it.
    pub fn restart(self, restart: bool) -> Self {
        self.with(|options| options.restart = restart)
    }

    /// Calls `callback` a few times a second from another thread, and with 1 on success.
    pub fn on_progress(self, callback: impl FnMut(Progress) + Send + 'a) -> Self {
        Self { callback: Some(Box::new(callback)), ..self }
    }

    /// Once `flag` is set, the build ends with [`ErrorKind::Stopped`] and can be resumed.
    pub fn cancel_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    /// Returns when the array is complete and checked.
    pub fn run(self) -> Result<()> {
        let Self { options, callback, stop } = self;
        if options.inputs.is_empty() {
            return Err(Error::new(ErrorKind::Usage, "a build needs at least one input"));
        }
        let phase = Arc::new(Mutex::new(String::new()));
        let current = phase.clone();
        let listen = move |event: Event| {
            if let Event::Phase(name) = event {
                *lock(&current) = name.into();
            }
        };
        let watch = &Watch::new(listen).stopped_by(stop);
        let (finished, outcome) = mpsc::channel();
        thread::scope(|scope| {
            if let Some(mut callback) = callback {
                scope.spawn(move || {
                    loop {
                        let received = outcome.recv_timeout(TICK);
                        let phase = lock(&phase).clone();
                        match (received, phase) {
                            (Ok(()), phase) => {
                                break callback(Progress { phase: &phase, fraction: 1.0 });
                            }
                            (Err(mpsc::RecvTimeoutError::Disconnected), _) => break,
                            (_, phase) => {
                                callback(Progress { phase: &phase, fraction: watch.fraction() })
                            }
                        }
                    }
                });
            }
            // Dropping the sender unused, also in a panic, ends the other thread quietly.
            let finished = finished;
            crate::build::build(&Comm::solo(), &options, watch)?;
            finished.send(()).ok();
            Ok(())
        })
    }
}
