//! The steps of a level, by the names that the journal and a person know them by.

use std::{
    cell::{Cell, RefCell},
    time::Instant,
};

use sufflux_em::RankContext;

use crate::report::PhaseReport;

/// Each is the journal entry `<name>.<depth>`. The names are part of the state's format.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// The level's text on its way to the chunks.
    Pieces,
    Text,
    /// The bitmaps of the minimizers.
    Marks,
    /// The choice of sampler. It has no files, so it stands whatever is done again.
    Sample,
    /// The names on their way to the samples.
    Named,
    Names,
    /// The ranks of the kept samples on their way back from the next level.
    Ranked,
    Ranks,
}

/// The names of a level's steps, and then of the other files that a build makes.
pub const STEPS: [&str; 15] = [
    "pieces",
    "text",
    "marks",
    "sample",
    "named",
    "names",
    "ranked",
    "ranks",
    "ends",
    "asked",
    "carried",
    "judged",
    "settled",
    "questions",
    "answers",
];

/// The journal's entry that tells a person how far the job has come.
pub const PROGRESS: &str = "progress";

impl Step {
    pub fn at(self, depth: usize) -> String {
        format!("{}.{depth}", STEPS[self as usize])
    }
}

/// Whether an entry is a step of level `depth` or a deeper one.
pub fn is_from(entry: &str, depth: usize) -> bool {
    let parts =
        entry.split_once('.').filter(|(step, _)| STEPS[..=Step::Ranks as usize].contains(step));
    parts.is_some_and(|(_, level)| level.parse().is_ok_and(|level: usize| level >= depth))
}

#[derive(Clone, Copy)]
pub enum Phase {
    Copy,
    Survey,
    Chunk,
    Sample,
    Name,
    StoreNames,
    Rank,
    Sort,
    Compare,
    Lcp,
    Finish,
}

impl Phase {
    /// What it does, and the share of a typical level's time that has passed when it ends.
    fn describe(self) -> (&'static str, f64) {
        match self {
            Self::Copy => ("joining the inputs", 0.01),
            Self::Survey => ("reading the text", 0.02),
            Self::Chunk => ("dealing out chunks", 0.04),
            Self::Sample => ("choosing samples", 0.06),
            Self::Name => ("naming samples", 0.18),
            Self::StoreNames => ("storing names", 0.2),
            Self::Rank => ("ranking samples", 0.45),
            Self::Sort => ("sorting suffixes", 0.99),
            Self::Compare => ("comparing long matches", 1.2),
            Self::Lcp => ("writing the LCP array", 1.55),
            Self::Finish => ("finishing", f64::MAX),
        }
    }
}

/// Announces phases, and records what each took.
#[derive(Default)]
pub struct Clock {
    /// Whether the job goes on after the array, to its LCP array.
    lcp: bool,
    /// The records that this rank has sorted.
    pub sorted: Cell<u64>,

    /// With the depth of each.
    done: RefCell<Vec<(usize, PhaseReport)>>,
    /// When the last one began, and the I/O before it.
    began: RefCell<Option<(Instant, u64)>>,
}

impl Clock {
    pub fn new(lcp: bool) -> Self {
        Self { lcp, ..Self::default() }
    }
    /// The name of the last phase that began.
    pub fn phase(&self) -> String {
        self.done.borrow().last().map_or(String::new(), |(_, phase)| phase.name.clone())
    }

    pub fn begin(&self, ctx: &RankContext, depth: usize, phase: Phase) {
        self.stop(ctx);
        let (action, share) = phase.describe();
        // A deeper level takes the time between the names and the ranks of the one above.
        let until = (0..depth).fold(share, |share, _| 0.2 + 0.23 * share);
        let name = if depth == 0 { action.to_owned() } else { format!("level {depth}: {action}") };
        ctx.watch.begin(&name, (until / if self.lcp { 1.56 } else { 1.0 }).min(1.0));
        self.done.borrow_mut().push((depth, PhaseReport { name, ..PhaseReport::default() }));
    }

    fn stop(&self, ctx: &RankContext) {
        let now = ctx.scratch.traffic().total();
        let began = self.began.replace(Some((Instant::now(), now)));
        if let Some(((began, io), (_, phase))) = began.zip(self.done.borrow_mut().last_mut()) {
            (phase.seconds, phase.io_bytes) = (began.elapsed().as_secs_f64(), now - io);
        }
    }

    /// The phases with their depths.
    pub fn finish(&self, ctx: &RankContext) -> Vec<(usize, PhaseReport)> {
        self.stop(ctx);
        self.done.take()
    }
}
