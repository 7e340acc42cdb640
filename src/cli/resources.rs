//! The flags that say what each rank may use.

use std::path::PathBuf;

use clap::{
    Args,
    builder::{RangedU64ValueParser, TypedValueParser},
};

use super::args::one_of;
use crate::api::{
    Compress,
    command::{MOST_THREADS, names::CODINGS, size},
};

#[derive(Debug, Args)]
#[command(next_help_heading = "Resources of each rank")]
pub struct ResourceArgs {
    /// Peak resident memory of the whole process [default: three quarters of what the node, cgroup
    /// or Slurm job allows, divided among the node's ranks]
    #[arg(short, long, value_name = "SIZE", value_parser = size::parse)]
    pub memory: Option<u64>,
    /// Node-local scratch; repeat it to stripe over drives; {rank} is expanded [default: beside
    /// the suffix array]
    #[arg(long, value_name = "DIR")]
    pub scratch: Vec<PathBuf>,
    /// The most scratch held at once [default: 8 bytes for each of the rank's symbols, or less
    /// where space is short]
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    pub max_scratch: Option<u64>,
    /// Worker threads [default: the cores that the rank may use]
    #[arg(short, long, value_name = "N", value_parser = thread_count())]
    pub threads: Option<usize>,
    /// The coding of scratch; tight saves I/O for CPU time, and auto takes it while the disk is slow
    #[arg(long, value_name = "HOW", default_value = "auto", value_parser = one_of(CODINGS))]
    pub compress: Compress,
}

pub fn thread_count() -> impl TypedValueParser<Value = usize> {
    RangedU64ValueParser::new().range(1..=MOST_THREADS as u64)
}

/// Gives a job those flags, a screen for its events, and the signals as a reason to stop. The jobs
/// have these methods alike, but no trait, which a program would have to import.
macro_rules! equip {
    ($job:expr, $args:expr, $screen:expr) => {{
        let args: &$crate::cli::resources::ResourceArgs = $args;
        let screen: &$crate::cli::screen::Screen = $screen;
        let mut job = $job.compress(args.compress).cancel_on($crate::cli::signals::stop_flag());
        job = job.on_event(|event| screen.show(event));
        if let Some(bytes) = args.memory {
            job = job.memory(bytes);
        }
        if let Some(threads) = args.threads {
            job = job.threads(threads);
        }
        if let Some(bytes) = args.max_scratch {
            job = job.max_scratch(bytes);
        }
        args.scratch.iter().fold(job, |job, folder| job.scratch(folder))
    }};
}

pub(super) use equip;
