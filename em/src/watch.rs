//! The link between a running job and whoever watches it: progress out, a request to stop in.

use std::{
    ops::Range,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use crate::{Error, ErrorKind, Result, lock};

/// Something that a person may want to read. The wording may change.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A phase begins, on all ranks.
    Phase(&'a str),
    /// A fact about the whole job, such as where it resumes. All ranks give it.
    Notice(&'a str),
    /// A figure of one step. All ranks give it.
    Detail(&'a str),
    /// Something that may hurt. Only the rank that it concerns gives it.
    Warning(&'a str),
}

type Listener<'a> = Box<dyn Fn(Event) + Send + Sync + 'a>;

/// Shared by a job and its caller. Any thread may use it.
#[derive(Default)]
pub struct Watch<'a> {
    stop: Arc<AtomicBool>,
    listener: Option<Listener<'a>>,
    /// The shares of the whole job at which the current phase begins and ends.
    span: Mutex<Range<f64>>,
    done: AtomicU64,
    total: AtomicU64,
}

impl<'a> Watch<'a> {
    pub fn new(listener: impl Fn(Event) + Send + Sync + 'a) -> Self {
        Self { listener: Some(Box::new(listener)), ..Self::default() }
    }

    /// Setting this flag on any one rank ends the job with `ErrorKind::Stopped`.
    #[must_use]
    pub fn stopped_by(self, stop: Arc<AtomicBool>) -> Self {
        Self { stop, ..self }
    }

    /// Fails once the job has been asked to stop.
    pub fn check(&self) -> Result<()> {
        if self.stop.load(Relaxed) {
            return Err(Error::new(ErrorKind::Stopped, "stopped on request"));
        }
        Ok(())
    }

    pub fn tell(&self, event: Event) {
        if let Some(listener) = &self.listener {
            listener(event);
        }
    }

    /// Begins a phase that takes the job from where it is to the share `until`.
    pub fn begin(&self, name: &str, until: f64) {
        {
            let mut span = lock(&self.span);
            *span = span.end..until.max(span.end);
            self.expect(0);
        }
        self.tell(Event::Phase(name));
    }

    /// Sets the units of work that this rank has in the current phase.
    pub fn expect(&self, total: u64) {
        self.done.store(0, Relaxed);
        self.total.store(total, Relaxed);
    }

    pub fn advance(&self, units: u64) {
        self.done.fetch_add(units, Relaxed);
    }

    /// The estimated share of the job that is done, from 0 to 1.
    pub fn fraction(&self) -> f64 {
        let span = lock(&self.span).clone();
        let within = self.done.load(Relaxed) as f64 / self.total.load(Relaxed).max(1) as f64;
        span.start + (span.end - span.start) * within.min(1.0)
    }
}
