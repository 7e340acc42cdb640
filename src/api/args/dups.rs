//! The arguments of `dups`.

use std::path::PathBuf;

use sufflux_corpus::InputFormat;
use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Result};

#[cfg(feature = "cli")]
use super::names::{self, one_of};
use super::{declare::arguments, resources::ResourceArgs, resume::ResumeArgs, values::Separator};
use crate::{
    api::{
        host::Host,
        runner::{Finished, Runner},
    },
    dups::{Against, DupsOptions, Keep, Show, Summary, Target},
};

arguments! {
    pub struct DupsArgs {
        /// An array that sufflux built, with its side files
        #[arg(value_name = "SA")]
        array: PathBuf,
        /// The shortest passage that counts, in bytes or tokens
        #[arg(short = 'l', long, value_name = "L", value_parser = clap::value_parser!(u64).range(1..))]
        min_length: u64,
        /// Which copy of a passage stays
        #[arg(long, value_name = "WHICH", default_value = "first")]
        #[arg(value_parser = one_of(names::KEPT_COPIES))]
        keep: Keep,
        /// Find what the text shares with the documents of these files, instead of what it repeats
        #[arg(long, value_name = "FILE", num_args = 1..)]
        against: Vec<PathBuf>,
        /// The field that holds the text of the files of --against [default: text]
        #[arg(long, value_name = "NAME", requires = "against")]
        against_field: Option<String>,
        /// What the files of --against hold, as for --input-format [default: auto]
        #[arg(long, value_name = "FORMAT", requires = "against", hide_possible_values = true)]
        #[arg(value_parser = one_of(names::INPUT_FORMATS))]
        against_format: Option<InputFormat>,
        /// Write the inputs without the repeats, in their own format: one output shard for each input
        /// into DIR/, or all into FILE, which .gz, .bgz, .zst, .xz or .bz2 compresses
        #[arg(long, value_name = "FILE|DIR/")]
        write: Option<PathBuf>,
        /// Write the text whole, and add this field with each document's ranges
        #[arg(long, value_name = "FIELD", requires = "write")]
        annotate: Option<String>,
        /// Leave out the documents that have no text left
        #[arg(long, requires = "write")]
        drop_empty: bool,
        /// For --write: none if the tokens have no documents and may be cut anywhere, or the token that ends
        /// Megatron's documents [default: as the build had it]
        #[arg(long, value_name = "ID|none")]
        separator: Option<Separator>,
        /// Replace the files that exist
        #[arg(long, requires = "write")]
        force: bool,
        #[command(flatten)]
        resume: ResumeArgs,
        #[command(flatten)]
        resources: ResourceArgs,
    }
}

impl DupsArgs {
    /// Runs the search. One rank calls `show` with each range. With `show_may_end_it`, an error from `show` may
    /// only mean that the caller has seen enough, and so the job leaves no state behind. Collective.
    pub fn run(
        self,
        host: &dyn Host,
        runner: Runner,
        show: Show,
        show_may_end_it: bool,
    ) -> Result<Summary> {
        if let Some(objection) = self.objection() {
            return Err(Error::new(ErrorKind::Usage, objection));
        }
        let Finished { value: summary, warnings } = runner.run(|watch| {
            host.check_inputs(&self.against, watch)?;
            let against = Against {
                paths: self.against,
                field: self.against_field,
                format: self.against_format.unwrap_or_default(),
            };
            let options = DupsOptions {
                resources: self.resources.resolve(host, watch)?,
                array: self.array,
                min_length: self.min_length,
                keep: self.keep,
                against: (!against.paths.is_empty()).then_some(against),
                write: self.write.map(|path| Target::new(host.comm(), path)).transpose()?,
                annotate: self.annotate,
                drop_empty: self.drop_empty,
                separator: self.separator.and_then(Separator::token),
                no_separator: matches!(self.separator, Some(Separator::None)),
                force: self.force,
                checkpoint: self.resume.checkpoint,
                restart: self.resume.restart,
                stats: self.resume.stats,
                show_may_end_it,
            };
            crate::dups::dups(host.comm(), &options, &Tuning::default(), watch, show)
        })?;
        Ok(Summary { warnings, ..summary })
    }

    /// Why these arguments do not go together, whatever the index.
    fn objection(&self) -> Option<&'static str> {
        let has_format = self.against_format.is_some_and(|format| format != InputFormat::Auto);
        let reads_benchmark = self.against_field.is_some() || has_format;
        let annotates = self.annotate.is_some();
        let problems = [
            (self.min_length == 0, "a passage has at least one symbol"),
            (
                reads_benchmark && self.against.is_empty(),
                "a benchmark's field or format needs its files",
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
