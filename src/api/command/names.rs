//! What users call the choices, in flags and in Python's keywords alike.

use crate::api::{Compress, InputFormat, Keep, OutputFormat, Sampler};

pub type Names<T> = &'static [(&'static str, T)];

/// Those that a file of patterns can have come first.
pub static INPUT_FORMATS: Names<InputFormat> = &[
    ("auto", InputFormat::Auto),
    ("raw", InputFormat::Raw),
    ("fasta", InputFormat::Fasta),
    ("fastq", InputFormat::Fastq),
    ("jsonl", InputFormat::Jsonl),
    ("lines", InputFormat::Lines),
    ("parquet", InputFormat::Parquet),
    ("arrow", InputFormat::Arrow),
    ("csv", InputFormat::Csv),
    ("tsv", InputFormat::Tsv),
    ("json", InputFormat::Json),
    ("wet", InputFormat::Wet),
    ("files", InputFormat::Files),
    ("u16", InputFormat::U16),
    ("u32", InputFormat::U32),
];
pub const FORMATS_OF_PATTERNS: usize = 6;

/// Of a text that is verified.
pub static TEXT_FORMATS: Names<InputFormat> = &[
    ("auto", InputFormat::Auto),
    ("raw", InputFormat::Raw),
    ("u16", InputFormat::U16),
    ("u32", InputFormat::U32),
];

pub static OUTPUT_FORMATS: Names<OutputFormat> = &[
    ("sa", OutputFormat::Sa),
    ("npy", OutputFormat::Npy),
    ("dedup", OutputFormat::Dedup),
    ("infinigram", OutputFormat::Infinigram),
];

pub static SAMPLERS: Names<Sampler> =
    &[("auto", Sampler::Auto), ("dc", Sampler::Cover(None)), ("minimizer", Sampler::Minimizer)];

pub static CODINGS: Names<Compress> = &[
    ("auto", Compress::Auto),
    ("none", Compress::None),
    ("tight", Compress::Tight),
    ("zstd", Compress::Zstd),
];

pub static KEPT_COPIES: Names<Keep> = &[("first", Keep::First), ("none", Keep::None)];

/// The value of `--separator`.
#[derive(Clone, Copy, Debug)]
pub enum Separator {
    Token(u32),
    None,
}

impl std::str::FromStr for Separator {
    type Err = &'static str;

    fn from_str(given: &str) -> Result<Self, Self::Err> {
        match given {
            "none" => Ok(Self::None),
            _ => given.parse().map(Self::Token).map_err(|_| "give the id of a token, or none"),
        }
    }
}

/// Gives a job a [`Separator`].
macro_rules! with_separator {
    ($job:expr, $separator:expr) => {
        match $separator {
            $crate::api::command::names::Separator::Token(token) => $job.separator(token),
            $crate::api::command::names::Separator::None => $job.no_separator(),
        }
    };
}

pub(crate) use with_separator;
