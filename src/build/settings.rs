//! The options that shape a job's data. A resumed job keeps those of its first run.

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Result};

use crate::{
    input::{Format, Reading},
    options::{BuildOptions, Sampler},
    output::OutputFormat,
};

/// The journal's entry.
pub const ENTRY: &str = "settings";

#[derive(Serialize, Deserialize)]
pub struct Settings {
    pub width: Option<usize>,
    pub parts: bool,
    pub sampler: Option<Sampler>,
    pub seed: u64,
    pub chunk_bits: usize,
    #[serde(default = "Reading::of_version_1")]
    pub reading: Reading,
    /// What the inputs turned out to be.
    read_as: Option<Format>,
    #[serde(default)]
    format: OutputFormat,
    #[serde(default)]
    bwt: bool,
    #[serde(default)]
    lcp: bool,
}

impl Settings {
    pub fn new(options: &BuildOptions, chunk_bits: usize) -> Self {
        Self {
            width: options.width,
            parts: options.parts,
            sampler: options.sampler,
            seed: options.resources.seed,
            chunk_bits,
            reading: options.reading.clone(),
            read_as: None,
            format: options.format,
            bwt: options.bwt.is_some(),
            lcp: options.lcp.is_some(),
        }
    }

    /// Fails if the options ask for other outputs than these settings give.
    pub fn admit(&self, options: &BuildOptions) -> Result<()> {
        let flags = [
            ("--format", self.format == options.format),
            ("--width", self.width.unwrap_or(5) == options.width.unwrap_or(5)),
            ("--parts", self.parts == options.parts),
            ("--bwt", self.bwt == options.bwt.is_some()),
            ("--lcp", self.lcp == options.lcp.is_some()),
        ];
        let differing = flags.into_iter().find(|(_, same)| !same).map(|(flag, _)| flag);
        let Some(flag) = differing.or(self.reading.differing_flag(&options.reading)) else {
            return Ok(());
        };
        let message =
            format!("{flag} differs from the earlier run's; give it as then, or give --restart");
        Err(Error::new(ErrorKind::State, message))
    }

    /// Records the inputs' format. It fails if that was another, as it may be after a renaming.
    pub fn settle_format(&mut self, format: Format) -> Result<()> {
        let Some(earlier) = self.read_as.replace(format).filter(|earlier| !earlier.joins(format))
        else {
            return Ok(());
        };
        let message = format!(
            "the earlier run read its inputs as {earlier}, and these are {format}; name them as then, or give --restart"
        );
        Err(Error::new(ErrorKind::State, message))
    }
}
