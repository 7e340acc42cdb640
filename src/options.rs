//! What a job is asked to do, with every default that depends on the machine resolved.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{
    input::{InputFormat, Reading},
    output::OutputFormat,
    sys::Resources,
};

/// How a level chooses the suffixes that it ranks first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sampler {
    #[default]
    Auto,
    /// A difference cover, of the given period at the top level.
    Cover(Option<usize>),
    Minimizer,
}

#[derive(Clone, Debug)]
pub struct BuildOptions {
    /// `-` is standard input, and a path with `{rank}` in it is a shard.
    pub inputs: Vec<PathBuf>,
    pub reading: Reading,
    pub output: PathBuf,
    pub format: OutputFormat,
    /// Whether that is the user's choice, and not the default.
    pub format_given: bool,
    pub bwt: Option<PathBuf>,
    pub lcp: Option<PathBuf>,
    pub width: Option<usize>,
    /// `None` leaves the choice to the build, which may then take the in-memory shortcut.
    pub sampler: Option<Sampler>,
    pub parts: bool,
    pub force: bool,
    /// Where the state goes, if not in the first scratch folder.
    pub checkpoint: Option<PathBuf>,
    pub restart: bool,
    /// Where the caller will write the report. The build only checks that it harms no input.
    pub stats: Option<PathBuf>,
    pub resources: Resources,
}

impl BuildOptions {
    /// With the default for everything else.
    pub fn new(inputs: Vec<PathBuf>, output: PathBuf, resources: Resources) -> Self {
        Self {
            inputs,
            reading: Reading::default(),
            output,
            format: OutputFormat::Sa,
            format_given: false,
            bwt: None,
            lcp: None,
            width: None,
            sampler: None,
            parts: false,
            force: false,
            checkpoint: None,
            restart: false,
            stats: None,
            resources,
        }
    }
}

#[derive(Clone, Debug)]
pub struct VerifyOptions {
    /// With none, the array's description names it.
    pub text: Option<PathBuf>,
    /// Only tokens are told from bytes.
    pub format: InputFormat,
    pub array: PathBuf,
    pub resources: Resources,
}

/// Which copy of a repeated window stays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    First,
    None,
}

#[derive(Clone, Debug)]
pub struct DupsOptions {
    pub array: PathBuf,
    /// At least 1.
    pub min_length: u64,
    pub keep: Keep,
    pub write: Option<PathBuf>,
    pub drop_empty: bool,
    pub force: bool,
    pub resources: Resources,
}
