//! The one place that decides what an input is, from the flags, its name and its first decoded bytes.
//!
//! A flag wins over the name. Content alone never chooses a format, since any bytes can be a text:
//! it confirms a likely name, shows a compression or a header, or else earns a warning.

use std::{
    cell::RefCell,
    io::{BufRead, Read},
    path::Path,
};

use sufflux_em::{Error, ErrorKind, Result};

use super::{
    Codec, Format, InputFormat, Kind, Name, Notes, Reading, Rules,
    codec::{Window, explain},
    file::label,
    header::{Container, Header, LONGEST_HEADER},
    lookahead::Lookahead,
    looks::{self, Look},
    notes::Topic,
    parse,
};

/// The decoded bytes that a decision rests on.
pub const HEAD: usize = 4096;
/// How far to look for the end of a first line, or of a first compressed block.
const LONG_HEAD: usize = 1 << 20;

/// An input before any of it is read.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub path: &'a Path,
    /// A stream's format must be known before its content can be, so only a sure name counts.
    pub is_stream: bool,
    pub reading: &'a Reading,
}

/// An input, ready for the parser of its kind.
pub struct Opened<'a> {
    pub path: &'a Path,
    pub kind: Kind,
    /// Decompressed, and past any header.
    pub bytes: Lookahead<'a>,
    pub header: Option<Header>,
    pub window: Option<Window>,
    /// Whether it holds nothing, and so goes with any format.
    pub is_empty: bool,
}

impl<'a> Subject<'a> {
    fn name(self) -> Name {
        Name::of(self.path, self.reading.rules)
    }

    /// The format that a flag or a sure name gives.
    fn stated(self, name: &Name) -> Option<Format> {
        match self.reading.format {
            InputFormat::Auto => name.sure(),
            InputFormat::Raw => Some(Format::Raw),
            InputFormat::Fasta => Some(Format::Fasta),
            InputFormat::Fastq => Some(Format::Fastq),
            InputFormat::Jsonl => Some(Format::Jsonl),
            InputFormat::Lines => Some(Format::Lines),
            InputFormat::U16 => Some(Format::Tokens(2)),
            InputFormat::U32 => Some(Format::Tokens(4)),
        }
    }

    fn reads_content(self) -> bool {
        self.reading.rules > Rules::V1 && self.reading.format != InputFormat::Raw
    }

    /// What it is read as, unless its content has a say.
    pub fn presumed(self) -> Kind {
        self.presumed_by(&self.name())
    }

    fn presumed_by(self, name: &Name) -> Kind {
        let has_field = self.reading.field_given && self.reads_content();
        let unknown = if has_field { Format::Jsonl } else { Format::Raw };
        Kind {
            format: self.stated(name).unwrap_or(unknown),
            codec: name.codec.filter(|_| self.reading.format != InputFormat::Raw),
            container: None,
        }
    }

    /// `memory` is for a decompressor's window.
    pub fn open(
        self,
        source: impl Read + 'a,
        memory: u64,
        notes: &'a RefCell<Notes>,
    ) -> Result<Opened<'a>> {
        let name = self.name();
        let mut kind = self.presumed_by(&name);
        let open_to_content = self.stated(&name).is_none() && !self.is_stream;
        let likely = name.likely().filter(|_| open_to_content && self.reads_content());

        let mut bytes = Lookahead::new(source);
        let mut window = None;
        kind.codec = self.codec(kind, likely, &mut bytes, memory)?;
        if let Some(codec) = kind.codec {
            let opened = codec.open(bytes, self.path, memory, notes)?;
            (bytes, window) = (opened.0, Some(opened.1));
        }

        let is_empty = self.peek(&mut bytes, 1)?.is_empty();
        let len = if likely == Some(Look::JsonLines) { self.two_lines(&mut bytes)? } else { HEAD };
        let head = self.peek(&mut bytes, len)?;
        let confirmed = likely.filter(|&look| self.agrees(look, head, head.len() < len));
        kind.format = confirmed.and_then(Look::format).unwrap_or(kind.format);
        let has_tokens = matches!(kind.format, Format::Tokens(_));
        kind.container = Container::sniff(head)
            .filter(|_| confirmed.is_some() || has_tokens && self.reads_content());

        let header =
            kind.container.map(|container| self.header(container, &mut bytes)).transpose()?;
        match &header {
            // Tokens of one byte are widened, so that queries take them as numbers too.
            Some(header) if !has_tokens => {
                kind.format = Format::Tokens(header.file.element().bytes.clamp(2, 4));
            }
            None if self.reading.format != InputFormat::Raw => {
                self.check_look(kind, &name, &mut bytes, memory, &mut notes.borrow_mut())?;
            }
            _ => {}
        }
        notes.borrow_mut().add_kind(kind, 1);
        Ok(Opened { path: self.path, kind, bytes, header, window, is_empty })
    }

    fn peek<'b>(self, bytes: &'b mut Lookahead, len: usize) -> Result<&'b [u8]> {
        bytes.peek(len).map_err(|cause| explain(cause, self.path, "the start"))
    }

    fn refuse<T>(self, cause: String) -> Result<T> {
        Err(Error::new(ErrorKind::Input, format!("{}{cause}", self.path.display())))
    }

    fn codec(
        self,
        presumed: Kind,
        likely: Option<Look>,
        bytes: &mut Lookahead,
        memory: u64,
    ) -> Result<Option<Codec>> {
        let head = self.peek(bytes, HEAD)?;
        let sniffed = match (Codec::sniff(head), presumed.codec) {
            (Some(sniffed), _) => sniffed,
            (None, None) => return Ok(None),
            (None, Some(named)) if head.is_empty() => {
                return self.refuse(format!(" is empty, and so not {named}"));
            }
            (None, Some(named)) if named.may_begin(head) => return Ok(Some(named)),
            (None, Some(named)) => {
                let advice = match Look::of(head).filter(|look| !look.is_text()) {
                    Some(look) => format!("it looks like {look}; {}", look.advice()),
                    None => "if it is not compressed, take that extension off".into(),
                };
                return self.refuse(format!(" is not {named}, despite its name; {advice}"));
            }
        };
        if presumed.codec.is_some() || presumed.format.has_records() {
            return Ok(Some(sniffed));
        }
        if !self.reads_content() {
            return Ok(None);
        }
        // Raw bytes and tokens can begin with a codec's magic by chance, so more must agree.
        let inside = sniffed.glimpse(self.peek(bytes, LONG_HEAD)?, HEAD, memory);
        let agrees = match presumed.format {
            Format::Tokens(_) => true,
            _ => likely.is_some_and(|look| self.agrees(look, &inside, inside.len() < HEAD)),
        };
        Ok((agrees && !inside.is_empty()).then_some(sniffed))
    }

    /// How many bytes it takes to see the start of the second line.
    fn two_lines(self, bytes: &mut Lookahead) -> Result<usize> {
        let mut len = HEAD;
        loop {
            let head = self.peek(bytes, len)?;
            if head.len() < len || len >= LONG_HEAD || second_line(head).is_some() {
                return Ok(len);
            }
            len *= 4;
        }
    }

    /// Whether content is what a likely name says. `whole` means that the head is all of it.
    fn agrees(self, look: Look, head: &[u8], whole: bool) -> bool {
        let first = || looks::sequence_lines(head).next().map(|line| line[0]);
        match look {
            Look::Fasta => first() == Some(b'>'),
            Look::Fastq => first() == Some(b'@'),
            Look::JsonLines if self.reading.skip_bad && Look::of(head).is_none() => {
                second_line(head).is_some_and(|line| line[0] == b'{')
            }
            _ if Look::of(head) != Some(look) => false,
            Look::JsonLines
                if self.reading.skip_bad || parse::has_field(head, &self.reading.field) =>
            {
                true
            }
            // An object alone that lacks the text's field is a file of settings or a vocabulary.
            Look::JsonLines => second_line(head).map_or(!whole, |line| line[0] == b'{'),
            _ => true,
        }
    }

    fn header(self, container: Container, bytes: &mut Lookahead) -> Result<Header> {
        let header = Header::read(container, self.peek(bytes, LONGEST_HEADER)?)
            .or_else(|cause| self.refuse(format!(" cannot be read as tokens: {cause}")))?;
        bytes.consume(header.bytes);
        Ok(header)
    }

    /// Fails if a parser would, and warns of what is read though it looks like something else.
    fn check_look(
        self,
        kind: Kind,
        name: &Name,
        bytes: &mut Lookahead,
        memory: u64,
        notes: &mut Notes,
    ) -> Result<()> {
        let head = self.peek(bytes, HEAD)?;
        let format = kind.format;
        let look = Look::of(head).filter(|look| look.format() != Some(format));
        let (what, advice) = match (format, look) {
            (Format::Tokens(_), None | Some(Look::Utf16)) if !looks::is_ascii_text(head) => {
                return Ok(());
            }
            (Format::Tokens(_), None) => ("text".into(), "see that it belongs among them"),
            (Format::Raw, None) => match guess_by_name(self.path, name, head) {
                Some((what, advice)) => (what.into(), advice),
                None => return Ok(()),
            },
            (_, None) => return Ok(()),
            // The parser has its own words for this.
            (_, Some(Look::Utf16)) if format.has_records() => return Ok(()),
            (Format::Lines, Some(look)) if look.is_text() => return Ok(()),
            (Format::Fasta | Format::Fastq | Format::Jsonl, Some(look)) => {
                if look.is_text() && self.reading.skip_bad {
                    return Ok(());
                }
                let advice = look.advice();
                return self
                    .refuse(format!(", line 1: it looks like {look}, not {format}; {advice}"));
            }
            (_, Some(Look::Compressed(codec))) if kind.codec.is_some() => {
                (format!("a second layer of {codec}"), "decompress it first")
            }
            (_, Some(Look::Compressed(codec))) => {
                let inside = codec.glimpse(self.peek(bytes, LONG_HEAD)?, HEAD, memory);
                match Look::of(&inside) {
                    Some(look) => (format!("{look} in {codec}"), look.advice()),
                    None => (codec.to_string(), "decompress it or give it that extension"),
                }
            }
            (_, Some(look)) => (look.to_string(), look.advice()),
        };
        let silence =
            if format == Format::Raw { " (--input-format raw silences this)" } else { "" };
        let path = label(self.path);
        notes.add(Topic::Disguise(what.clone()), 1, || {
            format!("{path} looks like {what}, but is read as {format}; {advice}{silence}")
        });
        Ok(())
    }
}

/// The start of the second line that is not blank.
fn second_line(head: &[u8]) -> Option<&[u8]> {
    let text = looks::content(head);
    Some(text[memchr::memchr2(b'\n', b'\r', text)?..].trim_ascii_start())
        .filter(|rest| !rest.is_empty())
}

/// What raw bytes may be whose content shows nothing, and what to do about it.
fn guess_by_name(path: &Path, name: &Name, head: &[u8]) -> Option<(&'static str, &'static str)> {
    let tokens = Look::NumPy.advice();
    match &*name.extension {
        _ if looks::content(head).is_empty() => None,
        "npy" => Some(("tokens with no NumPy header", tokens)),
        "bin" if path.with_extension("idx").exists() => Some(("Megatron's tokens", tokens)),
        "json" if b"[{".contains(&looks::content(head)[0]) => Some(("JSON", Look::Json.advice())),
        "parquet" => Some(("Parquet", Look::Foreign("").advice())),
        "arrow" => Some(("Arrow", Look::Foreign("").advice())),
        "br" => Some(("Brotli", "decompress it first")),
        "lzma" => Some(("LZMA", "decompress it first")),
        _ => None,
    }
}
