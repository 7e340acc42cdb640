//! What a job is asked to do, with every default that depends on the machine resolved.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
pub use sufflux_em::scratch::Compress;

use crate::{
    input::{InputFormat, Reading},
    output::OutputFormat,
};

/// What one rank may use.
#[derive(Clone, Debug)]
pub struct Resources {
    /// Peak resident bytes of the whole process.
    pub memory: u64,
    /// The page cache that the rank can count on besides.
    pub cache: u64,
    pub threads: usize,
    /// Folders for scratch, in which `{rank}` is expanded. None means beside the output.
    pub scratch: Vec<PathBuf>,
    pub max_scratch: Option<u64>,
    pub compress: Compress,
    pub seed: u64,
}

/// What tests change so that a small text takes the paths of a large one, and what experiments
/// turn off.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The bytes for buffers, in place of what `Resources::memory` leaves.
    pub buffers: Option<usize>,
    /// A chunk has at most `1 << chunk_bits` symbols.
    pub chunk_bits: usize,
    /// A position takes at least so many bits in a record, and a rank one fewer.
    pub label_bits: usize,
    pub shuffle: bool,
    pub packing: bool,
    pub discarding: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        let variable = |name| std::env::var(name).ok().filter(|_| cfg!(feature = "failpoints"));
        let buffers = variable("SUFFLUX_BUFFERS").and_then(|bytes| bytes.parse().ok());
        let with = |part| !variable("SUFFLUX_WITHOUT").is_some_and(|parts| parts.contains(part));
        let [shuffle, packing, discarding] = ["shuffle", "packing", "discarding"].map(with);
        Self {
            buffers,
            chunk_bits: buffers.map_or(16, |_| 9),
            label_bits: 0,
            shuffle,
            packing,
            discarding,
        }
    }
}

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
