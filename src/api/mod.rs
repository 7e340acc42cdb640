//! All that a program, or the command, can call. What is public here stays in every later release.

#[macro_use]
mod reading;
#[macro_use]
mod runner;

mod build;
#[cfg(feature = "cli")]
pub(crate) mod command;
mod dups;
mod host;
mod matching;
mod plan;
mod verify;

pub use sufflux_em::{Error, ErrorKind, Event, scratch::Compress};

pub use self::{
    build::Build,
    dups::Dups,
    matching::Match,
    plan::Plan,
    runner::Progress,
    verify::{Verified, Verify},
};
pub use crate::{
    build::{Busiest, Report},
    dups::{BenchmarkCounts, Duplicate, Keep, Repeat, Summary},
    matching::{MatchSummary, Matched},
    plan::{ByResource, Forecast},
    queries::Index,
};
pub use sufflux_corpus::InputFormat;
pub use sufflux_dcx::{LevelReport, Sampler};
pub use sufflux_em::clock::PhaseReport;
pub use sufflux_index::{
    Document, OutputFormat,
    query::{MaximalMatch, Occurrence, Query},
};
