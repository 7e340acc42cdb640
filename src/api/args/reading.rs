//! The arguments that say how inputs are read.

use std::path::PathBuf;

use sufflux_corpus::{InputFormat, Reading};
use sufflux_em::{Result, Watch, comm::Comm};

#[cfg(feature = "cli")]
use super::names::{INPUT_FORMATS, one_of};
use super::{declare::arguments, values::Separator};
use crate::ingest::TokenizerFile;

arguments! {
    #[command(next_help_heading = "Reading the inputs")]
    pub struct ReadingArgs {
        /// What the inputs hold; auto goes by the name and the first bytes, under .gz, .zst, .xz or .bz2
        #[arg(long, value_name = "FORMAT", default_value = "auto", value_parser = one_of(INPUT_FORMATS))]
        input_format: InputFormat,
        /// The field or column that holds the text, such as a.b or messages[].content; repeat it to join
        /// several by newlines; an input of no known kind is then JSON Lines [default: text]
        #[arg(long, value_name = "NAME")]
        field: Vec<String>,
        /// The field or column that names a document [default: id]
        #[arg(long, value_name = "NAME")]
        id_field: Option<String>,
        /// Take the documents' tokens, by a tokenizer.json, a model's folder, or a model on the Hugging
        /// Face hub
        #[arg(long, value_name = "NAME_OR_PATH")]
        tokenizer: Option<PathBuf>,
        /// Do not fold the letters of FASTA and FASTQ to upper case
        #[arg(long)]
        keep_case: bool,
        /// The token that ends each document of a token file, or none if there are no documents
        #[arg(long, value_name = "ID|none")]
        separator: Option<Separator>,
        /// Read a record that is broken, or has no text, as an empty document
        #[arg(long)]
        skip_bad: bool,
        /// Take only a folder's files whose names match; with a slash, GLOB matches the path below the
        /// folder; repeatable
        #[arg(long, value_name = "GLOB")]
        include: Vec<String>,
        /// Leave out a folder's files that match, as for --include; repeatable
        #[arg(long, value_name = "GLOB")]
        exclude: Vec<String>,
    }
}

impl ReadingArgs {
    /// Finds the tokenizer, and returns the readers' settings with it. Collective.
    pub(super) fn with_tokenizer(
        &self,
        comm: &Comm,
        watch: &Watch,
    ) -> Result<(Reading, Option<TokenizerFile>)> {
        let tokenizer = self
            .tokenizer
            .as_deref()
            .map(|given| TokenizerFile::find(comm, given, watch))
            .transpose()?;
        Ok((
            Reading {
                tokenizer: tokenizer.as_ref().map(|file| file.id.clone()),
                ..self.settings()
            },
            tokenizer,
        ))
    }

    /// The first flag that is given, other than `--separator`.
    pub(super) fn first_flag(&self) -> Option<&'static str> {
        let given = Reading { separator: None, ..self.settings() };
        given.differing_flag(&Reading::default()).or(self.tokenizer.as_ref().map(|_| "--tokenizer"))
    }

    /// The readers' settings. They lack the tokenizer, which the job has yet to find.
    pub(crate) fn settings(&self) -> Reading {
        let mut reading = Reading {
            format: self.input_format,
            id_field: self.id_field.clone(),
            keep_case: self.keep_case,
            skip_bad: self.skip_bad,
            include: self.include.clone(),
            exclude: self.exclude.clone(),
            ..Reading::default()
        };
        for field in &self.field {
            reading.name_field(field.clone());
        }
        if let Some(separator) = self.separator {
            reading.name_separator(separator.token());
        }
        reading
    }
}
