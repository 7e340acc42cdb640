//! The flags that say how inputs are read.

use std::path::PathBuf;

use clap::Args;

use super::args::{one_of, with};
use crate::api::{Build, InputFormat};

/// Those that a file of patterns can have come first.
pub static FORMATS: [(&str, InputFormat); 10] = [
    ("auto", InputFormat::Auto),
    ("raw", InputFormat::Raw),
    ("fasta", InputFormat::Fasta),
    ("fastq", InputFormat::Fastq),
    ("jsonl", InputFormat::Jsonl),
    ("lines", InputFormat::Lines),
    ("parquet", InputFormat::Parquet),
    ("files", InputFormat::Files),
    ("u16", InputFormat::U16),
    ("u32", InputFormat::U32),
];
pub const FORMATS_OF_PATTERNS: usize = 6;

#[derive(Debug, Args)]
#[command(next_help_heading = "Reading the inputs")]
pub struct ReadingArgs {
    /// What the inputs hold; auto goes by the name and the first bytes, under .gz, .zst, .xz or .bz2
    #[arg(long, value_name = "FORMAT", default_value = "auto", value_parser = one_of(&FORMATS))]
    input_format: InputFormat,
    /// The field of JSON Lines or Parquet that holds the text, such as a.b or messages[].content; an
    /// input of no known kind is then JSON Lines [default: text]
    #[arg(long, value_name = "NAME")]
    field: Option<String>,
    /// Index the documents' tokens, by a tokenizer.json, a model's folder, or a model on the Hugging
    /// Face hub
    #[arg(long, value_name = "NAME_OR_PATH")]
    tokenizer: Option<PathBuf>,
    /// Do not fold the letters of FASTA and FASTQ to upper case
    #[arg(long)]
    keep_case: bool,
    /// The token that ends each document of a token file
    #[arg(long, value_name = "ID")]
    separator: Option<u32>,
    /// Read a record that is broken, or has no text, as an empty document
    #[arg(long)]
    skip_bad: bool,
    /// Take only a folder's files of such names, or with a slash of such paths below it; repeatable
    #[arg(long, value_name = "GLOB")]
    include: Vec<String>,
    /// Leave out such files of a folder; repeatable
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
}

impl ReadingArgs {
    pub fn apply<'a>(&self, build: Build<'a>) -> Build<'a> {
        let mut build =
            build.input_format(self.input_format).keep_case(self.keep_case).skip_bad(self.skip_bad);
        build = with(build, self.field.clone(), Build::field);
        build = with(build, self.tokenizer.clone(), Build::tokenizer);
        build = with(build, self.separator, Build::separator);
        build = self.include.iter().fold(build, Build::include);
        self.exclude.iter().fold(build, Build::exclude)
    }
}
