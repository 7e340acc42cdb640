//! What is to be written, and what is refused before the long work.

use std::path::Path;

use sufflux_corpus::{Codec, Format, Inputs, Reach, Reading, tokenizer::TokenizerFile};
use sufflux_em::{
    Error, ErrorKind, Event, RankContext, Result, Watch,
    comm::Comm,
    files::{
        audience::{Audience, InputAudiences},
        paths::folder_of,
        shared::device_of_roots,
    },
    journal::Journal,
};
use sufflux_index::{
    Description, IndexFiles, OutputFormat,
    write::{StagedFile, check_place},
};

use super::{
    encoder::Coding,
    end_tokens,
    originals::{Originals, Readers},
    refusal,
    target::Target,
    twins::{self, TwinNames},
};
use crate::dups::DupsOptions;
use crate::ingest::built::Built;
use crate::ingest::built::reading_of;

pub enum Form<'a> {
    Joined { file: StagedFile, coding: Coding },
    Twins(TwinNames<'a>),
}

pub struct Destination<'a> {
    pub(super) form: Form<'a>,
    files: &'a IndexFiles,
    /// There are none if one was a stream.
    pub(super) originals: Option<Originals<'a>>,
    /// How they are read to be written.
    pub(super) reading: Reading,
    /// Unless the text is all there is to write.
    pub(super) tokenizer: Option<TokenizerFile>,
    /// A document's last token stays if it is one of these.
    pub end_tokens: Vec<u32>,
}

/// Whether the index is infini-gram's, and so has lost the separators that its inputs had.
fn has_other_separators(description: &Description) -> bool {
    description.format == OutputFormat::Infinigram && description.token_separator().is_some()
}

/// Whether writing takes more from the inputs' documents than the text has of them.
fn goes_by_documents(inputs: &Inputs, description: &Description) -> bool {
    inputs.format().has_records() || has_other_separators(description)
}

/// The format of some of the inputs, if files of that cannot be laid end to end.
fn unjoinable_format(inputs: &Inputs) -> Option<Format> {
    let format = if inputs.include(Format::Parquet) { Format::Parquet } else { inputs.format() };
    (format.has_table() || format == Format::Files).then_some(format)
}

impl<'a> Destination<'a> {
    /// Finds out whether writing would fail or do harm. Long lists go to `scratch`. Collective.
    pub fn open(
        comm: &Comm,
        options: &DupsOptions,
        files: &'a IndexFiles,
        target: &'a Target,
        may_replace: bool,
        scratch: &Path,
        watch: &Watch,
    ) -> Result<Self> {
        let IndexFiles { description, path: array, .. } = files;
        let needs_inputs = description.documents.is_some() && description.tokens.is_none()
            || has_other_separators(description)
            || description.tokenizer.is_some()
            || target.is_folder
            || options.annotate.is_some();
        if description.inputs.is_none() && needs_inputs {
            let cause =
                "was built from a stream, and --write needs its records; build it from files";
            comm.on_root(|| Err::<(), _>(refusal(ErrorKind::Input, array, cause)))?;
        }
        let find = |origin| Originals::find(comm, origin, array, scratch, watch);
        let mut originals = description.inputs.as_ref().map(find).transpose()?;
        let unjoinable = originals.as_ref().and_then(|found| unjoinable_format(&found.inputs));
        let form = if target.is_folder || unjoinable.is_some() {
            originals = originals.map(|found| for_twins(comm, found, target, watch)).transpose()?;
            Form::Twins(TwinNames::new(target))
        } else {
            let path = &target.path;
            Form::Joined { file: StagedFile::new(path, false), coding: Coding::of(path) }
        };
        let as_built = description.inputs.as_ref().map(reading_of).transpose()?;
        let reading = Reading {
            // That changes no offset.
            keep_case: true,
            annotation: options.annotate.clone(),
            ..as_built.unwrap_or_default()
        };
        let tokenizer = description.tokenizer_file(comm, array)?;
        let inputs = originals.as_ref().map(|originals| &originals.inputs);
        comm.on_root(|| end_tokens::check_bounds(options, files, inputs))?;
        let named = options.separator.or(reading.separator);
        let end_tokens = inputs.map(|inputs| end_tokens::of_megatron(comm, inputs, named));
        let end_tokens = comm.agree(end_tokens.transpose())?.unwrap_or_default();
        let destination = Self { form, files, originals, reading, tokenizer, end_tokens };
        comm.on_root(|| destination.check_flags(options, target, watch))?;
        comm.agree(destination.check_harm(comm, options, may_replace, scratch))?;
        Ok(destination)
    }

    fn inputs(&self) -> Option<&Inputs> {
        self.originals.as_ref().map(|originals| &originals.inputs)
    }

    /// Fails for flags that do not suit the inputs, and warns of what may not be meant.
    fn check_flags(&self, options: &DupsOptions, target: &Target, watch: &Watch) -> Result<()> {
        let array = &self.files.path;
        if options.drop_empty && self.files.documents.is_none() {
            watch.tell(Event::Warning("--drop-empty has no effect on a text with no documents"));
        }
        let Some(inputs) = self.inputs() else { return Ok(()) };
        for oddity in inputs.oddities() {
            watch.tell(Event::Warning(&format!("in the build of {}, {oddity}", array.display())));
        }
        let format = inputs.format();
        let usage = |message: String| Err(Error::new(ErrorKind::Usage, message));
        match &options.annotate {
            Some(_) if !format.has_fields() => {
                return usage(format!(
                    "--annotate is for JSON Lines and Parquet, and the inputs are {format}"
                ));
            }
            Some(field) if self.reading.reads_key(field) => {
                return usage(format!(
                    "--annotate {field} would replace the documents' text or names; name another field"
                ));
            }
            _ => {}
        }
        if target.is_folder {
            let has_own_documents = inputs.separator(&self.reading).is_some();
            if options.drop_empty && self.files.documents.is_some() && !has_own_documents {
                let cause = "may run from one file into the next; give --write a file";
                return usage(format!("--drop-empty is for whole documents, and these {cause}"));
            }
            return Ok(());
        }
        if inputs.include(Format::Fasta) && inputs.include(Format::Fastq) {
            let cause = "holds both FASTA and FASTQ, which no one file can; give --write a folder";
            return Err(refusal(ErrorKind::Input, array, cause));
        }
        let Some(format) = unjoinable_format(inputs) else { return Ok(()) };
        let files_of_one = if matches!(format, Format::Megatron(_)) { 2 } else { 1 };
        let path = target.path.display();
        if inputs.count() > files_of_one {
            usage(format!("{format} cannot be joined into {path}; give --write a folder, as DIR/"))
        } else if format.has_table() && Coding::of(&target.path) != Coding::Plain {
            usage(format!("{path} cannot be compressed as a whole, since it is to be {format}"))
        } else {
            Ok(())
        }
    }

    fn check_harm(
        &self,
        comm: &Comm,
        options: &DupsOptions,
        may_replace: bool,
        scratch: &Path,
    ) -> Result<()> {
        match (&self.form, self.inputs()) {
            (Form::Joined { file, .. }, _) if comm.is_root() => {
                check_place(&file.path, may_replace)
            }
            (Form::Twins(names), Some(inputs)) => {
                let protected = &options.protected(comm, &self.files.description);
                names.check(comm, inputs, protected, options.stats.as_deref(), may_replace, scratch)
            }
            _ => Ok(()),
        }
    }

    /// Has the twins written again if an earlier run has `kept` other end tokens in them. Collective.
    pub fn forget_twins_unless_alike(
        &self,
        ctx: &RankContext,
        journal: &Journal,
        kept: &[u32],
    ) -> Result<()> {
        if !ctx.comm.any(kept != self.end_tokens && journal.has(twins::is_entry))? {
            return Ok(());
        }
        ctx.watch.tell(Event::Notice(
            "the earlier run did not keep these end tokens; writing all again",
        ));
        journal.forget(ctx, twins::is_entry)
    }

    /// The users who can read all that goes into one file at `path`, and what that replaces. Collective.
    pub(super) fn audience_of_joined(&self, comm: &Comm, path: &Path) -> Result<Audience> {
        let mut own = Audience::of_file(path);
        let text = &self.files.text.path;
        match self.inputs() {
            Some(inputs) => own = own.and(inputs.audience(comm, [path])?),
            // A node may have no part of the text.
            None if text.exists() => own = own.and(InputAudiences::new([folder_of(path)]).of(text)),
            None => {}
        }
        own.of_all_ranks(comm)
    }

    /// The inputs, if writing decodes them. Else the text is all there is to write.
    pub(super) fn to_decode(&self) -> Option<&Inputs> {
        let is_needed = |inputs: &&Inputs| {
            matches!(self.form, Form::Twins(_))
                || goes_by_documents(inputs, &self.files.description)
        };
        self.inputs().filter(is_needed)
    }

    /// The most that a thread's compressor takes.
    pub(super) fn coding_memory(&self) -> u64 {
        let of_twins = match &self.form {
            Form::Joined { coding, .. } => return coding.memory(),
            Form::Twins(names) => names.coding().map_or(0, Coding::memory),
        };
        // Parquet compresses within the file.
        let codecs = self.inputs().into_iter().flat_map(Inputs::kinds);
        let codecs = codecs.map(|kind| match kind.format {
            Format::Parquet => Some(Codec::Zstd),
            _ => kind.codec,
        });
        codecs.map(|codec| Coding::of_codec(codec).memory()).fold(of_twins, u64::max)
    }
}

/// Leaves the files that ranks share to rank 0, unless all see where their twins go. Collective.
fn for_twins<'a>(
    comm: &Comm,
    originals: Originals<'a>,
    target: &Target,
    watch: &Watch,
) -> Result<Originals<'a>> {
    let is_seen = comm.all(device_of_roots(comm, target.folder())?.is_some())?;
    if is_seen || originals.inputs.groups.iter().all(|group| group.reach == Reach::Shard) {
        return Ok(originals);
    }
    let notice = format!("not all ranks see {}, so rank 0 writes for them", target.path.display());
    watch.tell(Event::Notice(&notice));
    Ok(Originals { readers: Readers::Root, inputs: originals.inputs.left_to_root(), ..originals })
}
