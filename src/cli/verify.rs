//! The command `verify`: its two paths and its summary.

use std::path::PathBuf;

use clap::Args;

use super::{Result, screen::Screen};
use crate::api::command::{Ranks, VerifyArgs};

#[derive(Debug, Args)]
#[command(override_usage = "sufflux verify [OPTIONS] [TEXT] <SA>")]
pub struct VerifyCommand {
    /// A file of raw bytes or of tokens. For an index of sufflux it may be the input, or be left out
    #[arg(value_name = "TEXT")]
    first: PathBuf,
    /// An index of sufflux, a NumPy file, or little-endian entries whose width follows from the sizes
    #[arg(value_name = "SA")]
    second: Option<PathBuf>,
    #[command(flatten)]
    job: VerifyArgs,
}

/// Returns the summary. Collective.
pub fn run(args: &VerifyCommand, ranks: &Ranks, screen: &Screen) -> Result<String> {
    let array = args.second.as_ref().unwrap_or(&args.first);
    let text = args.second.is_some().then_some(&args.first);
    let job = VerifyArgs { array: array.clone(), text: text.cloned(), ..args.job.clone() };
    job.run(ranks, screen.runner())?;
    let text = text.map_or("its text".into(), |text| text.display().to_string());
    Ok(format!("{} is the suffix array of {text}", array.display()))
}
