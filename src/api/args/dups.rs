//! The arguments of `dups`.

use std::path::PathBuf;

use sufflux_corpus::InputFormat;
use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Result, Watch, comm::Comm};

#[cfg(feature = "cli")]
use super::names::{self, one_of};
use super::{
    declare::arguments, reading::ReadingArgs, resources::ResourceArgs, resume::ResumeArgs,
    values::Separator,
};
use crate::{
    api::{
        host::Host,
        runner::{Finished, Runner},
    },
    dups::{
        Corpus, Dropping, DupsOptions, Keep, References, Role, Show, Showing, Summary, Target,
        are_indexes,
    },
};

arguments! {
    pub struct DupsArgs {
        /// Files or directories, as for build; or one array that sufflux built, with its side files
        #[arg(value_name = "INPUT", required = true)]
        inputs: Vec<PathBuf>,
        /// The shortest passage that counts, in bytes or tokens
        #[arg(short = 'l', long, value_name = "L", value_parser = clap::value_parser!(u64).range(1..))]
        min_length: u64,
        /// Which copy of a passage stays
        #[arg(long, value_name = "WHICH", default_value = "first")]
        #[arg(value_parser = one_of(names::KEPT_COPIES))]
        keep: Keep,
        /// Disregard letter case, Unicode's compatibility forms, punctuation and the amount of white space
        #[arg(long)]
        normalize: bool,
        /// Shrink each range until it cuts no word
        #[arg(long)]
        whole_words: bool,
        /// Count these files or indexes as coming first: what repeats them goes too
        #[arg(long, value_name = "X", num_args = 1..)]
        earlier: Vec<PathBuf>,
        /// Find what the text shares with these files or indexes, instead of what it repeats
        #[arg(long, value_name = "X", num_args = 1..)]
        against: Vec<PathBuf>,
        #[arg(skip)]
        against_texts: Vec<String>,
        /// The field that holds the text of the files of --against or --earlier; repeat it to join several by
        /// newlines [default: text for --against, and the inputs' for --earlier]
        #[arg(long, value_name = "NAME")]
        against_field: Vec<String>,
        /// What those files hold, as for --input-format [default: auto for --against, and the inputs' for
        /// --earlier]
        #[arg(long, value_name = "FORMAT", hide_possible_values = true)]
        #[arg(value_parser = one_of(names::INPUT_FORMATS))]
        against_format: Option<InputFormat>,
        /// With --against: a passage that the text has more than N times is boilerplate, and does not count
        #[arg(long, value_name = "N")]
        ignore_over: Option<u64>,
        /// With --against: write a line of JSON for each of its documents, with how much was found, and where
        #[arg(long, value_name = "FILE")]
        report: Option<PathBuf>,
        /// Write the inputs without the repeats, in their own format: one output shard for each input
        /// into DIR/, or all into FILE, which .gz, .bgz, .zst, .xz or .bz2 compresses
        #[arg(long, value_name = "FILE|DIR/")]
        write: Option<PathBuf>,
        /// Write the text whole, and add this field with each document's ranges
        #[arg(long, value_name = "FIELD", requires = "write")]
        annotate: Option<String>,
        /// Leave out the documents that have no text left
        #[arg(long)]
        drop_empty: bool,
        /// Leave out a document of which more than this share, from 0 to 1, is in ranges; with 0, any that has one
        #[arg(long, value_name = "SHARE")]
        drop_over: Option<f64>,
        /// Leave out a document that has a range, and fewer than N bytes or tokens outside its ranges
        #[arg(long, value_name = "N")]
        min_remaining: Option<u64>,
        /// Replace the files that exist
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        resume: ResumeArgs,
        #[command(flatten)]
        reading: ReadingArgs,
        #[command(flatten)]
        resources: ResourceArgs,
    }
}

impl DupsArgs {
    /// Runs the search. One rank calls `show` with each range. Collective.
    pub fn run(
        self,
        host: &dyn Host,
        runner: Runner,
        show: Show,
        showing: Showing,
    ) -> Result<Summary> {
        if let Some(objection) = self.objection() {
            return Err(Error::new(ErrorKind::Usage, objection));
        }
        let Finished { value: summary, warnings } = runner.run(|watch| {
            for paths in [&self.inputs, &self.against, &self.earlier] {
                host.check_inputs(paths, watch)?;
            }
            let resources = self.resources.clone().resolve(host, watch)?;
            let options = DupsOptions {
                corpus: self.corpus(host.comm(), watch)?,
                dropping: self.dropping(),
                references: self.role().map(|role| References {
                    role,
                    paths: if role == Role::Earlier { self.earlier } else { self.against },
                    fields: self.against_field,
                    format: self.against_format.unwrap_or_default(),
                    texts: self.against_texts,
                }),
                resources,
                min_length: self.min_length,
                keep: self.keep,
                normalize: self.normalize,
                whole_words: self.whole_words,
                ignore_over: self.ignore_over,
                report: self.report,
                write: self.write.map(|path| Target::new(host.comm(), path)).transpose()?,
                annotate: self.annotate,
                separator: self.reading.separator.and_then(Separator::token),
                no_separator: matches!(self.reading.separator, Some(Separator::None)),
                force: self.force,
                checkpoint: self.resume.checkpoint,
                restart: self.resume.restart,
                stats: self.resume.stats,
                showing,
            };
            crate::dups::dups(host.comm(), &options, &Tuning::default(), watch, show)
        })?;
        Ok(Summary { warnings, ..summary })
    }

    fn dropping(&self) -> Dropping {
        Dropping { empty: self.drop_empty, over: self.drop_over, min_remaining: self.min_remaining }
    }

    fn role(&self) -> Option<Role> {
        let has_benchmark = !self.against.is_empty() || !self.against_texts.is_empty();
        has_benchmark
            .then_some(Role::Benchmark)
            .or((!self.earlier.is_empty()).then_some(Role::Earlier))
    }

    /// Tells an index from input files, and finds the tokenizer of the latter. Collective.
    fn corpus(&self, comm: &Comm, watch: &Watch) -> Result<Corpus> {
        let Some(index) = are_indexes(comm, &self.inputs, self.reading.input_format)?
            .iter()
            .position(|&is_index| is_index)
        else {
            let (reading, tokenizer) = self.reading.with_tokenizer(comm, watch)?;
            return Ok(Corpus::Files {
                paths: self.inputs.clone(),
                reading: reading.into(),
                tokenizer,
            });
        };
        let path = self.inputs[index].display();
        let message = match self.reading.first_flag() {
            _ if self.inputs.len() > 1 => {
                format!(
                    "{path} is an index, and must be the only INPUT; give other indexes to --earlier"
                )
            }
            Some(flag) => format!(
                "{flag} is for input files, and {path} is an index, which knows how they were read"
            ),
            None => return Ok(Corpus::Index(self.inputs[index].clone())),
        };
        Err(Error::new(ErrorKind::Usage, message))
    }

    /// Why these arguments do not go together, whatever the inputs.
    fn objection(&self) -> Option<&'static str> {
        let has_format = self.against_format.is_some_and(|format| format != InputFormat::Auto);
        let reads_references = !self.against_field.is_empty() || has_format;
        let is_benchmark = self.role() == Some(Role::Benchmark);
        let annotates = self.annotate.is_some();
        let problems = [
            (self.inputs.is_empty(), "a search needs at least one input"),
            (self.min_length == 0, "a passage has at least one symbol"),
            (
                reads_references && self.role().is_none(),
                "--against-field and --against-format need the files of --against or --earlier",
            ),
            (
                is_benchmark && !self.earlier.is_empty(),
                "--against does not go with --earlier; run one after the other",
            ),
            (self.ignore_over.is_some() && !is_benchmark, "--ignore-over needs --against"),
            (
                self.ignore_over == Some(0),
                "--ignore-over 0 would ignore every passage; give 1 or more",
            ),
            (self.report.is_some() && !is_benchmark, "--report needs --against"),
            (
                self.drop_over.is_some_and(|share| !(0.0..=1.0).contains(&share)),
                "--drop-over is a share from 0 to 1",
            ),
            (annotates && self.write.is_none(), "--annotate needs --write"),
            (
                annotates && self.drop_empty,
                "--annotate keeps all text, so --drop-empty cannot go with it",
            ),
            (self.annotate.as_deref() == Some(""), "--annotate needs the name of a field"),
        ];
        problems.into_iter().find(|(is_there, _)| *is_there).map(|(_, problem)| problem)
    }
}
