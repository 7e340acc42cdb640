//! Where a text comes from, and how it gets to be files that the search can read.

use std::path::{Path, PathBuf};

use sufflux_corpus::Reading;
use sufflux_em::{
    IoContext, Result, Watch, clock::Phase, comm::Comm, files::audience::make_private_folder,
};
use sufflux_index::{
    Description, IndexFiles, USUAL_WIDTH,
    table::Table,
    write::{OutputOptions, Outputs},
};

use super::{TextFiles, checks::check_index};
use crate::{
    dups::{
        context::Context,
        options::{Corpus, DupsOptions},
    },
    ingest::{
        Ingest, InputSearch, Inputs, Purpose, Request, Shards, TokenizerFile,
        built::{Built, reading_of},
        stamps::InputGuard,
    },
};

const CHECK: Phase = Phase { action: "reading the index", ends_at: 0.05 };

pub enum Source {
    Index(Box<IndexFiles>),
    Files(Box<InputFiles>),
}

pub struct InputFiles {
    /// Its output is a path in the state folder.
    pub request: Request,
    pub inputs: Inputs,
    outputs: Outputs,
    outline: Description,
    /// Holds the file of documents that the caller had in memory.
    pub(super) temporary: Option<tempfile::TempDir>,
}

/// Finds the sources of a search's texts.
pub struct Finder<'a> {
    pub comm: &'a Comm,
    pub watch: &'a Watch<'a>,
    pub options: &'a DupsOptions,
    /// The folder that this rank's decoded texts go to.
    pub folder: &'a Path,
}

impl Finder<'_> {
    /// Collective.
    pub fn corpus(&self) -> Result<Source> {
        let Self { comm, watch, options, .. } = *self;
        let (paths, reading, tokenizer) = match &options.corpus {
            Corpus::Index(path) => return self.index(path),
            Corpus::Files { paths, reading, tokenizer } => (paths, &**reading, tokenizer),
        };
        let search = InputSearch {
            reading,
            shards: Shards::own(comm),
            memory: options.resources.memory,
            watch,
        };
        let inputs = comm.agree(search.find_together(comm, paths))?;
        let files = self.files(0, paths, reading.clone(), tokenizer.clone(), inputs)?;
        comm.agree(files.request.check_flags(&files.inputs, reading))?;
        if comm.is_root() {
            files.request.advise(watch, &files.inputs, reading);
        }
        Ok(Source::Files(files))
    }

    /// Collective.
    pub(super) fn index(&self, path: &Path) -> Result<Source> {
        Ok(Source::Index(IndexFiles::open(self.comm, path)?.into()))
    }

    /// The source of the text with this `number`, whose `inputs` were found at `paths`.
    pub(super) fn files(
        &self,
        number: usize,
        paths: &[PathBuf],
        reading: Reading,
        tokenizer: Option<TokenizerFile>,
        inputs: Inputs,
    ) -> Result<Box<InputFiles>> {
        let request = Request {
            inputs: paths.into(),
            reading,
            tokenizer,
            output: OutputOptions {
                parts: true,
                ..OutputOptions::at(self.folder.join(number.to_string()))
            },
            sampler: None,
            resources: self.options.resources.clone(),
        };
        let outputs = Outputs { sources: None, ..request.outputs(&inputs, &request.reading) };
        let outline = request.outline(&inputs, &request.reading, &outputs)?;
        Ok(InputFiles { request, inputs, outputs, outline, temporary: None }.into())
    }
}

impl InputFiles {
    /// Whether the job has written the one input itself.
    pub fn is_temporary(&self) -> bool {
        self.temporary.is_some()
    }
}

impl Source {
    /// A bound on the text's length, if there is one before the text is read. Decoding makes no uncompressed file
    /// longer.
    pub fn most_symbols(&self) -> Option<u64> {
        match self {
            Self::Index(index) => Some(index.description.n),
            Self::Files(files) => {
                let inputs = &files.inputs;
                let is_stored =
                    inputs.kinds().all(|kind| kind.codec.is_none() && !kind.format.is_columnar());
                (is_stored && !inputs.has_stream()).then(|| inputs.bytes() + inputs.count())
            }
        }
    }

    /// What is known of the text before it is read. Of input files, that lacks all counts and checksums.
    pub fn description(&self) -> &Description {
        match self {
            Self::Index(index) => &index.description,
            Self::Files(files) => &files.outline,
        }
    }

    pub fn is_index(&self) -> bool {
        matches!(self, Self::Index(_))
    }

    /// The path that messages name: the index, or the first input.
    pub fn path(&self) -> &Path {
        match self {
            Self::Index(index) => &index.path,
            Self::Files(files) => &files.request.inputs[0],
        }
    }

    /// Whether the text has a table of documents.
    pub fn has_documents(&self) -> bool {
        self.description().table(self.path()).is_some()
    }

    /// Whether an index's table has more than one document.
    pub fn has_many_documents(&self) -> bool {
        let Self::Index(index) = self else { return false };
        Table::of(&index.path, &index.description, index.documents.as_ref()).count > 1
    }

    /// The flags that the inputs are read with. An index does not know them if an input was a stream.
    pub fn reading(&self) -> Result<Option<Reading>> {
        match self {
            Self::Index(index) => index.description.inputs.as_ref().map(reading_of).transpose(),
            Self::Files(files) => Ok(Some(files.request.reading.clone())),
        }
    }

    /// Collective.
    pub fn tokenizer(&self, comm: &Comm) -> Result<Option<TokenizerFile>> {
        match self {
            Self::Index(index) => index.description.tokenizer_file(comm, &index.path),
            Self::Files(files) => Ok(files.request.tokenizer.clone()),
        }
    }

    /// Fails if the readers of input files are known to need more than `free` words.
    pub fn check_memory(&self, free: usize, threads: usize) -> Result<()> {
        let Self::Files(files) = self else { return Ok(()) };
        files.request.check_memory(&files.inputs, free, threads)
    }

    /// Checks an index, or decodes input files as far as an earlier run has not. `number` is the one that the
    /// source was found with. Collective.
    pub fn read(&self, context: &Context, number: usize) -> Result<TextFiles> {
        let Context { ctx, journal, clock, tuning, .. } = *context;
        let InputFiles { request, inputs, outputs, .. } = match self {
            Self::Files(files) => &**files,
            Self::Index(index) => {
                clock.begin(ctx, 0, CHECK);
                check_index(ctx, journal, number, index)?;
                clock.note_done(journal);
                let IndexFiles { path, description, text, documents, .. } = &**index;
                let (text, documents) = (text.clone(), documents.clone());
                return Ok(TextFiles {
                    path: path.clone(),
                    description: description.clone(),
                    text,
                    documents,
                });
            }
        };
        make_private_folder(context.texts_folder).cannot("create", context.texts_folder)?;
        let ingest = Ingest {
            purpose: Purpose::Search { text: number },
            ctx,
            journal,
            clock,
            request,
            inputs,
            reading: &request.reading,
            outputs,
            tuning,
            guard: InputGuard::default(),
        };
        let ingested = &ingest.run()?;
        let (text, documents) = ingest.own_files(ingested)?;
        let own_ranges = documents.iter().chain([&text]).flat_map(|file| &file.ranges);
        ingest.count_as_scratch(own_ranges.map(|range| range.len()).sum())?;
        let description = ingest.describe(ingested, USUAL_WIDTH)?;
        Ok(TextFiles { path: request.output.path.clone(), description, text, documents })
    }
}
