//! The refusals and warnings about a request, once its inputs are found.

use sufflux_corpus::{FileName, Format, InputFormat, Reading, Rules};
use sufflux_em::{Error, ErrorKind, Event, Result, Watch};
use sufflux_index::{OutputFormat, infinigram, write::OutputOptions};

use super::{inputs::Inputs, pieces::reader_memory, request::Request};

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
