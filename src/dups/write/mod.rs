//! Writing the collection without its repeats, in the form that its inputs have.

mod encoder;
mod records;
mod symbols;

use std::path::Path;

use sufflux_em::{Error, ErrorKind, Event, RankContext, Result, Watch};

use self::{encoder::Encoder, records::Cutter, symbols::Copier};
use super::ranges::{FINDER_WORDS, Finder};
use crate::{
    index::files::Files,
    input::{Decoding, Input, Inputs, Reading},
    options::DupsOptions,
    output::{Description, Origin, OutputFormat, Tokens, refuse_harm, side_file},
    sys::DraftFile,
};

pub struct Destination<'a> {
    path: &'a Path,
    draft: DraftFile,
    files: &'a Files,
    drop_empty: bool,
    /// There are none if one was a stream.
    inputs: Option<(&'a Origin, Inputs)>,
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
        files: &'a Files,
        path: &'a Path,
        scratch: &Path,
        watch: &Watch,
    ) -> Result<Self> {
        let (description, array) = (&files.description, &files.path);
        let has_records = description.documents.is_some() && description.tokens.is_none();
        if description.inputs.is_none() && (has_records || has_other_separators(description)) {
            let cause =
                "was built from a stream, and --write needs its records; build it from files";
            return Err(refusal(ErrorKind::Input, array, cause));
        }
        let find =
            |origin: &'a Origin| origin.find(array, scratch, watch).map(|inputs| (origin, inputs));
        let inputs = description.inputs.as_ref().map(find).transpose()?;
        if inputs.as_ref().is_some_and(|(_, inputs)| inputs.mix_sequences()) {
            let cause = "holds both FASTA and FASTQ, which no one file can; convert some";
            return Err(refusal(ErrorKind::Input, array, cause));
        }
        if path.is_dir() {
            return Err(refusal(ErrorKind::Output, path, "is a directory; give --write a file"));
        }
        let mut index =
            vec![side_file(array, "json"), files.array.file.path.clone(), files.text.path.clone()];
        index.extend(files.documents.as_ref().map(|table| table.path.clone()));
        index.extend(description.lcp.as_ref().map(|lcp| lcp.path.follow(array)));
        let index = index.into_iter().map(Input::at).filter(Result::is_ok);
        refuse_harm(
            path,
            index.chain(inputs.iter().flat_map(|(_, inputs)| inputs.all())),
            options.force,
        )?;

        let oddities = inputs.iter().flat_map(|(_, inputs)| inputs.oddities());
        let mut warnings: Vec<_> = oddities
            .map(|oddity| format!("in the build of {}, {oddity}", array.display()))
            .collect();
        if options.drop_empty && files.documents.is_none() {
            warnings.push("--drop-empty has no effect on a text with no documents".into());
        }
        warnings.iter().for_each(|warning| watch.tell(Event::Warning(warning)));
        Ok(Self {
            path,
            draft: DraftFile::beside(path)?,
            files,
            drop_empty: options.drop_empty,
            inputs,
        })
    }

    /// The inputs, if writing decodes them. Else the text is all there is to write.
    fn to_decode(&self) -> Option<&(&Origin, Inputs)> {
        let is_needed = |inputs: &Inputs| {
            inputs.format().has_records() || has_other_separators(&self.files.description)
        };
        self.inputs.as_ref().filter(|(_, inputs)| is_needed(inputs))
    }

    /// The bytes that so many free bytes leave to a decompressor.
    fn window_memory(&self, free: u64) -> u64 {
        free.saturating_sub(Encoder::memory(self.path))
    }

    /// Fails unless the inputs are as they were, and can be decoded when the time comes.
    pub fn check_inputs(&self, ctx: &RankContext) -> Result<()> {
        let memory = self.window_memory(8 * ctx.budget.free().saturating_sub(FINDER_WORDS) as u64);
        self.to_decode().iter().try_for_each(|(_, inputs)| inputs.check_windows(memory))?;
        self.inputs
            .iter()
            .try_for_each(|(origin, inputs)| origin.confirm(ctx, inputs, &self.files.path))
    }

    /// `finder` makes one that is at the start of the text.
    pub fn write<'f>(
        self,
        ctx: &RankContext,
        finder: &dyn Fn() -> Result<Finder<'f>>,
    ) -> Result<()> {
        let header = self.header(ctx, finder)?;
        let finder = &mut finder()?;
        self.with_decoding(ctx, |decoding| {
            let mut out = Encoder::new(self.draft.file(), self.path)?;
            out.put(&header)?;
            match self.to_decode() {
                Some((_, inputs)) if inputs.format().has_records() => {
                    ctx.watch.expect(inputs.bytes());
                    Cutter::new(finder, &mut out, self.drop_empty)
                        .pass(inputs, decoding, ctx.watch)?;
                }
                _ => self.copy_symbols(finder, decoding, &mut |bytes| out.put(bytes))?,
            }
            out.finish()
        })?;
        self.inputs
            .iter()
            .flat_map(|(_, inputs)| inputs.all())
            .try_for_each(|input| input?.unchanged())?;
        self.draft.publish()
    }

    fn with_decoding(
        &self,
        ctx: &RankContext,
        job: impl FnOnce(Decoding) -> Result<()>,
    ) -> Result<()> {
        let reading = self.inputs.as_ref().map(|(origin, _)| origin.reading.clone());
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
        finder: &dyn Fn() -> Result<Finder<'f>>,
    ) -> Result<Vec<u8>> {
        let tokens = self.files.description.tokens;
        let Some(Tokens { file, .. }) = tokens.filter(|tokens| tokens.file.has_header()) else {
            return Ok(Vec::new());
        };
        let (finder, mut len) = (&mut finder()?, 0);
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
        finder: &mut Finder,
        decoding: Decoding,
        put: symbols::Put,
    ) -> Result<()> {
        let copier = Copier::new(&self.files.description, finder, self.drop_empty, put);
        match self.to_decode() {
            Some((_, inputs)) => copier.follow(inputs, decoding),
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
fn insist_on_end(finder: &mut Finder) -> Result<()> {
    match finder.next_document()? {
        Some(document) if document.number > 0 || !document.span.is_empty() => Err(other_records()),
        _ => Ok(()),
    }
}
