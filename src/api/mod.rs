//! The public API, and what else the front ends call. What is public here stays in every later release.
//!
//! Each builder fills a struct of `args`, as the command line and Python do, and that struct runs the job.

#[macro_use]
mod methods;

#[allow(missing_docs, reason = "only the hidden module `internal` exports these")]
mod args;
mod build;
#[cfg(feature = "cli")]
#[allow(missing_docs, reason = "likewise")]
pub(crate) mod command;
mod dups;
mod host;
mod matching;
mod plan;
mod runner;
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
    dups::{BenchmarkCounts, DroppedCounts, Duplicate, Keep, Repeat, Summary},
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
