//! Announcing the phases of a build, and recording what each took.

use std::{
    cell::{Cell, RefCell},
    time::Instant,
};

use crate::{RankContext, Result, journal::Journal, program};
use serde::{Deserialize, Serialize};

/// The journal's entry that tells a person how far the job has come.
const PROGRESS: &str = "progress";

/// A phase of a job. Its end is a share of a typical level's time, from profiles. Only the display of progress uses it.
#[derive(Clone, Copy)]
pub struct Phase {
    pub action: &'static str,
    pub ends_at: f64,
}

/// One phase of a build, on rank 0.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PhaseReport {
    /// For a person to read. The wording may change.
    pub name: String,
    /// Its time on the clock.
    pub seconds: f64,
    /// Read and written.
    pub io_bytes: u64,
    #[doc(hidden)]
    #[serde(skip)]
    pub depth: usize,
}

pub struct Clock {
    /// Where the job ends, on the scale of the top level's phases.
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

    pub fn begin(&self, ctx: &RankContext, depth: usize, phase: Phase) {
        self.stop(ctx);
        // A fault may map a whole large folio, so the code of all phases together would outgrow its allowance.
        program::release_code();
        let name = match depth {
            0 => phase.action.to_owned(),
            _ => format!("level {depth}: {}", phase.action),
        };
        ctx.watch.begin(&name, (phase.ends_at / self.job_ends_at).min(1.0));
        self.phases.borrow_mut().push(PhaseReport { name, depth, ..PhaseReport::default() });
    }

    /// Notes the phase for a commit that ends it.
    pub fn note_done(&self, journal: &Journal) {
        journal.note(PROGRESS, &self.phase());
    }

    /// The same for commits in its course.
    pub fn note_begun(&self, journal: &Journal) {
        journal.note(PROGRESS, &format!("some of {}", self.phase()));
    }

    /// The same where it is known how much is done.
    pub fn note_progress(&self, journal: &Journal, done: u64, all: u64) {
        journal.note(PROGRESS, &format!("{}% of {}", done * 100 / all.max(1), self.phase()));
    }

    /// What an earlier run noted last.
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
