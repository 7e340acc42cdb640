//! The flags that say how inputs are read.

use std::path::PathBuf;

use clap::Args;

use super::args::one_of;
use crate::api::{
    InputFormat,
    command::names::{INPUT_FORMATS, Separator},
};

#[derive(Debug, Args)]
#[command(next_help_heading = "Reading the inputs")]
pub struct ReadingArgs {
    /// What the inputs hold; auto goes by the name and the first bytes, under .gz, .zst, .xz or .bz2
    #[arg(long, value_name = "FORMAT", default_value = "auto", value_parser = one_of(INPUT_FORMATS))]
    pub input_format: InputFormat,
    /// The field or column that holds the text, such as a.b or messages[].content; repeat it to join
    /// several by newlines; an input of no known kind is then JSON Lines [default: text]
    #[arg(long, value_name = "NAME")]
    pub field: Vec<String>,
    /// The field or column that names a document [default: id]
    #[arg(long, value_name = "NAME")]
    pub id_field: Option<String>,
    /// Index the documents' tokens, by a tokenizer.json, a model's folder, or a model on the Hugging
    /// Face hub
    #[arg(long, value_name = "NAME_OR_PATH")]
    pub tokenizer: Option<PathBuf>,
    /// Do not fold the letters of FASTA and FASTQ to upper case
    #[arg(long)]
    pub keep_case: bool,
    /// The token that ends each document of a token file, or none if there are no documents
    #[arg(long, value_name = "ID|none")]
    pub separator: Option<Separator>,
    /// Read a record that is broken, or has no text, as an empty document
    #[arg(long)]
    pub skip_bad: bool,
    /// Take only a folder's files of such names, or with a slash of such paths below it; repeatable
    #[arg(long, value_name = "GLOB")]
    pub include: Vec<String>,
    /// Leave out such files of a folder; repeatable
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<String>,
}

/// Gives a job those flags, but for `--keep-case`.
macro_rules! read_as {
    ($job:expr, $args:expr) => {{
        use $crate::{api::command::names::with_separator, cli::args::with};
        let args: &$crate::cli::reading::ReadingArgs = $args;
        let mut job = $job.input_format(args.input_format).skip_bad(args.skip_bad);
        job = with(job.fields(&args.field), args.id_field.as_ref(), |job, name| job.id_field(name));
        job = with(job, args.tokenizer.as_ref(), |job, name| job.tokenizer(name));
        job = with(job, args.separator, |job, separator| with_separator!(job, separator));
        job = args.include.iter().fold(job, |job, glob| job.include(glob));
        args.exclude.iter().fold(job, |job, glob| job.exclude(glob))
    }};
}

pub(super) use read_as;
