//! The command `build`: what only the command line refuses, and the summary.

use std::path::{Path, PathBuf};

use indicatif::{HumanBytes, HumanCount};

use super::{Result, screen::Screen};
use crate::api::command::{BuildArgs, Ranks};

/// Returns the summary. Collective.
pub fn run(args: &BuildArgs, ranks: &Ranks, screen: &Screen) -> Result<String> {
    let report = args.clone().run(ranks, screen.runner())?;
    Ok(format!(
        "wrote {}: {} entries of {} bytes in {:.1} s, peak memory {}, self-check {}",
        args.output().display(),
        HumanCount(report.n),
        report.width,
        report.seconds,
        HumanBytes(report.peak_rss_bytes),
        report.self_check,
    ))
}

/// Why the flags do not go together, where clap's attributes cannot say it.
pub fn objection(args: &BuildArgs) -> Option<&'static str> {
    let is_stdout = |path: &Option<PathBuf>| path.as_deref() == Some(Path::new("-"));
    if is_stdout(&args.output) {
        Some("the array cannot go to standard output; give -o a file")
    } else if is_stdout(&args.resume.stats) {
        Some("--stats takes a file; for standard output, name /dev/stdout")
    } else {
        args.objection()
    }
}
