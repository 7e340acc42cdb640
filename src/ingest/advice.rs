//! The refusals and warnings about a request, once its inputs are found.

use std::{fs, path::PathBuf};

use sufflux_corpus::{FileName, Format, InputFormat, Reading, Rules};
use sufflux_em::{Error, ErrorKind, Event, Result, Watch, files::paths::folder_of};
use sufflux_index::{OutputFormat, infinigram, write::OutputOptions};

use super::{inputs::Inputs, pieces::reader_memory, request::Request};

/// Fails if a job would write one of `files`, or in one of `folders`, below a directory among its `inputs`. A later run
/// would take that for an input.
pub fn refuse_writing_within<'a>(
    inputs: &[PathBuf],
    files: impl Iterator<Item = &'a PathBuf>,
    folders: impl Iterator<Item = &'a PathBuf>,
) -> Result<()> {
    let places =
        files.map(|file| (file, folder_of(file))).chain(folders.map(|folder| (folder, &**folder)));
    let places = Vec::from_iter(
        places.filter_map(|(path, folder)| Some((path, fs::canonicalize(folder).ok()?))),
    );
    for input in inputs.iter().filter(|input| input.is_dir()) {
        let Ok(directory) = fs::canonicalize(input) else { continue };
        if let Some((written, _)) = places.iter().find(|(_, folder)| folder.starts_with(&directory))
        {
            let (written, input) = (written.display(), input.display());
            let message =
                format!("{written} lies in the input directory {input}; choose another place");
            return Err(Error::new(ErrorKind::Input, message));
        }
    }
    Ok(())
}

impl Request {
    /// Fails if the flags do not suit what the inputs are.
    pub fn check_flags(&self, inputs: &Inputs, reading: &Reading) -> Result<()> {
        let OutputOptions { format, parts, .. } = self.output;
        if format == OutputFormat::Infinigram && (parts || inputs.format().holds_sequences()) {
            let message = "--format infinigram does not go with --parts, FASTA or FASTQ";
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let may_be_tokens = format == OutputFormat::Infinigram
            && inputs.format() == Format::Raw
            && reading.format == InputFormat::Auto
            && FileName::of(&inputs.lead.path).extension == "bin";
        if may_be_tokens && reading.rules >= Rules::V4 {
            let message = format!(
                "{} may hold tokens; if so give --input-format u16 or u32, and else --input-format raw",
                inputs.lead.label()
            );
            return Err(Error::new(ErrorKind::Usage, message));
        }
        reading.check_flags(inputs.kind())
    }

    /// Fails if the inputs' readers or the tokenizer are known to need more than a budget of `free`
    /// words.
    pub fn check_memory(&self, inputs: &Inputs, free: usize, threads: usize) -> Result<()> {
        inputs.check_readers(reader_memory(free, threads))?;
        self.tokenizer.as_ref().map_or(Ok(()), |file| file.check_fits(8 * free as u64))
    }

    /// Logs what the inputs are read as, and warns of what is allowed but may not be meant.
    pub fn advise(&self, watch: &Watch, inputs: &Inputs, reading: &Reading) {
        let OutputOptions { path, format, format_given, .. } = &self.output;
        let warn = |warning: String| watch.tell(Event::Warning(&warning));
        inputs.report(reading, watch);
        if !format_given && *format != OutputFormat::by_name(path) {
            warn(format!(
                "{} gets bare entries, as in the run that it resumes; --restart makes it NumPy's",
                path.display()
            ));
        }
        if *format == OutputFormat::Infinigram
            && let Some(warning) = infinigram::path_warning(path)
        {
            warn(warning);
        }
    }
}
