//! The algorithm. Each level samples its text, names the samples by their keys, ranks them by
//! sorting the suffixes of the text of names, and then sorts all its own suffixes by key and rank.
//! `docs/architecture.md` follows a small text through it.
//!
//! A step that an earlier run has finished returns its result at once. So asking for the top
//! level's suffixes does exactly what is still to be done.

pub mod array;
pub mod check;
pub mod cover;
pub mod cuts;
mod entries;
#[cfg(test)]
mod example;
mod finisher;
mod in_memory;
pub mod lcp;
mod level;
mod marks;
pub mod minimizer;
mod names;
pub mod narrow;
pub mod phases;
mod planner;
mod ranks;
pub mod record;
mod reduce;
mod report;
mod rows;
pub mod runs;
pub mod sample;
pub mod sample_records;
mod scan;
mod scratch_bound;
mod sink;
mod steps;
mod stubs;
mod suffix_kernel;
pub mod suffix_records;
pub mod text;
mod ties;
pub mod to_samples;
mod tuning;
mod waves;

use sufflux_em::Result;

pub use self::{
    entries::LEVEL_STEPS,
    level::Level,
    planner::{Planner, Sampler, SinkNeeds},
    report::LevelReport,
    rows::{Keys, LevelRow, SortedKeys},
    sink::{RowSink, RowWriter},
    steps::Steps,
    tuning::Tuning,
};
use crate::text::Text;

/// Sorts the suffixes of the text at a depth of the recursion into `sink`, and deletes that text.
pub fn sort_suffixes<R: LevelRow>(
    steps: &Steps,
    depth: usize,
    text: &Text,
    sink: &mut dyn RowSink<R>,
) -> Result<()> {
    if sink.rows_taken() == 0 && steps.fits_memory(text)? {
        return steps.sort_in_memory(depth, text, sink);
    }
    let level = steps.choose_sample(depth, text)?;
    let ranks = steps.unless_ranked(&level, || rank_samples(steps, &level))?;
    steps.sort_by_key_and_ranks(&level, ranks, sink)
}

/// Ranks the samples: by their names where those are unique, and else by recursion.
fn rank_samples(steps: &Steps, level: &Level) -> Result<()> {
    let names = steps.name_samples(level)?;
    let mut kept_ranks = steps.sink_for_ranks(level)?;
    if kept_ranks.rows_taken() < names.total_kept() {
        let reduced = steps.reduce(level, &names)?;
        sort_suffixes(steps, level.depth + 1, &reduced, &mut kept_ranks)?;
    }
    steps.merge_ranks(level, &names, kept_ranks)
}
