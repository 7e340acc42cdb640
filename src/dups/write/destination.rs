//! What is to be written, and what is refused before the long work.

use std::path::Path;

use sufflux_em::{Error, ErrorKind, Event, Result, Watch, comm::Comm};

use super::{encoder::Coding, originals::Originals};
use crate::{
    dups::DupsOptions,
    index::{
        Description, IndexFiles, OutputFormat, side_file,
        write::{StagedFile, refuse_harm},
    },
    input::{Input, Inputs, Reading},
};

pub struct Destination<'a> {
    pub(super) file: StagedFile,
    pub(super) coding: Coding,
    files: &'a IndexFiles,
    /// There are none if one was a stream.
    pub(super) originals: Option<Originals<'a>>,
    /// How they are read to be written.
    pub(super) reading: Reading,
}

/// Whether the index is infini-gram's, and so has lost the separators that its inputs had.
fn has_other_separators(description: &Description) -> bool {
    description.format == OutputFormat::Infinigram
        && description.tokens.is_some_and(|tokens| tokens.separator.is_some())
}

pub(super) fn refusal(kind: ErrorKind, path: &Path, cause: &str) -> Error {
    Error::new(kind, format!("{} {cause}", path.display()))
}

/// Fails if the file cannot go where it is asked to. Whether it may exist is known only later: an
/// earlier run may have been killed as it finished.
pub fn check_place(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Err(refusal(ErrorKind::Output, path, "is a directory; give --write a file"));
    }
    refuse_harm(path, [], true)
}

impl<'a> Destination<'a> {
    /// Finds out whether writing would fail or do harm. Long lists go to `scratch`. Collective.
    pub fn open(
        comm: &Comm,
        options: &DupsOptions,
        files: &'a IndexFiles,
        path: &Path,
        may_replace: bool,
        scratch: &Path,
        watch: &Watch,
    ) -> Result<Self> {
        let IndexFiles { description, path: array, .. } = files;
        let has_records = description.documents.is_some() && description.tokens.is_none();
        if description.inputs.is_none() && (has_records || has_other_separators(description)) {
            let cause =
                "was built from a stream, and --write needs its records; build it from files";
            comm.on_root(|| Err::<(), _>(refusal(ErrorKind::Input, array, cause)))?;
        }
        let find = |origin| Originals::find(comm, origin, array, scratch, watch);
        let originals = description.inputs.as_ref().map(find).transpose()?;
        let inputs = originals.as_ref().map(|originals| &originals.inputs);
        let precious = || {
            let mut index = vec![
                side_file(array, "json"),
                files.array.file.path.clone(),
                files.text.path.clone(),
            ];
            index.extend(files.documents.as_ref().map(|table| table.path.clone()));
            index.extend(description.lcp.as_ref().map(|lcp| lcp.path.resolve(array)));
            let index = index.into_iter().map(Input::at).filter(Result::is_ok);
            index.chain(inputs.into_iter().flat_map(Inputs::all))
        };
        // Another rank's shard may have that name too.
        let own_paths = [path].into_iter().chain(options.stats.as_deref());
        for path in own_paths.filter(|path| path.is_file()) {
            refuse_harm(path, precious(), true)?;
        }
        comm.on_root(|| {
            if inputs.is_some_and(Inputs::mix_sequences) {
                let cause = "holds both FASTA and FASTQ, which no one file can; convert some";
                return Err(refusal(ErrorKind::Input, array, cause));
            }
            refuse_harm(path, [], may_replace)?;
            for oddity in inputs.into_iter().flat_map(Inputs::oddities) {
                watch.tell(Event::Warning(&format!(
                    "in the build of {}, {oddity}",
                    array.display()
                )));
            }
            if options.drop_empty && files.documents.is_none() {
                watch
                    .tell(Event::Warning("--drop-empty has no effect on a text with no documents"));
            }
            Ok(())
        })?;
        let as_built = description.inputs.as_ref().map(|origin| origin.reading.clone());
        // Letters keep their case, which changes no offset.
        let reading = Reading { keep_case: true, ..as_built.unwrap_or_default() };
        Ok(Self {
            reading,
            file: StagedFile::new(path, false),
            coding: Coding::of(path),
            files,
            originals,
        })
    }

    /// The inputs, if writing decodes them. Else the text is all there is to write.
    pub(super) fn to_decode(&self) -> Option<&Inputs> {
        let inputs = &self.originals.as_ref()?.inputs;
        (inputs.format().has_records() || has_other_separators(&self.files.description))
            .then_some(inputs)
    }
}
