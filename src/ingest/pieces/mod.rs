//! Reading the inputs on all threads of all ranks, in a pass that a kill does not lose.
//!
//! Each rank takes a consecutive part of every group of inputs ([`division`]), as a series of
//! [`jobs`]: some small files, or a piece of a large one. Its workers run those in any order
//! ([`crew`]), and its main thread accepts their results in the order of the text ([`run`]). A piece
//! whose start was guessed wrongly, or that has failed, is read again from where the one before it
//! stopped. So text, names, warnings and errors are those of one thread that reads all in turn.
//!
//! Between two ranks that share a file, the same check waits until both have done ([`seams`]).
//!
//! A [`PieceReader`] says what becomes of a job. It writes to the pass's spool, where its result waits
//! until the lengths of all before it are known. The spool also has the [`list`] of the results.

mod crew;
mod division;
mod jobs;
mod list;
mod pace;
mod run;
mod seams;
mod session;
mod shares;
mod work;

use std::{
    cell::RefCell,
    ops::{Add, Range},
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sufflux_corpus::{Format, Inputs, Notes, Reading, tokenizer::Tokenizer};
use sufflux_dcx::Tuning;
use sufflux_em::{
    Budget, RankContext, Result,
    comm::Comm,
    journal::Journal,
    program,
    scratch::{SavedSpool, Spool},
};

pub use self::{
    list::{Done, Results},
    shares::window_memory,
    work::Work,
};
use self::{run::Run, session::Session};
use super::{
    placing::Items,
    streams::{StreamCheck, Streams},
};

/// What a pass does with each job.
pub trait PieceReader: Sync {
    type Output: Serialize + DeserializeOwned + Send;

    /// What it reserves from a job's budget, where the spool's writers take so many words each.
    fn words(&self, spool_words: usize) -> usize;

    /// What it takes on the heap.
    fn heap_bytes(&self) -> u64 {
        0
    }

    /// One that it uses, which has the memory for only so many threads.
    fn tokenizer(&self) -> Option<&Tokenizer> {
        None
    }

    /// It must have `work` parse each of the job's inputs in turn.
    fn read(&self, work: &mut Work) -> Result<Self::Output>;
}

#[derive(Clone, Copy)]
pub struct Pass<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    /// The journal's entry, which owns the spool.
    pub entry: &'a str,
    pub inputs: &'a Inputs,
    pub reading: &'a Reading,
    pub tuning: &'a Tuning,
}

/// The journal's entry.
#[derive(Serialize, Deserialize)]
struct Progress {
    spool: SavedSpool,
    /// How the inputs are divided depends on it, so it stays that of the first run.
    piece_bytes: u64,
    /// One for each group that was begun.
    runs: Vec<Run>,
    /// What had been read of the streams by then, on the rank that reads them.
    streams: Streams,
}

/// The result of a pass on one rank.
pub struct Passed {
    pub spool: Spool,
    runs: Vec<Run>,
    pub streams: Streams,
}

/// A pass that takes some of the very jobs of an earlier one, and so knows which documents each has.
pub struct Replay<'a> {
    pub earlier: &'a Passed,
    /// This rank's jobs, in one group of the inputs.
    pub group: usize,
    pub jobs: Range<u64>,
    /// What the ranks and groups before these have.
    pub before: Before,
}

/// What lies before a job. The earlier pass's output for each job is its symbols, if it counts any.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Before {
    pub jobs: u64,
    pub documents: u64,
    pub symbols: u64,
}

impl Before {
    /// The same after one more.
    pub fn and(self, done: &Done<Option<u64>>) -> Self {
        self + Self { jobs: 1, documents: done.documents, symbols: done.output.unwrap_or(0) }
    }
}

impl Add for Before {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self {
            jobs: self.jobs + more.jobs,
            documents: self.documents + more.documents,
            symbols: self.symbols + more.symbols,
        }
    }
}

impl Pass<'_> {
    /// Does what is missing of the pass, and leaves its entry for the next commit. Collective.
    pub fn run<R: PieceReader>(&self, reader: &R, replay: Option<&Replay>) -> Result<Passed> {
        let Self { ctx, journal, entry, .. } = *self;
        let (spool, progress) = match journal.get::<Progress>(entry)? {
            Some(progress) => (Spool::reopen(&ctx.scratch, entry, &progress.spool)?, progress),
            None => {
                let spool = Spool::create(&ctx.scratch, entry, ctx.threads(), ctx.share())?;
                let progress = Progress {
                    spool: spool.save(),
                    piece_bytes: self.tuning.piece_bytes(),
                    runs: Vec::new(),
                    streams: Streams::default(),
                };
                (spool, progress)
            }
        };
        let streams = &RefCell::new(StreamCheck::new(progress.streams));
        let progress = Session::new(*self, reader, replay, &spool, progress, streams).finish()?;
        journal.note(entry, &progress);
        if self.inputs.include(Format::Parquet) {
            program::release_code();
        }
        Ok(Passed { spool, runs: progress.runs, streams: progress.streams })
    }
}

impl Passed {
    /// Of the inputs.
    pub fn groups(&self) -> usize {
        self.runs.len()
    }

    /// This rank's results for a group, in order. `T` is the reader's output.
    pub fn results<T: DeserializeOwned>(
        &self,
        ctx: &RankContext,
        group: usize,
    ) -> Result<Results<'_, T>> {
        Results::open(&self.spool, &ctx.budget, &self.runs[group])
    }

    /// The same, to be placed.
    pub fn items<'a, T: DeserializeOwned + 'a>(
        &'a self,
        ctx: &RankContext,
        group: usize,
    ) -> Result<Items<'a, Done<T>>> {
        let mut results = self.results(ctx, group)?;
        Ok(Box::new(move || results.next()))
    }

    /// Shows `visit` those of all groups, each with its number.
    pub fn each_result<T: DeserializeOwned>(
        &self,
        budget: &Budget,
        mut visit: impl FnMut(u64, Done<T>) -> Result<()>,
    ) -> Result<()> {
        let mut number = 0;
        for run in &self.runs {
            let mut results = Results::open(&self.spool, budget, run)?;
            while let Some(done) = results.next()? {
                visit(number, done)?;
                number += 1;
            }
        }
        Ok(())
    }

    /// What was odd about the inputs, on rank 0. Collective.
    pub fn notes(&self, comm: &Comm) -> Result<Notes> {
        let mut notes = Notes::default();
        for run in &self.runs {
            notes.append(comm.reduce(run.notes(), Notes::and)?.unwrap_or_default());
        }
        Ok(notes)
    }
}
