//! When a pass commits.

use std::time::{Duration, Instant};

use sufflux_dcx::Tuning;

/// The time between commits, which a kill can lose, is the time so far divided by this number. It
/// is kept between `SHORTEST` and `LONGEST`.
const LOSS_DIVISOR: u32 = 8;
const SHORTEST: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(60);

pub struct CommitTimer {
    began: Instant,
    due: Instant,
    /// If set, a commit is due after this many jobs whatever the time, so that a test finds the
    /// same commits in each run.
    most_jobs: Option<u64>,
    /// The jobs since the last commit.
    jobs: u64,
}

impl CommitTimer {
    pub fn new(tuning: &Tuning) -> Self {
        let began = Instant::now();
        Self { began, due: began + SHORTEST, most_jobs: tuning.jobs_for_a_commit(), jobs: 0 }
    }

    pub fn count_job(&mut self) {
        self.jobs += 1;
    }

    pub fn is_due(&self) -> bool {
        self.most_jobs.map_or_else(|| Instant::now() >= self.due, |most| self.jobs >= most)
    }

    /// Whether a commit would save anything.
    pub fn has_news(&self) -> bool {
        self.jobs > 0
    }

    pub fn restart(&mut self) {
        self.jobs = 0;
        self.due = Instant::now() + (self.began.elapsed() / LOSS_DIVISOR).clamp(SHORTEST, LONGEST);
    }
}
