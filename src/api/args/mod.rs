//! The arguments of each command: one struct, which all three front ends fill and which runs the job.
//!
//! The command line fills the struct through clap's derive, so the doc comments on its fields are the text of
//! `--help`. Python fills each field from the keyword of the same name, through [`FromKeywords`]. A Rust
//! builder holds the struct and sets its fields.
//!
//! A new option therefore takes a field here, a method on the builder, and a keyword in `_jobs.py`.

mod build;
mod declare;
mod dups;
mod matching;
#[cfg(feature = "cli")]
pub mod names;
mod plan;
mod reading;
mod resources;
mod resume;
#[cfg(feature = "cli")]
pub mod size;
mod values;
mod verify;

pub use self::{
    build::BuildArgs,
    dups::DupsArgs,
    matching::MatchArgs,
    plan::PlanArgs,
    reading::ReadingArgs,
    values::{Rate, Separator, Size},
    verify::VerifyArgs,
};
#[cfg(feature = "cli")]
pub use self::{
    declare::{FromKeywords, Keywords},
    resources::{MOST_THREADS, ResourceArgs},
};
