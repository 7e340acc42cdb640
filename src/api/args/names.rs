//! What users call the choices, in flags and in Python's keywords alike.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use sufflux_corpus::InputFormat;
use sufflux_dcx::Sampler;
use sufflux_em::scratch::Compress;
use sufflux_index::OutputFormat;

use crate::dups::Keep;

pub type Names<T> = &'static [(&'static str, T)];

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

/// The formats in which `verify` reads a text.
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

pub static KEPT_COPIES: Names<Keep> =
    &[("first", Keep::First), ("last", Keep::Last), ("none", Keep::None)];

/// clap's parser for one of the `choices`.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    choices: Names<T>,
) -> impl TypedValueParser<Value = T> {
    let value = |name: String| {
        choices.iter().find(|choice| choice.0 == name).map_or(choices[0].1, |choice| choice.1)
    };
    PossibleValuesParser::new(choices.iter().map(|choice| choice.0)).map(value)
}
