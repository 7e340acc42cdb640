//! The arguments that `build` and `dups` share as jobs that keep a state, and can be resumed from it.

use std::path::PathBuf;

use super::declare::arguments;

arguments! {
    pub struct ResumeArgs {
        /// Write a JSON report of time, memory and I/O
        #[arg(long, value_name = "FILE")]
        stats: Option<PathBuf>,
        /// Keep the state here, on a shared file system, so that the job can resume on other nodes
        /// [default: in the first scratch folder]
        #[arg(long, value_name = "DIR")]
        checkpoint: Option<PathBuf>,
        /// Discard an earlier run's state instead of resuming from it
        #[arg(long)]
        restart: bool,
    }
}
