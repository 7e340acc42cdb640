//! The one place that decides what an input is, from the flags, its name and its first decoded bytes.
//!
//! A flag wins over the name. Content alone chooses no format for a text, since any bytes can be one:
//! it confirms a likely name, shows a compression or a header, or else gets the input refused. Only a
//! stream of queries, which has no name, goes by its content.

pub mod foreign;
mod mismatch;
mod name;
pub mod sniff;

use std::{
    cell::RefCell,
    fs::File,
    io::{BufRead, Read},
    path::Path,
};

use sufflux_em::Result;

use self::{
    foreign::Foreign,
    sniff::{Content, HEAD_BYTES, LONG_HEAD_BYTES, second_line, sequence_lines},
};
pub use self::{
    mismatch::Mismatch,
    name::{FileName, lowercase_file_name},
};
use super::{
    codec::Codec,
    decompress::{self, Context, Landmarks, UNLIMITED_MEMORY, Window},
    errors::{bad_input, unreadable},
    file::{Input, Reach},
    header::{Container, Header, LONGEST_HEADER},
    kind::{Format, Kind},
    lookahead::Lookahead,
    megatron,
    notes::Notes,
    opened::Opened,
    parse::{self, Preamble, check_whole_tokens, has_field},
    reading::{InputFormat, Reading, Rules},
    tables,
};

/// The search for a second line looks so many times further in each round, so that rounds are few.
const HEAD_GROWTH: usize = 4;

/// An input whose kind is known.
pub struct Identified {
    pub input: Input,
    pub notes: Notes,
    pub window: Option<Window>,
    pub is_empty: bool,
}

impl Identified {
    /// For an input that has its kind, and of which nothing is known to be odd.
    pub fn as_it_is(input: Input) -> Self {
        Self { input, notes: Notes::default(), window: None, is_empty: false }
    }

    /// The same for a file of a format with a table, which the log counts.
    fn with_table(mut input: Input, kind: Kind) -> Self {
        input.kind = kind;
        let mut identified = Self::as_it_is(input);
        identified.notes.add_kind(identified.input.kind, 1);
        identified
    }
}

/// Reads the start of a file. A stream is left unread, since it can be read only once.
pub fn identify(mut input: Input, reading: &Reading) -> Result<Identified> {
    let unopened = Unopened::of(&input, reading);
    let presumed = unopened.presumed_kind();
    if presumed.format.is_columnar() {
        let table = tables::examine(&input, presumed, reading)?;
        input.footer_bytes = table.footer_bytes;
        input.reader_bytes = table.reader_bytes;
        return Ok(Identified::with_table(input, Kind { id_bytes: table.id_bytes, ..presumed }));
    }
    if input.reach == Reach::Stream {
        input.kind = unopened.with_documents(presumed);
        return Ok(Identified::as_it_is(input));
    }
    if megatron::is_tokens(&input.path, reading) {
        let format = megatron::examine(&input)?;
        return Ok(Identified::with_table(input, Kind { format, ..Kind::RAW }));
    }
    let notes = RefCell::<Notes>::default();
    let file = File::open(&input.path).map_err(|cause| unreadable(&input.path, cause))?;
    let Opened { kind, window, is_empty, .. } = unopened.open(&file, UNLIMITED_MEMORY, &notes)?;
    if kind.codec == Some(Codec::Gzip) && !reading.takes_bad_gzip_end() {
        decompress::check_bgzf_end(&file, input.len, &input.path)?;
    }
    if kind.is_plain() {
        check_whole_tokens(&input.path, input.len, kind.format.symbol_bytes())?;
    }
    input.kind = kind;
    let mut notes = notes.into_inner();
    notes.keep_identification();
    Ok(Identified { input, notes, window, is_empty })
}

/// An input before any of it is read.
pub struct Unopened<'a> {
    path: &'a Path,
    /// Below the INPUT.
    own_name: &'a Path,
    name: FileName,
    /// A stream's format must be known before its content can be, so only a sure name counts.
    is_stream: bool,
    is_in_folder: bool,
    is_followed: bool,
    reading: &'a Reading,
    landmarks: Landmarks<'a>,
}

impl<'a> Unopened<'a> {
    pub fn of(input: &'a Input, reading: &'a Reading) -> Self {
        Self {
            path: &input.path,
            own_name: input.name(),
            name: FileName::of(&input.path),
            is_stream: input.reach == Reach::Stream,
            is_in_folder: input.is_in_folder,
            is_followed: input.is_followed,
            reading,
            landmarks: Landmarks::default(),
        }
    }

    pub fn with(self, landmarks: Landmarks<'a>) -> Self {
        Self { landmarks, ..self }
    }

    /// The format that a flag or a sure name gives.
    fn stated_format(&self) -> Option<Format> {
        self.reading.format.format().or_else(|| self.name.sure())
    }

    fn is_forced_raw(&self) -> bool {
        self.reading.format == InputFormat::Raw
    }

    fn content_counts(&self) -> bool {
        !self.is_forced_raw()
    }

    /// What it is read as, unless its content has a say.
    pub fn presumed_kind(&self) -> Kind {
        let format = match self.stated_format() {
            Some(format) => format,
            None if self.reading.field_given && self.content_counts() => Format::Jsonl,
            None => Format::Raw,
        };
        let codec = if self.is_forced_raw() { None } else { self.name.codec };
        Kind { format, codec, ..Kind::RAW }
    }

    /// The same kind, unless that is raw bytes and must have documents.
    fn with_documents(&self, kind: Kind) -> Kind {
        let is_one_document = kind.format == Format::Raw && self.reading.needs_documents();
        if is_one_document { Kind { format: Format::Files, ..kind } } else { kind }
    }

    /// What a likely name says, where it is for the content to confirm that.
    fn likely_content(&self) -> Option<Content> {
        if self.stated_format().is_some() || self.is_stream || !self.content_counts() {
            return None;
        }
        self.name.likely()
    }

    /// The format that a stream of queries shows, where nothing else gives one.
    fn telling_content(&self, head: &[u8]) -> Option<Content> {
        let may_tell = self.reading.is_query && self.is_stream && self.stated_format().is_none();
        may_tell.then(|| Content::sniff(head))?.filter(|content| content.format().is_some())
    }

    /// Decides the kind from the outside in: the codec, the format, and a header of tokens.
    /// `memory` is for a decompressor's window.
    pub fn open(
        &self,
        source: impl Read + 'a,
        memory: u64,
        notes: &'a RefCell<Notes>,
    ) -> Result<Opened<'a>> {
        let path = self.path;
        let mut kind = self.presumed_kind();
        let likely = self.likely_content();
        let mut bytes = Lookahead::new(source);

        kind.codec = self.choose_codec(kind, likely, &mut bytes, memory)?;
        let mut window = None;
        if let Some(codec) = kind.codec {
            let first_window = Window::of(codec, path, &mut bytes)?;
            let context =
                Context { path, memory, notes, takes_bad_end: self.reading.takes_bad_gzip_end() };
            bytes = decompress::open(bytes, first_window.clone(), context, self.landmarks)?;
            window = Some(first_window);
        }

        let is_empty = bytes.head(1, path)?.is_empty();
        let head = bytes.head(HEAD_BYTES, path)?;
        let likely = likely.or_else(|| self.telling_content(head));
        let head_len = match likely {
            Some(Content::JsonLines) => self.len_to_second_line(&mut bytes)?,
            _ => HEAD_BYTES,
        };
        let head = bytes.head(head_len, path)?;
        let confirmed = likely.filter(|&likely| self.confirms(likely, head, head_len));
        if let Some(format) = confirmed.and_then(Content::format) {
            kind.format = format;
        }
        let opens_array = parse::trim_head(head).starts_with(b"[");
        if likely.is_some() && self.name.extension == "json" && opens_array {
            kind.format = Format::Json;
        }
        if confirmed.is_some() || kind.format.holds_tokens() && self.content_counts() {
            kind.container = Container::sniff(head);
        }

        let mut opened = Opened {
            path,
            name: self.own_name,
            kind,
            bytes,
            header: None,
            preamble: Preamble::default(),
            memory,
            window,
            is_empty,
            is_followed: self.is_followed,
        };
        if let Some(mismatch) = self.find_mismatch(&mut opened, confirmed.is_some(), memory)? {
            if self.refuses_mismatches() {
                return Err(mismatch.refusal(path, kind));
            }
            mismatch.warn(&opened, notes);
        }
        if let Some(container) = kind.container {
            pass_header(container, &mut opened)?;
        }
        if !is_empty {
            opened.kind = self.with_documents(opened.kind);
            opened.preamble = Preamble::peek(&mut opened, self.reading)?;
            opened.kind.id_bytes = parse::id_bytes(&mut opened, self.reading)?;
        }
        notes.borrow_mut().add_kind(opened.kind, 1);
        Ok(opened)
    }

    /// `is_confirmed` says whether the content has borne out a likely name.
    fn find_mismatch(
        &self,
        opened: &mut Opened,
        is_confirmed: bool,
        memory: u64,
    ) -> Result<Option<Mismatch>> {
        let may_be_index = self.reading.format == InputFormat::Auto
            && !opened.kind.format.has_records()
            && !self.is_stream;
        if let Some(index) =
            may_be_index.then(|| Foreign::of_index(self.path, self.reading.is_query)).flatten()
        {
            return Ok(Some(index.into()));
        }
        if self.is_forced_raw() || opened.kind.container.is_some() {
            return Ok(None);
        }
        let is_guess = self.stated_format().is_none() && !is_confirmed;
        Mismatch::find(opened, is_guess.then_some(&self.name), self.reading.skip_bad, memory)
    }

    /// A user who names both a file and its format gets only a warning.
    fn refuses_mismatches(&self) -> bool {
        let is_meant = self.reading.format != InputFormat::Auto && !self.is_in_folder;
        self.reading.rules >= Rules::V4 && !is_meant
    }

    fn choose_codec(
        &self,
        presumed: Kind,
        likely: Option<Content>,
        bytes: &mut Lookahead,
        memory: u64,
    ) -> Result<Option<Codec>> {
        let head = bytes.head(HEAD_BYTES, self.path)?;
        let Some(sniffed) = Codec::sniff(head) else {
            if let Some(named) = presumed.codec {
                self.check_named_codec(named, head)?;
            }
            return Ok(presumed.codec);
        };
        if presumed.codec.is_some() || presumed.format.has_records() {
            return Ok(Some(sniffed));
        }
        if !self.content_counts() {
            return Ok(None);
        }
        // Raw bytes and tokens can begin with a codec's magic by chance, so more must agree.
        let long_head = bytes.head(LONG_HEAD_BYTES, self.path)?;
        let inside = decompress::preview(sniffed, long_head, HEAD_BYTES, memory);
        let agrees = presumed.format.holds_tokens()
            || self.telling_content(&inside).is_some()
            || likely.is_some_and(|likely| self.confirms(likely, &inside, HEAD_BYTES));
        Ok((agrees && !inside.is_empty()).then_some(sniffed))
    }

    /// For a head in which no codec was recognized: fails unless it may yet be the one of the name.
    fn check_named_codec(&self, named: Codec, head: &[u8]) -> Result<()> {
        let path = self.path.display();
        if head.is_empty() {
            return Err(bad_input(format!("{path} is empty, and so not {named}")));
        }
        if named.may_begin(head) {
            return Ok(());
        }
        let advice = match Content::sniff(head) {
            Some(content) if !content.is_text() => {
                format!("it looks like {content}; {}", content.advice())
            }
            _ => "if it is not compressed, take that extension off".into(),
        };
        Err(bad_input(format!("{path} is not {named}, despite its name; {advice}")))
    }

    /// How many bytes it takes to see the start of the second line.
    fn len_to_second_line(&self, bytes: &mut Lookahead) -> Result<usize> {
        let mut len = HEAD_BYTES;
        loop {
            let head = bytes.head(len, self.path)?;
            if head.len() < len || len >= LONG_HEAD_BYTES || second_line(head).is_some() {
                return Ok(len);
            }
            len *= HEAD_GROWTH;
        }
    }

    /// Whether the content is what a likely name says. A head shorter than `asked_len` is all of it.
    fn confirms(&self, likely: Content, head: &[u8], asked_len: usize) -> bool {
        let first_byte = || sequence_lines(head).next().map(|line| line[0]);
        match likely {
            Content::Fasta => first_byte() == Some(b'>'),
            Content::Fastq => first_byte() == Some(b'@'),
            Content::JsonLines => self.is_json_lines(head, head.len() < asked_len),
            _ => Content::sniff(head) == Some(likely),
        }
    }

    fn is_json_lines(&self, head: &[u8], is_whole_file: bool) -> bool {
        let skip_bad = self.reading.skip_bad;
        let opens_object = |line: &[u8]| line[0] == b'{';
        match Content::sniff(head) {
            Some(Content::JsonLines) if skip_bad || has_field(head, self.reading) => true,
            // An object alone that lacks the text's field is a file of settings or a vocabulary.
            Some(Content::JsonLines) => second_line(head).map_or(!is_whole_file, opens_object),
            // The first record may be a bad one.
            None if skip_bad => second_line(head).is_some_and(opens_object),
            _ => false,
        }
    }
}

/// The header of tokens that the bytes begin with.
pub fn read_header(container: Container, bytes: &mut Lookahead, path: &Path) -> Result<Header> {
    Header::read(container, bytes.head(LONGEST_HEADER, path)?)
        .map_err(|cause| bad_input(format!("{} cannot be read as tokens: {cause}", path.display())))
}

/// Moves past it. It gives the tokens' width, unless that was stated.
fn pass_header(container: Container, opened: &mut Opened) -> Result<()> {
    let header = read_header(container, &mut opened.bytes, opened.path)?;
    opened.bytes.consume(header.bytes);
    if !opened.kind.format.holds_tokens() {
        opened.kind.format = Format::Tokens(header.file.element().symbol_bytes());
    }
    opened.header = Some(header);
    Ok(())
}
