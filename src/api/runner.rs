//! Runs a job, and passes its progress and its events to the caller's callbacks.

use std::{
    fmt,
    sync::{
        Arc, Mutex,
        atomic::AtomicBool,
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    thread,
    time::Duration,
};

use sufflux_em::{Error, Event, Result, Watch, lock};

/// The time between two reports of progress. It is short enough for a bar to look alive.
const TICK: Duration = Duration::from_millis(200);

/// How far a job has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What the job is doing, for a person to read. The wording may change.
    pub phase: &'a str,
    /// An estimate of the share that is done, from 0 to 1.
    pub fraction: f64,
}

type OnProgress<'a> = Box<dyn FnMut(Progress) + Send + 'a>;
type OnEvent<'a> = Box<dyn FnMut(Event) + Send + 'a>;

/// The caller's side of a running job: its callbacks, and the flag by which it stops the job.
#[derive(Default)]
pub struct Runner<'a> {
    /// Called a few times a second, from a thread of its own.
    pub on_progress: Option<OnProgress<'a>>,
    /// Called from any of the job's threads.
    pub on_event: Option<OnEvent<'a>>,
    /// The job stops once this is set.
    pub stop: Arc<AtomicBool>,
}

/// What a job returned, and its warnings, each once.
pub struct Finished<T> {
    pub value: T,
    pub warnings: Vec<String>,
}

/// The current phase of a running job, and its warnings so far.
#[derive(Default)]
struct Heard {
    phase: String,
    warnings: Vec<String>,
}

impl Heard {
    /// Records `event`. Returns false for a warning that has been given before.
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
    pub(super) fn run<T>(self, job: impl FnOnce(&Watch) -> Result<T>) -> Result<Finished<T>> {
        let Self { on_progress, on_event, stop } = self;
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
            // Dropping the sender unused, also in a panic, ends the progress thread without a last call.
            let (succeeded, outcome) = mpsc::channel();
            if let Some(callback) = on_progress {
                let ticker = move || tick(callback, &outcome, heard, watch);
                // If the thread cannot be started, the job runs without reports of progress.
                thread::Builder::new().name("progress".into()).spawn_scoped(scope, ticker).ok();
            }
            let value = job(watch)?;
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
        f.debug_struct("Runner").finish_non_exhaustive()
    }
}
