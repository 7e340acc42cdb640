//! The command `verify`: its flags and its summary.

use std::path::PathBuf;

use clap::Args;

use super::{
    Result,
    args::{one_of, with},
    resources::{ResourceArgs, equip},
    screen::Screen,
};
use crate::api::{
    InputFormat, Verify,
    command::{Ranks, names::TEXT_FORMATS},
};

#[derive(Debug, Args)]
#[command(override_usage = "sufflux verify [OPTIONS] [TEXT] <SA>")]
pub struct VerifyArgs {
    /// A file of raw bytes or of tokens. For an index of sufflux it may be the input, or be left out
    #[arg(value_name = "TEXT")]
    first: PathBuf,
    /// What TEXT holds; auto goes by the index, or else takes .u16 and .u32 for tokens
    #[arg(long, value_name = "FORMAT", default_value = "auto", value_parser = one_of(TEXT_FORMATS))]
    input_format: InputFormat,
    /// An index of sufflux, a NumPy file, or little-endian entries whose width follows from the sizes
    #[arg(value_name = "SA")]
    second: Option<PathBuf>,
    #[command(flatten)]
    resources: ResourceArgs,
}

/// Returns the summary. Collective.
pub fn run(args: &VerifyArgs, ranks: &Ranks, screen: &Screen) -> Result<String> {
    let array = args.second.as_ref().unwrap_or(&args.first);
    let text = args.second.is_some().then_some(&args.first);
    let verify = with(Verify::new(array).input_format(args.input_format), text, Verify::text);
    let verify = with(verify, screen.ticker(), Verify::on_progress);
    equip!(verify, &args.resources, screen).run_on(ranks)?;
    let text = text.map_or("its text".into(), |text| text.display().to_string());
    Ok(format!("{} is the suffix array of {text}", array.display()))
}
