//! A pass over the inputs: what it is given, what the journal keeps of it, and its result.

use std::ops::Range;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sufflux_corpus::{Notes, Reading};
use sufflux_dcx::Tuning;
use sufflux_em::{
    RankContext, Result,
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
    /// The name of the pass's entry in the journal, which owns the spool.
    pub entry: &'a str,
    pub inputs: &'a Inputs,
    pub reading: &'a Reading,
    pub tuning: &'a Tuning,
}

/// What the journal keeps of a pass.
#[derive(Serialize, Deserialize)]
pub struct Progress {
    pub spool: SavedSpool,
    /// The size of a piece. The division of the inputs depends on it, so a resumed run keeps the
    /// first run's.
    pub piece_bytes: u64,
    /// A run for each group that was begun.
    pub(super) runs: Vec<Run>,
    /// What had been read of the streams at the commit, on the rank that reads them.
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

/// A pass that repeats some jobs of an earlier pass exactly, and so knows which documents each job
/// has.
pub struct Replay<'a> {
    pub earlier: &'a Passed,
    /// The group of the inputs in which this rank repeats `jobs`.
    pub group: usize,
    pub jobs: Range<u64>,
    /// The totals of the earlier groups, and of the earlier ranks in this group.
    pub before: Before,
}

impl Passed {
    /// The number of groups of inputs.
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

    /// This rank's results for a group, in the form that
    /// [`Placing`](crate::ingest::placing::Placing) takes.
    pub fn items<'a, T: DeserializeOwned + 'a>(
        &'a self,
        ctx: &RankContext,
        group: usize,
    ) -> Result<Items<'a, Done<T>>> {
        let mut results = self.results(ctx, group)?;
        Ok(Box::new(move || results.next()))
    }

    /// The notes of all ranks on the inputs. Only rank 0 gets them. Collective.
    pub fn notes(&self, comm: &Comm) -> Result<Notes> {
        let mut notes = Notes::default();
        for run in &self.runs {
            notes.append(comm.reduce(run.notes(), Notes::and)?.unwrap_or_default());
        }
        Ok(notes)
    }
}
