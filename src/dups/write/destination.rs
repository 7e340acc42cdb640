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
use sufflux_index::{
    Description, Origin, OutputFormat,
    write::{Protected, check_place},
};

use super::{
    end_tokens,
    errors::refusal,
    names::ShardNames,
    originals::{Originals, Readers},
    retired_rules,
};
use crate::{
    dups::{dropping::Dropping, options::DupsOptions, target::Target, texts::Source},
    ingest::{Inputs, TokenizerFile, built::Built},
};

pub struct Destination<'a> {
    pub(super) names: ShardNames<'a>,
    /// Whether all inputs go into one output shard. Otherwise each input gets its own, and a target that is a
    /// FILE has only one input.
    pub(super) is_single_file: bool,
    /// The documents that are left out. A text with no documents has none.
    pub(super) dropping: Dropping,
    pub(super) corpus: &'a Source,
    /// The inputs. They cannot be read again if one is a stream.
    pub(super) originals: Option<Originals>,
    /// How the inputs are read to be written.
    pub(super) reading: Reading,
    pub(super) tokenizer: Option<TokenizerFile>,
    /// A document's last token stays if it is one of these. `find_end_tokens` sets them.
    pub end_tokens: Vec<u32>,
}

/// Finds the inputs of an index again. It is `None` if an input is a stream. Collective.
fn find_originals(
    comm: &Comm,
    options: &DupsOptions,
    corpus: &Source,
    watch: &Watch,
) -> Result<Option<Originals>> {
    if let Source::Files(files) = corpus {
        let originals = Originals { inputs: files.inputs.clone(), readers: Readers::AsBuilt };
        return Ok(Some(originals).filter(|originals| !originals.inputs.has_stream()));
    }
    let array = corpus.path();
    let find = |origin: &Origin| {
        let explain = |error| {
            if origin.has_retired_rules() { retired_rules::explain(error, array) } else { error }
        };
        Originals::find(comm, origin, array, options.resources.memory, watch).map_err(explain)
    };
    corpus.description().inputs.as_ref().map(find).transpose()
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
        corpus: &'a Source,
        target: &'a Target,
        protected: &Protected,
        may_replace: bool,
        watch: &Watch,
    ) -> Result<Self> {
        let description = corpus.description();
        let needs_inputs = description.documents.is_some() && description.tokens.is_none()
            || has_other_separators(description)
            || description.tokenizer.is_some()
            || target.is_folder
            || options.annotate.is_some();
        let mut originals = find_originals(comm, options, corpus, watch)?;
        if originals.is_none() && needs_inputs {
            let cause = match corpus.is_index() {
                true => {
                    "was built from a stream, and --write needs its records; build it from files"
                }
                false => {
                    "or another input is a stream, which --write cannot read twice; give files"
                }
            };
            comm.on_root(|| Err::<(), _>(refusal(ErrorKind::Input, corpus.path(), cause)))?;
        }
        let unjoinable = originals.as_ref().and_then(|found| unjoinable_format(&found.inputs));
        let is_single_file = !target.is_folder && unjoinable.is_none();
        if !is_single_file {
            let divide = |originals| leave_to_root_if_unseen(comm, originals, target, watch);
            originals = originals.map(divide).transpose()?;
        }
        let reading = Reading {
            // Letters keep their case in what is written. That changes no offset.
            keep_case: true,
            annotation: options.annotate.clone(),
            ..corpus.reading()?.unwrap_or_default()
        };
        let tokenizer = corpus.tokenizer(comm)?;
        let inputs = originals.as_ref().map(|originals| &originals.inputs);
        comm.on_root(|| end_tokens::check_bounds(options, corpus, inputs))?;
        let end_tokens = Vec::new();
        let names = ShardNames::new(comm, target, inputs.filter(|_| target.is_folder))?;
        let destination = Self {
            names,
            is_single_file,
            dropping: if corpus.has_documents() { options.dropping } else { Dropping::default() },
            corpus,
            originals,
            reading,
            tokenizer,
            end_tokens,
        };
        comm.on_root(|| destination.check_flags(options, target, watch))?;
        comm.agree(destination.check_harm(comm, options, protected, may_replace))?;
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
        let array = self.corpus.path();
        if options.dropping.empty && !self.corpus.has_documents() {
            watch.tell(Event::Warning("--drop-empty has no effect on a text with no documents"));
        }
        let Some(inputs) = self.inputs() else { return Ok(()) };
        for oddity in inputs.oddities().filter(|_| self.corpus.is_index()) {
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
            if let Some(flag) = self.dropping.flag().filter(|_| !has_own_documents) {
                let cause = "may run from one file into the next; give --write a file";
                return usage(format!("{flag} is for whole documents, and these {cause}"));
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
    fn check_harm(
        &self,
        comm: &Comm,
        options: &DupsOptions,
        protected: &Protected,
        may_replace: bool,
    ) -> Result<()> {
        match self.inputs().filter(|_| !self.is_single_file) {
            Some(inputs) => {
                self.names.check(comm, inputs, protected, options.reports(), may_replace)?;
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
        let outputs = [target.path.as_path()];
        match (self.inputs(), self.corpus) {
            (Some(inputs), _) => inputs.audience(comm, outputs),
            (None, Source::Files(files)) => files.inputs.audience(comm, outputs),
            (None, Source::Index(index)) if index.text.path.exists() => {
                InputAudiences::new([target.folder()]).of(&index.text.path).of_all_ranks(comm)
            }
            // A node may have no part of the text.
            _ => Audience::EVERYONE.of_all_ranks(comm),
        }
    }

    /// The inputs, if writing decodes them. Otherwise the index's text is all there is to write.
    pub(super) fn to_decode(&self) -> Option<&Inputs> {
        let description = self.corpus.description();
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
fn leave_to_root_if_unseen(
    comm: &Comm,
    originals: Originals,
    target: &Target,
    watch: &Watch,
) -> Result<Originals> {
    let is_seen = comm.all(device_of_roots(comm, target.folder())?.is_some())?;
    if is_seen || originals.inputs.groups.iter().all(|group| group.reach == Reach::Shard) {
        return Ok(originals);
    }
    let notice = format!("not all ranks see {}, so rank 0 writes for them", target.path.display());
    watch.tell(Event::Notice(&notice));
    Ok(Originals { readers: Readers::Root, inputs: originals.inputs.left_to_root() })
}
