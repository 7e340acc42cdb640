//! A pass over the inputs: what it is given, what the journal keeps of it, and its result.

use std::ops::Range;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sufflux_corpus::{Notes, Reading};
use sufflux_dcx::Tuning;
use sufflux_em::{
    Budget, RankContext, Result,
    comm::Comm,
    journal::Journal,
    scratch::{SavedSpool, Spool},
};

use super::{
    list::{Before, Done, Results},
    run::Run,
};
use crate::ingest::{inputs::Inputs, placing::Items, streams::Streams};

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
pub struct Progress {
    pub spool: SavedSpool,
    /// How the inputs are divided depends on it, so it stays that of the first run.
    pub piece_bytes: u64,
    /// One for each group that was begun.
    pub(super) runs: Vec<Run>,
    /// What had been read of the streams by then, on the rank that reads them.
    pub streams: Streams,
    /// Whether Parquet is read in batches. Version 6 of the state cut its files at other places.
    #[serde(default)]
    pub has_batches: bool,
}

impl Progress {
    pub fn is_finished(&self, inputs: &Inputs) -> bool {
        self.runs.len() == inputs.groups.len() && self.runs.iter().all(|run| run.ended.is_some())
    }
}

/// The result of a pass on one rank.
pub struct Passed {
    pub spool: Spool,
    pub(super) runs: Vec<Run>,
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
