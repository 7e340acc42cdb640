//! The link between a running job and whoever watches it. Progress goes out, and a request to stop
//! comes in.

use std::{
    ops::Range,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use crate::{Error, ErrorKind, Result, lock, printable};

/// Something that a person may want to read. The wording may change.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A phase begins, on all ranks.
    Phase(&'a str),
    /// A fact about the whole job, such as where it resumes. All ranks report it.
    Notice(&'a str),
    /// A measurement of one step. All ranks report it.
    Detail(&'a str),
    /// Something that may cause trouble. Only the rank that it concerns reports it.
    Warning(&'a str),
}

type Listener<'a> = Box<dyn Fn(Event) + Send + Sync + 'a>;

/// A job's progress, its listener and its stop flag. The job and its caller share it, and any
/// thread may use it.
#[derive(Default)]
pub struct Watch<'a> {
    stop: Arc<AtomicBool>,
    listener: Option<Listener<'a>>,
    phase: Mutex<PhaseState>,
    /// The units of work that are done.
    done: AtomicU64,
    /// The tasks of the current step that workers have claimed, and how many it has.
    claimed: AtomicU64,
    tasks: AtomicU64,
}

/// The number of steps that is assumed for a phase that does not call `expect`.
const USUAL_STEPS: u32 = 3;
/// The share of an allotment that the expected steps get together.
const EXPECTED_STEPS_SHARE: f64 = 0.9;
/// Each step beyond the expected number gets this share of what is left.
const FURTHER_STEP_SHARE: f64 = 0.25;

#[derive(Default)]
struct PhaseState {
    /// The shares of the whole job at which the phase begins and ends.
    span: Range<f64>,
    /// The phase's units of work, once `expect` has set them.
    total: Option<u64>,
    allotment: Allotment,
}

/// Units of work that are spread over a few steps. Within a step, they count as done as its tasks
/// are claimed.
#[derive(Default)]
struct Allotment {
    units: u64,
    expected_steps: u32,
    begun_steps: u32,
    /// The shares of the units at which the current step begins and ends.
    step: Range<f64>,
}

impl Allotment {
    fn new(units: u64, expected_steps: u32) -> Self {
        Self { units, expected_steps, ..Self::default() }
    }

    fn begin_step(&mut self) {
        let start = self.step.end;
        let share = if self.begun_steps < self.expected_steps {
            EXPECTED_STEPS_SHARE / f64::from(self.expected_steps)
        } else {
            FURTHER_STEP_SHARE * (1.0 - start)
        };
        self.begun_steps += 1;
        self.step = start..start + share;
    }
}

/// The point that lies a fraction of the way through a range.
fn within(range: &Range<f64>, fraction: f64) -> f64 {
    range.start + (range.end - range.start) * fraction.min(1.0)
}

impl<'a> Watch<'a> {
    pub fn new(listener: impl Fn(Event) + Send + Sync + 'a) -> Self {
        Self { listener: Some(Box::new(listener)), ..Self::default() }
    }

    /// Makes `stop` the stop flag. Setting it on any one rank ends the job with
    /// `ErrorKind::Stopped`.
    #[must_use]
    pub fn stopped_by(self, stop: Arc<AtomicBool>) -> Self {
        Self { stop, ..self }
    }

    pub fn stop_flag(&self) -> &AtomicBool {
        &self.stop
    }

    /// Fails once the job has been asked to stop.
    pub fn check(&self) -> Result<()> {
        Self::check_flag(&self.stop)
    }

    /// Like `check`, for code that has only the stop flag.
    pub fn check_flag(stop: &AtomicBool) -> Result<()> {
        if stop.load(Relaxed) {
            return Err(Error::new(ErrorKind::Stopped, "stopped on request"));
        }
        Ok(())
    }

    pub fn tell(&self, event: Event) {
        let Some(listener) = &self.listener else { return };
        match event {
            Event::Phase(_) => listener(event),
            Event::Notice(text) => listener(Event::Notice(&printable(text))),
            Event::Detail(text) => listener(Event::Detail(&printable(text))),
            Event::Warning(text) => listener(Event::Warning(&printable(text))),
        }
    }

    /// Begins a phase that takes the job from where it is to the share `until`.
    pub fn begin(&self, name: &str, until: f64) {
        {
            let mut phase = lock(&self.phase);
            let start = phase.span.end;
            let allotment = Allotment::new(1, USUAL_STEPS);
            *phase = PhaseState { span: start..until.max(start), total: None, allotment };
        }
        self.tell(Event::Phase(name));
    }

    /// Sets the units of work that this rank has in the rest of the current phase.
    pub fn expect(&self, total: u64) {
        let so_far = self.fraction();
        let mut phase = lock(&self.phase);
        phase.span.start = match phase.total {
            Some(_) => so_far,
            None => within(&phase.span, phase.allotment.step.end),
        };
        self.done.store(0, Relaxed);
        phase.total = Some(total);
        phase.allotment = Allotment::default();
    }

    pub fn advance(&self, units: u64) {
        self.done.fetch_add(units, Relaxed);
    }

    /// Advances by `units` in the course of `work`, which runs about `steps` steps on the workers.
    pub fn advance_during<T>(&self, units: u64, steps: u32, work: impl FnOnce() -> T) -> T {
        lock(&self.phase).allotment = Allotment::new(units, steps);
        let result = work();
        let mut phase = lock(&self.phase);
        phase.allotment = Allotment::default();
        self.advance(units);
        result
    }

    pub(crate) fn begin_step(&self) {
        let mut phase = lock(&self.phase);
        phase.allotment.begin_step();
        self.claimed.store(0, Relaxed);
    }

    /// Notes that a worker has taken one of the step's `tasks`.
    pub(crate) fn note_claim(&self, tasks: u64) {
        self.tasks.store(tasks, Relaxed);
        self.claimed.fetch_add(1, Relaxed);
    }

    /// The estimated share of the job that is done, from 0 to 1.
    pub fn fraction(&self) -> f64 {
        let PhaseState { span, total, allotment } = &*lock(&self.phase);
        let of_step = self.claimed.load(Relaxed) as f64 / self.tasks.load(Relaxed).max(1) as f64;
        let allotted = allotment.units as f64 * within(&allotment.step, of_step);
        let of_total =
            |total: u64| (self.done.load(Relaxed) as f64 + allotted) / total.max(1) as f64;
        within(span, total.map_or(allotted, of_total))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs `count` steps, and returns the fraction after each of their tasks.
    fn steps(watch: &Watch, count: usize) -> Vec<f64> {
        let mut fractions = Vec::new();
        for _ in 0..count {
            watch.begin_step();
            for _ in 0..4 {
                watch.note_claim(4);
                fractions.push(watch.fraction());
            }
        }
        fractions
    }

    #[test]
    fn every_task_moves_the_fraction_however_many_steps_come() {
        let watch = Watch::default();
        watch.begin("with no units", 0.5);
        let mut fractions = steps(&watch, 10);
        assert!(watch.fraction() < 0.5);

        watch.begin("with units", 1.0);
        watch.expect(100);
        fractions.extend(watch.advance_during(50, 2, || steps(&watch, 10)));
        assert_eq!(watch.fraction(), 0.75);
        fractions.push(0.75);
        watch.expect(10);
        watch.advance(1);
        fractions.push(watch.fraction());
        assert!(fractions.is_sorted_by(|before, after| before < after), "{fractions:?}");
    }
}
