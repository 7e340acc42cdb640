//! Announcing the phases of a build, and recording what each took.

use std::{
    cell::{Cell, RefCell},
    time::Instant,
};

use crate::{RankContext, Result, journal::Journal, program};
use serde::{Deserialize, Serialize};

/// The journal's entry that tells a person how far the job has come.
const PROGRESS: &str = "progress";

/// A phase of a job.
#[derive(Clone, Copy)]
pub struct Phase {
    pub action: &'static str,
    /// Where the phase ends, as a share of a typical level's time, taken from profiles. Only the
    /// display of progress uses it.
    pub ends_at: f64,
}

/// What one phase of a build took, as measured on rank 0.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PhaseReport {
    /// The phase's name, for a person to read. The wording may change.
    pub name: String,
    /// The elapsed time.
    pub seconds: f64,
    /// The bytes read and written.
    pub io_bytes: u64,
    #[doc(hidden)]
    #[serde(skip)]
    pub depth: usize,
}

pub struct Clock {
    /// Where the job ends, on the scale of `Phase::ends_at`.
    job_ends_at: f64,
    sorted_records: Cell<u64>,
    phases: RefCell<Vec<PhaseReport>>,
    last_start: Cell<Option<PhaseStart>>,
}

#[derive(Clone, Copy)]
struct PhaseStart {
    time: Instant,
    io_bytes: u64,
}

impl Clock {
    pub fn new(job_ends_at: f64) -> Self {
        Self {
            job_ends_at,
            sorted_records: Cell::new(0),
            phases: RefCell::default(),
            last_start: Cell::new(None),
        }
    }

    /// The name of the last phase that began.
    fn phase(&self) -> String {
        self.phases.borrow().last().map_or(String::new(), |phase| phase.name.clone())
    }

    /// Ends the current phase, and begins `phase` at recursion level `depth`.
    pub fn begin(&self, ctx: &RankContext, depth: usize, phase: Phase) {
        self.stop(ctx);
        // A page fault may map a whole large folio of the binary. Unless code is released between
        // phases, the code of all phases together would outgrow its allowance.
        program::release_code();
        let name = match depth {
            0 => phase.action.to_owned(),
            _ => format!("level {depth}: {}", phase.action),
        };
        ctx.watch.begin(&name, (phase.ends_at / self.job_ends_at).min(1.0));
        self.phases.borrow_mut().push(PhaseReport { name, depth, ..PhaseReport::default() });
    }

    /// Notes in the journal that the current phase is done, for the commit that ends it.
    pub fn note_done(&self, journal: &Journal) {
        journal.note(PROGRESS, &self.phase());
    }

    /// Notes in the journal that the current phase is partly done, for commits during the phase.
    pub fn note_begun(&self, journal: &Journal) {
        journal.note(PROGRESS, &format!("some of {}", self.phase()));
    }

    /// Like `note_begun`, where it is known that `done` of `all` units are done.
    pub fn note_progress(&self, journal: &Journal, done: u64, all: u64) {
        journal.note(PROGRESS, &format!("{}% of {}", done * 100 / all.max(1), self.phase()));
    }

    /// The last progress that an earlier run noted.
    pub fn noted_progress(journal: &Journal) -> Result<Option<String>> {
        journal.get(PROGRESS)
    }

    fn stop(&self, ctx: &RankContext) {
        let now = PhaseStart { time: Instant::now(), io_bytes: ctx.scratch.traffic().total() };
        if let Some(start) = self.last_start.replace(Some(now))
            && let Some(phase) = self.phases.borrow_mut().last_mut()
        {
            phase.seconds = (now.time - start.time).as_secs_f64();
            phase.io_bytes = now.io_bytes - start.io_bytes;
        }
    }

    pub fn count_sorted(&self, records: u64) {
        self.sorted_records.update(|sorted| sorted + records);
    }

    /// The records that this rank has sorted.
    pub fn sorted_records(&self) -> u64 {
        self.sorted_records.get()
    }

    pub fn finish(&self, ctx: &RankContext) -> Vec<PhaseReport> {
        self.stop(ctx);
        self.phases.take()
    }
}
