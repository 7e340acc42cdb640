//! Opening an input: its codec, its format and its header are decided from the outside in.

use std::{
    cell::RefCell,
    io::{BufRead, Read},
};

use sufflux_em::Result;

use super::{indexes::is_of_own_index, mismatch::Mismatch};
use crate::{
    codec::Codec,
    decompress::{self, Context},
    errors::bad_input,
    file::{Input, Reach},
    header::{Container, Header, LONGEST_HEADER},
    kind::{Format, Kind},
    lookahead::Lookahead,
    notes::Notes,
    parse::{self, Opened, Preamble, has_field},
    reading::{InputFormat, Reading, Rules},
    signature::{
        sniff::{HEAD_BYTES, LONG_HEAD_BYTES, second_line, sequence_lines, sniff, trim_head},
        table::{FileName, FileType, rows},
    },
};

/// Each round of the search for a second line looks this many times further, so that rounds are few.
const HEAD_GROWTH: usize = 4;

/// An input before any of it is read.
pub struct Unopened<'a> {
    input: &'a Input,
    name: FileName,
    reading: &'a Reading,
}

impl<'a> Unopened<'a> {
    pub fn of(input: &'a Input, reading: &'a Reading) -> Self {
        Self { input, name: FileName::of(&input.path), reading }
    }

    fn is_stream(&self) -> bool {
        self.input.reach == Reach::Stream
    }

    /// The format that a flag gives, or else an extension that settles it.
    fn stated_format(&self) -> Option<Format> {
        let by_name = || self.name.sure_type()?.format_under(self.reading.rules);
        self.reading.format.format().or_else(by_name)
    }

    fn is_forced_raw(&self) -> bool {
        self.reading.format == InputFormat::Raw
    }

    /// The kind that the flags and the name give. The content may still change it.
    pub fn presumed_kind(&self) -> Kind {
        let by_default = if self.reading.field_given { Format::Jsonl } else { Format::Raw };
        let codec = self.name.codec.filter(|_| !self.is_forced_raw());
        Kind { format: self.stated_format().unwrap_or(by_default), codec, ..Kind::RAW }
    }

    /// Turns raw bytes into one document for the whole file, where the text must have documents.
    /// Any other `kind` stays.
    pub(super) fn with_documents(&self, kind: Kind) -> Kind {
        let is_one_document = kind.format == Format::Raw && self.reading.needs_documents();
        if is_one_document { Kind { format: Format::Files, ..kind } } else { kind }
    }

    /// The types among which the first bytes may choose: those that the name suggests, or any
    /// records in a stream of queries. Other streams have none, since their format must be known
    /// before they are read.
    fn candidates(&self) -> Vec<FileType> {
        let mut candidates = match (self.stated_format(), self.is_stream()) {
            (None, false) => self.name.likely().collect(),
            (None, true) if self.reading.is_query => {
                vec![rows::FASTA, rows::FASTQ, rows::JSON_LINES, rows::JSON_ARRAY]
            }
            _ => Vec::new(),
        };
        candidates.retain(|content| content.format == content.format_under(self.reading.rules));
        candidates
    }

    /// Opens the input, whose stored bytes `source` gives. The decompressor and the parser share
    /// `memory`.
    pub fn open(
        &self,
        source: impl Read + 'a,
        memory: u64,
        notes: &'a RefCell<Notes>,
    ) -> Result<Opened<'a>> {
        let Self { input, reading, .. } = *self;
        let path = &*input.path;
        let mut kind = self.presumed_kind();
        let candidates = self.candidates();
        let mut bytes = Lookahead::new(source);

        kind.codec = self.choose_codec(kind, &candidates, bytes.head(HEAD_BYTES, path)?)?;
        let mut window_bytes = 0;
        if let Some(codec) = kind.codec {
            let takes_bad_end = reading.takes_bad_gzip_end();
            let context = Context { path, memory, notes, takes_bad_end, edge: None };
            (bytes, window_bytes) = decompress::open(codec, bytes, context)?;
        }

        let confirmed = self.confirmed(&candidates, &mut bytes)?;
        kind.format = confirmed.and_then(|content| content.format).unwrap_or(kind.format);
        let head = bytes.head(HEAD_BYTES, path)?;
        if confirmed.is_some() || kind.format.holds_tokens() {
            kind.container = Container::sniff(head);
        }
        let mut opened = Opened {
            path,
            name: input.name(),
            kind,
            is_empty: head.is_empty(),
            bytes,
            header: None,
            preamble: Preamble::default(),
            memory: memory - window_bytes,
            window_bytes,
            is_followed: input.is_followed,
        };
        if let Some(mismatch) = self.find_mismatch(&mut opened, confirmed.is_some())? {
            if self.refuses_mismatches() {
                return Err(mismatch.refusal(path, kind));
            }
            mismatch.warn(&opened, notes);
        }
        if let Some(container) = kind.container {
            pass_header(container, &mut opened)?;
        }
        if !opened.is_empty {
            opened.kind = self.with_documents(opened.kind);
            opened.preamble = Preamble::peek(&mut opened, reading)?;
            opened.kind.id_bytes = parse::id_bytes(&mut opened, reading)?;
        }
        notes.borrow_mut().add_kind(opened.kind, 1);
        Ok(opened)
    }

    /// The input's codec. Raw bytes may begin with a codec's header by chance, so they count as
    /// compressed only if their name says so.
    fn choose_codec(
        &self,
        presumed: Kind,
        candidates: &[FileType],
        head: &[u8],
    ) -> Result<Option<Codec>> {
        let sniffed = Codec::sniff(head);
        let Some(named) = presumed.codec else {
            // Any bytes may be called `.bin`.
            let may_be_records = candidates.iter().any(|&content| content != rows::LLM_C);
            return Ok(sniffed.filter(|_| presumed.format != Format::Raw || may_be_records));
        };
        let path = self.input.path.display();
        if head.is_empty() {
            return Err(bad_input(format!("{path} is empty, and so not {named}")));
        }
        if sniffed.is_some() || named.may_begin(head) {
            return Ok(sniffed.or(Some(named)));
        }
        let advice = match sniff(head) {
            Some(content) if !content.is_text => {
                format!("it looks like {content}; {}", content.advice)
            }
            _ => "if it is not compressed, take that extension off".into(),
        };
        Err(bad_input(format!("{path} is not {named}, despite its name; {advice}")))
    }

    /// The first of `candidates` that the input's first bytes confirm.
    fn confirmed(
        &self,
        candidates: &[FileType],
        bytes: &mut Lookahead,
    ) -> Result<Option<FileType>> {
        let mut len = HEAD_BYTES;
        let mut head = bytes.head(len, &self.input.path)?;
        let is_json = candidates.contains(&rows::JSON_LINES) && trim_head(head).starts_with(b"{");
        while is_json && head.len() == len && len < LONG_HEAD_BYTES && second_line(head).is_none() {
            len *= HEAD_GROWTH;
            head = bytes.head(len, &self.input.path)?;
        }
        let first_mark = || sequence_lines(head).next().map(|line| line[0]);
        // A leading `>` or `@` is enough only if the name agrees, and a stream has no name.
        let has_name = !self.is_stream();
        Ok(candidates.iter().copied().find(|&content| match content.format {
            Some(Format::Fasta) if has_name => first_mark() == Some(b'>'),
            Some(Format::Fastq) if has_name => first_mark() == Some(b'@'),
            Some(Format::Jsonl) => self.is_json_lines(head, head.len() < len),
            Some(Format::Json) if has_name && trim_head(head).trim_ascii_end() == b"[]" => true,
            _ => sniff(head) == Some(content),
        }))
    }

    fn is_json_lines(&self, head: &[u8], is_whole_file: bool) -> bool {
        let skip_bad = self.reading.skip_bad;
        let opens_object = |line: &[u8]| line[0] == b'{';
        match sniff(head).map(|content| content == rows::JSON_LINES) {
            Some(true) if skip_bad || has_field(head, self.reading) => true,
            // A single object that lacks the text's field is a file of settings or a vocabulary.
            Some(true) => second_line(head).map_or(!is_whole_file, opens_object),
            // The first record may be a bad one.
            None if skip_bad && !self.is_stream() => second_line(head).is_some_and(opens_object),
            _ => false,
        }
    }

    /// `is_confirmed` says whether the content has confirmed the type that the name suggests.
    fn find_mismatch(&self, opened: &mut Opened, is_confirmed: bool) -> Result<Option<Mismatch>> {
        let Reading { format, is_query, skip_bad, .. } = *self.reading;
        let may_be_index =
            format == InputFormat::Auto && !opened.kind.format.has_records() && !self.is_stream();
        if may_be_index && is_of_own_index(opened.path, is_query) {
            return Ok(Some(Mismatch(rows::INDEX)));
        }
        if self.is_forced_raw() || opened.kind.container.is_some() {
            return Ok(None);
        }
        let is_guess = self.stated_format().is_none() && !is_confirmed;
        Mismatch::find(opened, is_guess.then_some(&self.name), skip_bad)
    }

    /// Whether a mismatch is an error. A user who names both the file and its format gets only a
    /// warning.
    fn refuses_mismatches(&self) -> bool {
        let is_meant = self.reading.format != InputFormat::Auto && !self.input.is_in_folder;
        self.reading.rules >= Rules::V4 && !is_meant
    }
}

/// Moves past the header of a token file. The header gives the tokens' width, unless that was stated.
fn pass_header(container: Container, opened: &mut Opened) -> Result<()> {
    let path = opened.path;
    let header =
        Header::read(container, opened.bytes.head(LONGEST_HEADER, path)?).map_err(|cause| {
            bad_input(format!("{} cannot be read as tokens: {cause}", path.display()))
        })?;
    opened.bytes.consume(header.bytes);
    if !opened.kind.format.holds_tokens() {
        opened.kind.format = Format::Tokens(header.file.element().symbol_bytes());
    }
    opened.header = Some(header);
    Ok(())
}
