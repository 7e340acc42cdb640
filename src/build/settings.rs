//! The options that shape a job's data. A resumed job keeps those of its first run.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sufflux_corpus::{Format, Reading, Rules};
use sufflux_dcx::Sampler;
use sufflux_em::{Error, ErrorKind, Result, journal::Journal};
use sufflux_index::{OutputFormat, USUAL_WIDTH};

use super::options::BuildOptions;
use crate::{ingest::Request, state::differing_flag};

/// The name of the settings' entry in the journal.
pub const ENTRY: &str = "settings";

#[derive(Serialize, Deserialize)]
pub struct Settings {
    pub width: Option<usize>,
    pub parts: bool,
    pub sampler: Option<Sampler>,
    pub seed: u64,
    pub chunk_bits: usize,
    #[serde(default = "reading_of_version_1")]
    pub reading: Reading,
    /// The format that the inputs turned out to have.
    pub read_as: Option<Format>,
    #[serde(default)]
    pub format: OutputFormat,
    #[serde(default)]
    pub bwt: bool,
    #[serde(default)]
    pub lcp: bool,
    /// Whether the job has noted its input files from the start, and so can write `OUT.sources`.
    #[serde(default)]
    pub has_sources: bool,
}

/// The first version of the state may not say how the inputs were read.
fn reading_of_version_1() -> Reading {
    Reading { rules: Rules::V3, ..Reading::default() }
}

/// Whether an earlier run began to read its inputs by rules that are gone.
pub fn has_retired_rules(journal: &Journal) -> Result<bool> {
    let settings = journal.get::<Value>(ENTRY)?;
    // The first release named no rules.
    let is_retired = |rules: &Value| matches!(rules.as_str(), None | Some("V1" | "V2"));
    Ok(settings.is_some_and(|settings| is_retired(&settings["reading"]["rules"])))
}

impl Settings {
    pub fn new(request: &Request, chunk_bits: usize) -> Self {
        let output = &request.output;
        Self {
            width: output.width,
            parts: output.parts,
            sampler: request.sampler,
            seed: request.resources.seed,
            chunk_bits,
            reading: request.reading.clone(),
            read_as: None,
            format: output.format,
            bwt: output.bwt.is_some(),
            lcp: output.lcp.is_some(),
            has_sources: true,
        }
    }

    /// Returns `options`, adjusted for an earlier run that began to write bare entries under a name
    /// ending in `.npy`. That run's format is kept unless `--format` is given.
    pub fn keep_bare_entries(&self, options: &BuildOptions) -> BuildOptions {
        let mut options = options.clone();
        let output = &mut options.request.output;
        if !output.format_given
            && output.format == OutputFormat::Npy
            && self.format == OutputFormat::Sa
        {
            output.format = OutputFormat::Sa;
        }
        options
    }

    /// Fails if the request asks for other outputs than these settings give.
    pub fn admit(&self, request: &Request) -> Result<()> {
        let output = &request.output;
        let flags = [
            ("--format", self.format == output.format),
            ("--width", self.width.unwrap_or(USUAL_WIDTH) == output.width.unwrap_or(USUAL_WIDTH)),
            ("--parts", self.parts == output.parts),
            ("--bwt", self.bwt == output.bwt.is_some()),
            ("--lcp", self.lcp == output.lcp.is_some()),
        ];
        let differing = flags.into_iter().find(|(_, same)| !same).map(|(flag, _)| flag);
        let differing = differing.or(self.reading.differing_flag(&request.reading));
        differing.map_or(Ok(()), |flag| Err(differing_flag(flag)))
    }

    /// Records the inputs' format. It fails if the earlier run found another format, as it may if
    /// the files were renamed.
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
