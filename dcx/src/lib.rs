//! The DCX suffix sorter. This file is its pseudocode, and `docs/architecture.md` follows a small
//! text through it. Each level of the recursion takes four steps, which have a folder each:
//!
//! 1. [`sample`] chooses some positions of the level's text.
//! 2. [`name`] sorts those samples by their keys, which are their first few symbols.
//! 3. `recurse` ranks the samples, by sorting the suffixes of the text of their names.
//! 4. All of the level's suffixes are ordered by their keys and the ranks of nearby samples.
//!    `induce` does that for groups of suffixes. Where there would be no groups, [`sort`] does it for
//!    each suffix.
//!
//! Steps 2 and 4 are external sorts: [`record`] lays out their records, and [`sort_io`] has their
//! sources and sinks. `plan` makes a build's choices. `steps` records each step in the journal, so a
//! step that an earlier run has finished returns its result at once. Asking for the top level's
//! suffixes therefore does exactly what is still to be done.
//!
//! Four folders serve both a build and the commands that read a finished array:
//!
//! - [`text`] reads a text, packs it into chunks, and deals the chunks out to the ranks.
//! - [`check`] proves that an array is the suffix array of a text.
//! - [`array`](mod@array) reads a finished array on all ranks, and looks up values at its positions.
//! - [`lcp`] finds the longest common prefix of each suffix with the next.
//!
//! [`repeats`] needs no array. It finds the passages that a text repeats, by sorting only its minimizers.
//!
//! "Rank" has two meanings: a sample's place among the sorted samples, and a process of the job.
//! A function that is marked "Collective" must be called by all processes, in the same order.

pub mod array;
pub mod check;
#[cfg(test)]
mod example;
mod induce;
pub mod lcp;
mod level;
pub mod name;
mod plan;
pub mod record;
mod recurse;
pub mod repeats;
pub mod sample;
pub mod sort;
pub mod sort_io;
mod steps;
pub mod text;

use sufflux_em::Result;

pub use self::{
    level::Level,
    plan::{
        induction::{GroupSort, Induction},
        minimizers::Candidate,
        planner::{Planner, Sampler},
        tuning::Tuning,
    },
    sort_io::{
        keys::{Keys, SinkRow, SortedKeys},
        sink::{RowSink, RowWriter, SinkNeeds, SinkWants},
    },
    steps::{context::Steps, entries::LEVEL_STEPS, level_row::LevelRow, report::LevelReport},
};
use crate::text::Text;

/// Sorts the suffixes of `text` into `sink`, and deletes the text's chunks. `depth` is the level of
/// the recursion, with 0 at the top. Collective.
pub fn sort_suffixes<R: LevelRow>(
    steps: &Steps,
    depth: usize,
    text: &Text,
    sink: &mut dyn RowSink<R>,
) -> Result<()> {
    let has_begun = sink.rows_taken() > 0 || steps.text_in_phrases(depth)?.is_some();
    if !has_begun && steps.fits_memory(text)? {
        return steps.sort_in_memory(depth, text, sink);
    }
    let level = steps.choose_sample(depth, text, sink.wants())?;
    let ranks = || steps.unless_ranked(&level, || rank_samples(steps, &level));
    match level.sample.inducing() {
        Some(minimizer) => steps.induce(&level, minimizer, ranks, sink),
        None => steps.sort_by_key_and_ranks(&level, ranks()?, sink),
    }
}

/// Ranks the samples: by their names where those are unique, and otherwise by recursion.
fn rank_samples(steps: &Steps, level: &Level) -> Result<()> {
    let names = steps.name_samples(level)?;
    let mut kept_ranks = steps.sink_for_ranks(level)?;
    if kept_ranks.rows_taken() < names.total_kept() {
        let reduced = steps.reduce(level, &names)?;
        sort_suffixes(steps, level.depth + 1, &reduced, &mut kept_ranks)?;
    }
    steps.merge_ranks(level, &names, kept_ranks)
}
