//! Writing the collection without its repeats, in the form that its inputs have.

mod encoder;
mod records;
mod symbols;

use std::path::Path;

use sufflux_em::{Error, ErrorKind, Event, RankContext, Result, Watch};

use self::{encoder::Encoder, records::Cutter, symbols::Copier};
use super::{
    DupsOptions,
    ranges::{FINDER_WORDS, RangeFinder},
};
use crate::{
    index::{Description, IndexFiles, Origin, OutputFormat, Tokens, side_file, write::refuse_harm},
    ingest::identity,
    input::{Decoding, Input, Inputs, Reading},
    sys::DraftFile,
};

pub struct Destination<'a> {
    path: &'a Path,
    draft: DraftFile,
    files: &'a IndexFiles,
    drop_empty: bool,
    /// There are none if one was a stream.
    originals: Option<Originals<'a>>,
}

/// The inputs of the build, found again.
struct Originals<'a> {
    origin: &'a Origin,
    inputs: Inputs,
}

/// Whether the index is infini-gram's, and so has lost the separators that its inputs had.
fn has_other_separators(description: &Description) -> bool {
    description.format == OutputFormat::Infinigram
        && description.tokens.is_some_and(|tokens| tokens.separator.is_some())
}

fn refusal(kind: ErrorKind, path: &Path, cause: &str) -> Error {
    Error::new(kind, format!("{} {cause}", path.display()))
}

impl<'a> Destination<'a> {
    /// Finds out before the long work whether writing would fail or do harm. Long lists go to `scratch`.
    pub fn open(
        options: &DupsOptions,
        files: &'a IndexFiles,
        path: &'a Path,
        scratch: &Path,
        watch: &Watch,
    ) -> Result<Self> {
        let IndexFiles { description, path: array, .. } = files;
        let has_records = description.documents.is_some() && description.tokens.is_none();
        if description.inputs.is_none() && (has_records || has_other_separators(description)) {
            let cause =
                "was built from a stream, and --write needs its records; build it from files";
            return Err(refusal(ErrorKind::Input, array, cause));
        }
        let find = |origin: &'a Origin| {
            origin.find(array, scratch, watch).map(|inputs| Originals { origin, inputs })
        };
        let originals = description.inputs.as_ref().map(find).transpose()?;
        let inputs = originals.as_ref().map(|originals| &originals.inputs);
        if inputs.is_some_and(Inputs::mix_sequences) {
            let cause = "holds both FASTA and FASTQ, which no one file can; convert some";
            return Err(refusal(ErrorKind::Input, array, cause));
        }
        if path.is_dir() {
            return Err(refusal(ErrorKind::Output, path, "is a directory; give --write a file"));
        }
        let mut index =
            vec![side_file(array, "json"), files.array.file.path.clone(), files.text.path.clone()];
        index.extend(files.documents.as_ref().map(|table| table.path.clone()));
        index.extend(description.lcp.as_ref().map(|lcp| lcp.path.resolve(array)));
        let index = index.into_iter().map(Input::at).filter(Result::is_ok);
        refuse_harm(path, index.chain(inputs.into_iter().flat_map(Inputs::all)), options.force)?;

        for oddity in inputs.into_iter().flat_map(Inputs::oddities) {
            watch.tell(Event::Warning(&format!("in the build of {}, {oddity}", array.display())));
        }
        if options.drop_empty && files.documents.is_none() {
            watch.tell(Event::Warning("--drop-empty has no effect on a text with no documents"));
        }
        let draft = DraftFile::beside(path)?;
        Ok(Self { path, draft, files, drop_empty: options.drop_empty, originals })
    }

    /// The inputs, if writing decodes them. Else the text is all there is to write.
    fn to_decode(&self) -> Option<&Inputs> {
        let inputs = &self.originals.as_ref()?.inputs;
        (inputs.format().has_records() || has_other_separators(&self.files.description))
            .then_some(inputs)
    }

    /// The bytes that so many free bytes leave to a decompressor.
    fn window_memory(&self, free: u64) -> u64 {
        free.saturating_sub(Encoder::memory(self.path))
    }

    /// Fails unless the inputs are as they were, and can be decoded when the time comes.
    pub fn check_inputs(&self, ctx: &RankContext) -> Result<()> {
        let memory = self.window_memory(8 * ctx.budget.free().saturating_sub(FINDER_WORDS) as u64);
        if let Some(inputs) = self.to_decode() {
            inputs.check_windows(memory)?;
        }
        match &self.originals {
            Some(Originals { origin, inputs }) => {
                identity::confirm_origin(ctx, origin, inputs, &self.files.path)
            }
            None => Ok(()),
        }
    }

    /// `finder` makes one that is at the start of the text.
    pub fn write<'f>(
        self,
        ctx: &RankContext,
        finder: &dyn Fn() -> Result<RangeFinder<'f>>,
    ) -> Result<()> {
        let header = self.header(ctx, finder)?;
        let finder = &mut finder()?;
        self.with_decoding(ctx, |decoding| {
            let mut out = Encoder::new(self.draft.file(), self.path)?;
            out.put(&header)?;
            match self.to_decode() {
                Some(inputs) if inputs.format().has_records() => {
                    ctx.watch.expect(inputs.bytes());
                    Cutter::new(finder, &mut out, self.drop_empty)
                        .pass(inputs, decoding, ctx.watch)?;
                }
                _ => self.copy_symbols(finder, decoding, &mut |bytes| out.put(bytes))?,
            }
            out.finish()
        })?;
        if let Some(originals) = &self.originals {
            originals.inputs.all().try_for_each(|input| input?.if_touched().map(drop))?;
        }
        self.draft.publish()
    }

    fn with_decoding(
        &self,
        ctx: &RankContext,
        job: impl FnOnce(Decoding) -> Result<()>,
    ) -> Result<()> {
        let reading = self.originals.as_ref().map(|originals| originals.origin.reading.clone());
        // Letters keep their case, which changes no offset.
        let reading = &Reading { keep_case: true, ..reading.unwrap_or_default() };
        Decoding::with_all_memory(ctx, reading, |all| {
            job(Decoding { memory: self.window_memory(all.memory), ..all })
        })
    }

    /// A header counts the tokens that follow it, and may be compressed, so they are counted first.
    fn header<'f>(
        &self,
        ctx: &RankContext,
        finder: &dyn Fn() -> Result<RangeFinder<'f>>,
    ) -> Result<Vec<u8>> {
        let tokens = self.files.description.tokens;
        let Some(Tokens { file, .. }) = tokens.filter(|tokens| tokens.file.has_header()) else {
            return Ok(Vec::new());
        };
        let finder = &mut finder()?;
        let mut len = 0;
        let count = &mut |bytes: &[u8]| {
            len += bytes.len() as u64;
            Ok(())
        };
        self.with_decoding(ctx, |decoding| self.copy_symbols(finder, decoding, count))?;
        let cause = "would have more tokens than llm.c's header can count";
        file.header(len / file.element().bytes as u64)
            .ok_or_else(|| refusal(ErrorKind::Output, self.path, cause))
    }

    fn copy_symbols(
        &self,
        finder: &mut RangeFinder,
        decoding: Decoding,
        put: symbols::Put,
    ) -> Result<()> {
        let copier = Copier::new(&self.files.description, finder, self.drop_empty, put);
        match self.to_decode() {
            Some(inputs) => copier.follow(inputs, decoding),
            None => copier.copy(),
        }
    }
}

/// The error for inputs that have the index's checksum, and yet other documents.
fn other_records() -> Error {
    Error::new(
        ErrorKind::Mismatch,
        "the inputs do not hold the documents of the index; build that again",
    )
}

/// Fails if the index has more documents than the inputs had. With none, infini-gram's still has
/// a separator.
fn insist_on_end(finder: &mut RangeFinder) -> Result<()> {
    match finder.next_document()? {
        Some(document) if document.number > 0 || !document.span.is_empty() => Err(other_records()),
        _ => Ok(()),
    }
}
