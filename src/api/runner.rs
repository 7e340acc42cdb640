//! What all jobs share: their limits, and telling the caller how they go.

use std::{
    fmt,
    path::PathBuf,
    sync::{
        Arc, Mutex,
        atomic::AtomicBool,
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    thread,
    time::Duration,
};

use sufflux_em::{Error, Event, Result, Watch, lock, program, scratch::Compress};

use super::host::{Asked, Granted, Host};
use crate::sys::{Resources, memory};

/// Often enough for a bar to look alive.
const TICK: Duration = Duration::from_millis(200);

/// How far a job has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// For a person to read. The wording may change.
    pub phase: &'a str,
    /// An estimate, from 0 to 1.
    pub fraction: f64,
}

type OnProgress<'a> = Box<dyn FnMut(Progress) + Send + 'a>;
type OnEvent<'a> = Box<dyn FnMut(Event) + Send + 'a>;

#[derive(Default)]
pub struct Runner<'a> {
    pub limits: Limits,
    pub on_progress: Option<OnProgress<'a>>,
    pub on_event: Option<OnEvent<'a>>,
    pub stop: Arc<AtomicBool>,
}

#[derive(Debug, Default)]
pub struct Limits {
    pub asked: Asked,
    pub scratch: Vec<PathBuf>,
    pub max_scratch: Option<u64>,
    pub compress: Compress,
    pub seed: u64,
    /// Whether what the process holds at the start comes on top of its memory.
    pub is_memory_added: bool,
}

impl Limits {
    /// Collective.
    pub fn resolve(self, host: &dyn Host, watch: &Watch) -> Result<Resources> {
        let Self { asked, scratch, max_scratch, compress, seed, is_memory_added } = self;
        let Granted { memory, threads, allowed } = host.grant(asked, watch)?;
        let (held, code) = match is_memory_added {
            // Any of our code may yet be paged in.
            true => (memory::resident_bytes(), program::file_bytes()),
            false => (0, 0),
        };
        let adjustment = code as i64 - held as i64;
        let cache = allowed.saturating_sub(memory).saturating_sub(held);
        Ok(Resources { memory, adjustment, cache, threads, scratch, max_scratch, compress, seed })
    }
}

/// What a job returned, and its warnings, each once.
pub struct Finished<T> {
    pub value: T,
    pub warnings: Vec<String>,
}

/// What has been heard of a running job.
#[derive(Default)]
struct Heard {
    phase: String,
    warnings: Vec<String>,
}

impl Heard {
    /// Says whether the event is news.
    fn note(&mut self, event: Event) -> bool {
        match event {
            Event::Phase(name) => self.phase = name.into(),
            Event::Warning(text) if self.warnings.iter().any(|known| known == text) => {
                return false;
            }
            Event::Warning(text) => self.warnings.push(text.into()),
            _ => {}
        }
        true
    }
}

impl Runner<'_> {
    /// Runs `job` on this thread.
    pub fn run<T>(self, job: impl FnOnce(Limits, &Watch) -> Result<T>) -> Result<Finished<T>> {
        let Self { limits, on_progress, on_event, stop } = self;
        let heard = &Mutex::new(Heard::default());
        let on_event = Mutex::new(on_event);
        let listen = |event: Event| {
            let is_news = lock(heard).note(event);
            if let Some(callback) = lock(&on_event).as_mut().filter(|_| is_news) {
                callback(event);
            }
        };
        let watch = &Watch::new(listen).stopped_by(stop);
        let value = thread::scope(|scope| {
            // Dropping the sender unused, also in a panic, ends the other thread quietly.
            let (succeeded, outcome) = mpsc::channel();
            if let Some(callback) = on_progress {
                let ticker = move || tick(callback, &outcome, heard, watch);
                // If no thread can be had, the job still runs.
                thread::Builder::new().name("progress".into()).spawn_scoped(scope, ticker).ok();
            }
            let value = job(limits, watch)?;
            succeeded.send(()).ok();
            Ok::<_, Error>(value)
        })?;
        let warnings = std::mem::take(&mut lock(heard).warnings);
        Ok(Finished { value, warnings })
    }
}

/// Reports progress until the job ends.
fn tick(mut callback: OnProgress, success: &Receiver<()>, heard: &Mutex<Heard>, watch: &Watch) {
    loop {
        let received = success.recv_timeout(TICK);
        let phase = &lock(heard).phase.clone();
        match received {
            Ok(()) => return callback(Progress { phase, fraction: 1.0 }),
            Err(RecvTimeoutError::Timeout) => {
                callback(Progress { phase, fraction: watch.fraction() })
            }
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

impl fmt::Debug for Runner<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Runner").field("limits", &self.limits).finish_non_exhaustive()
    }
}

/// The methods that every job has, for a builder with a lifetime `'a` and a field `runner`.
macro_rules! runner_methods {
    () => {
        /// The peak resident bytes of the whole process, with all that it holds already. The
        /// default is 512 MiB more than that.
        pub fn memory(mut self, bytes: u64) -> Self {
            self.runner.limits.asked.memory = Some(bytes);
            self
        }

        /// In place of that: the most that the job adds to what the process holds, with the same default.
        #[cfg(feature = "python")]
        pub(crate) fn added_memory(mut self, bytes: Option<u64>) -> Self {
            self.runner.limits.is_memory_added = true;
            self.memory(bytes.unwrap_or_else($crate::api::host::program_memory))
        }

        /// The default is the cores that the process may use.
        pub fn threads(mut self, threads: usize) -> Self {
            self.runner.limits.asked.threads = Some(threads.max(1));
            self
        }

        /// Adds a folder for scratch. The default is the array's.
        pub fn scratch(mut self, folder: impl Into<std::path::PathBuf>) -> Self {
            self.runner.limits.scratch.push(folder.into());
            self
        }

        /// The most bytes of scratch at once. The default is 8 for each symbol.
        pub fn max_scratch(mut self, bytes: u64) -> Self {
            self.runner.limits.max_scratch = Some(bytes);
            self
        }

        /// How scratch is coded. By default that is whatever is fastest on its disk.
        pub fn compress(mut self, how: $crate::Compress) -> Self {
            self.runner.limits.compress = how;
            self
        }

        /// Calls `callback` a few times a second from another thread, and with 1 on success.
        pub fn on_progress(mut self, callback: impl FnMut($crate::Progress) + Send + 'a) -> Self {
            self.runner.on_progress = Some(Box::new(callback));
            self
        }

        /// Calls `callback` with each phase, notice and warning as it comes, from any thread. The
        /// job waits for it.
        pub fn on_event(mut self, callback: impl FnMut($crate::Event) + Send + 'a) -> Self {
            self.runner.on_event = Some(Box::new(callback));
            self
        }

        /// Once `flag` is set, the job ends with [`ErrorKind::Stopped`](crate::ErrorKind::Stopped).
        /// A build or a search for repeats can then be resumed.
        pub fn cancel_on(mut self, flag: std::sync::Arc<std::sync::atomic::AtomicBool>) -> Self {
            self.runner.stop = flag;
            self
        }
    };
}

/// Those of a job that can be resumed, for a builder with fields of the same names.
macro_rules! batch_methods {
    () => {
        /// Keeps the state in this folder, synced after every step. The default is the first for
        /// scratch.
        pub fn checkpoint(mut self, folder: impl Into<std::path::PathBuf>) -> Self {
            self.checkpoint = Some(folder.into());
            self
        }

        /// Whether an earlier run's state is discarded. By default the job resumes from it.
        pub fn restart(mut self, restart: bool) -> Self {
            self.restart = restart;
            self
        }

        /// Also writes a report of time, memory and I/O, as JSON. A build's is its
        /// [`Report`](crate::Report).
        pub fn stats(mut self, path: impl Into<std::path::PathBuf>) -> Self {
            self.stats = Some(path.into());
            self
        }
    };
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::host::Program;

    #[test]
    fn a_program_counts_only_on_the_page_cache_that_its_memory_leaves() {
        let cache_beside = |memory| {
            let limits = Limits {
                asked: Asked { memory: Some(memory), threads: None },
                ..Limits::default()
            };
            limits.resolve(&Program::new(), &Watch::default()).unwrap().cache
        };
        // What is available drifts, but not by half.
        let allowed = memory::allowed();
        assert!((allowed / 2..2 * allowed).contains(&cache_beside(0)));
        assert_eq!(cache_beside(2 * allowed), 0);
    }
}
