//! What is to be written, and what is refused before the long work.

use sufflux_corpus::{Format, Reach, Reading, write::Coding};
use sufflux_em::{
    Error, ErrorKind, Event, RankContext, Result, Watch, allocator,
    comm::Comm,
    files::{
        audience::{Audience, InputAudiences},
        shared::device_of_roots,
    },
};
use sufflux_index::{Description, IndexFiles, Origin, OutputFormat, write::check_place};

use super::{
    end_tokens,
    errors::refusal,
    names::ShardNames,
    originals::{Originals, Readers},
    retired_rules,
};
use crate::{
    dups::{options::DupsOptions, target::Target},
    ingest::{
        Inputs, TokenizerFile,
        built::{Built, reading_of},
    },
};

pub struct Destination<'a> {
    pub(super) names: ShardNames<'a>,
    /// Whether all inputs go into one output shard. Otherwise each input gets its own, and a target that is a
    /// FILE has only one input.
    pub(super) is_single_file: bool,
    /// Whether documents may be left out.
    pub(super) drops_rows: bool,
    files: &'a IndexFiles,
    /// The inputs of the build. They cannot be found again if one was a stream.
    pub(super) originals: Option<Originals<'a>>,
    /// How the inputs are read to be written.
    pub(super) reading: Reading,
    pub(super) tokenizer: Option<TokenizerFile>,
    /// A document's last token stays if it is one of these. `find_end_tokens` sets them.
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

/// The format of some of the inputs, if files of that format cannot be laid end to end.
fn unjoinable_format(inputs: &Inputs) -> Option<Format> {
    let stands_alone = |format: &Format| {
        format.has_table()
            || matches!(format, Format::Files | Format::Csv | Format::Tsv | Format::Json)
    };
    inputs.kinds().map(|kind| kind.format).chain([inputs.format()]).find(stands_alone)
}

impl<'a> Destination<'a> {
    /// Finds out whether writing would fail or do harm. Collective.
    pub fn open(
        comm: &Comm,
        options: &DupsOptions,
        files: &'a IndexFiles,
        target: &'a Target,
        may_replace: bool,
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
        let find = |origin: &'a Origin| {
            Originals::find(comm, origin, array, options.resources.memory, watch).map_err(|error| {
                if origin.has_retired_rules() {
                    retired_rules::explain(error, array)
                } else {
                    error
                }
            })
        };
        let mut originals = description.inputs.as_ref().map(find).transpose()?;
        let unjoinable = originals.as_ref().and_then(|found| unjoinable_format(&found.inputs));
        let is_single_file = !target.is_folder && unjoinable.is_none();
        if !is_single_file {
            let divide = |originals| leave_to_root_if_unseen(comm, originals, target, watch);
            originals = originals.map(divide).transpose()?;
        }
        let as_built = description.inputs.as_ref().map(reading_of).transpose()?;
        let reading = Reading {
            // Letters keep their case in what is written. That changes no offset.
            keep_case: true,
            annotation: options.annotate.clone(),
            ..as_built.unwrap_or_default()
        };
        let tokenizer = description.tokenizer_file(comm, array)?;
        let inputs = originals.as_ref().map(|originals| &originals.inputs);
        comm.on_root(|| end_tokens::check_bounds(options, files, inputs))?;
        let end_tokens = Vec::new();
        let names = ShardNames { target };
        let destination = Self {
            names,
            is_single_file,
            drops_rows: options.drop_empty,
            files,
            originals,
            reading,
            tokenizer,
            end_tokens,
        };
        comm.on_root(|| destination.check_flags(options, target, watch))?;
        comm.agree(destination.check_harm(comm, options, may_replace))?;
        Ok(destination)
    }

    /// Looks at the ends of some documents, which takes the memory to decode them. Collective.
    pub fn find_end_tokens(&mut self, ctx: &RankContext, options: &DupsOptions) -> Result<()> {
        let named = options.separator.or(self.reading.separator);
        let found = self.inputs().map(|inputs| end_tokens::find(ctx, inputs, &self.reading, named));
        self.end_tokens = found.transpose()?.unwrap_or_default();
        Ok(())
    }

    pub(super) fn inputs(&self) -> Option<&Inputs> {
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
                    "--annotate is for records that have fields, and the inputs are {format}"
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
        let sidecars = inputs.all().iter().filter(|input| input.is_sidecar).count() as u64;
        let path = target.path.display();
        if inputs.count() - sidecars > 1 {
            usage(format!("{format} cannot be joined into {path}; give --write a folder, as DIR/"))
        } else if format.has_table() && self.names.coding_of_file(Some(inputs)) != Coding::Plain {
            usage(format!("{path} cannot be compressed as a whole, since it is to be {format}"))
        } else {
            Ok(())
        }
    }

    /// Fails if an output would replace what it must not.
    fn check_harm(&self, comm: &Comm, options: &DupsOptions, may_replace: bool) -> Result<()> {
        match self.inputs().filter(|_| !self.is_single_file) {
            Some(inputs) => {
                let protected = &options.protected(comm, &self.files.description);
                self.names.check(comm, inputs, protected, options.stats.as_deref(), may_replace)?;
                // The check has held a name for each input, and the buffers are about to take that memory.
                allocator::trim_small_blocks();
                Ok(())
            }
            None if comm.is_root() => check_place(&self.names.target.path, may_replace),
            None => Ok(()),
        }
    }

    /// The users who can read all that goes into a single FILE. Collective.
    pub(super) fn audience_of_all_inputs(&self, comm: &Comm) -> Result<Audience> {
        let target = self.names.target;
        let text = &self.files.text.path;
        match self.inputs() {
            Some(inputs) => inputs.audience(comm, [target.path.as_path()]),
            None if text.exists() => {
                InputAudiences::new([target.folder()]).of(text).of_all_ranks(comm)
            }
            // A node may have no part of the text.
            None => Audience::EVERYONE.of_all_ranks(comm),
        }
    }

    /// The inputs, if writing decodes them. Otherwise the index's text is all there is to write.
    pub(super) fn to_decode(&self) -> Option<&Inputs> {
        let description = &self.files.description;
        self.inputs()
            .filter(|inputs| !self.is_single_file || goes_by_documents(inputs, description))
    }

    /// One coding for each codec that the output shards have.
    pub(super) fn codings(&self) -> Vec<Coding> {
        let Some(inputs) = self.inputs().filter(|_| self.names.target.is_folder) else {
            return vec![self.names.coding_of_file(self.inputs())];
        };
        let mut codings = Vec::new();
        for coding in inputs.kinds().map(|kind| Coding::of_codec(kind.codec, None)) {
            if !codings.contains(&coding) {
                codings.push(coding);
            }
        }
        codings
    }
}

/// Leaves the inputs that the ranks share to rank 0, unless all ranks see the target's folder. Collective.
fn leave_to_root_if_unseen<'a>(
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
