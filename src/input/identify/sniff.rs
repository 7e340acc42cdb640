//! What a file's first bytes say of it.

use std::fmt;

use crate::input::{
    codec::Codec,
    header::Container,
    kind::Format,
    parse::{is_letter, trim_head},
};

/// The decoded bytes that a decision rests on: a few lines, and any magic number.
pub const HEAD_BYTES: usize = 4096;
/// How far to look for the end of a first line, or of a first compressed block.
pub const LONG_HEAD_BYTES: usize = 1 << 20;
/// A few tokens may be printable ASCII by chance, but hardly so many bytes of them.
const MIN_ASCII_BYTES: usize = 64;
/// Eight characters, so that a stray zero byte or two do not make a text UTF-16.
const UTF16_BYTES: usize = 16;

/// The magic number, and the first byte of a page's header.
const PARQUET_START: &[u8] = b"PAR1\x15";

pub const TOKENS_ADVICE: &str = "give --input-format u16 or u32";
pub const DECOMPRESS_ADVICE: &str = "decompress it first";
pub const CONVERT_ADVICE: &str = "unpack or convert it first";

/// The magic number of a format.
struct Magic {
    name: &'static str,
    offset: usize,
    bytes: &'static [u8],
}

/// Formats that must be unpacked or converted first.
const UNSUPPORTED: [Magic; 15] = [
    Magic { name: "a zip archive", offset: 0, bytes: b"PK\x03\x04" },
    Magic { name: "a zip archive", offset: 0, bytes: b"PK\x05\x06" },
    Magic { name: "a zip archive", offset: 0, bytes: b"PK\x07\x08" },
    Magic { name: "lz4", offset: 0, bytes: b"\x04\x22\x4D\x18" },
    Magic { name: "lz4", offset: 0, bytes: b"\x02\x21\x4C\x18" },
    Magic { name: "a 7z archive", offset: 0, bytes: b"7z\xBC\xAF\x27\x1C" },
    Magic { name: "a RAR archive", offset: 0, bytes: b"Rar!\x1A\x07" },
    Magic { name: "a tar archive", offset: 257, bytes: b"ustar\0" },
    Magic { name: "a tar archive", offset: 257, bytes: b"ustar  \0" },
    Magic { name: "lzip", offset: 0, bytes: b"LZIP\x01" },
    Magic { name: "the output of compress", offset: 0, bytes: b"\x1F\x9D\x90" },
    Magic { name: "Arrow", offset: 0, bytes: b"ARROW1\0\0" },
    Magic { name: "BAM", offset: 0, bytes: b"BAM\x01" },
    Magic { name: "CRAM", offset: 0, bytes: b"CRAM\x03" },
    Magic { name: "a 2bit genome", offset: 0, bytes: b"\x43\x27\x41\x1A" },
];

/// What an input looks like, whatever it is read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Fasta,
    Fastq,
    JsonLines,
    /// JSON that is not an object on each line.
    Json,
    NumPy,
    LlmC,
    Parquet,
    Compressed(Codec),
    Unsupported(&'static str),
    LfsPointer,
    Utf16,
}

impl Content {
    /// Only what plain text is unlikely to resemble.
    pub fn sniff(head: &[u8]) -> Option<Self> {
        if let Some(codec) = Codec::sniff(head) {
            Some(Self::Compressed(codec))
        } else if let Some(container) = Container::sniff(head) {
            Some(if container == Container::NumPy { Self::NumPy } else { Self::LlmC })
        } else if head.starts_with(PARQUET_START) {
            Some(Self::Parquet)
        } else if let Some(name) = sniff_unsupported(head) {
            Some(Self::Unsupported(name))
        } else if head.starts_with(b"version https://git-lfs.github.com/spec/") {
            Some(Self::LfsPointer)
        } else if is_utf16(head) {
            Some(Self::Utf16)
        } else {
            sniff_sequences(head).or_else(|| sniff_json(head))
        }
    }

    /// The format that reads it.
    pub fn format(self) -> Option<Format> {
        match self {
            Self::Fasta => Some(Format::Fasta),
            Self::Fastq => Some(Format::Fastq),
            Self::JsonLines => Some(Format::Jsonl),
            _ => None,
        }
    }

    /// Whether it is the text itself, which a user may well want as lines.
    pub fn is_text(self) -> bool {
        self.format().is_some() || self == Self::Json
    }

    /// What to do about a file that looks so.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Fasta => "give --input-format fasta",
            Self::Fastq => "give --input-format fastq",
            Self::JsonLines => "give --input-format jsonl",
            Self::Json => "put an object on each line and give --input-format jsonl",
            Self::NumPy | Self::LlmC => TOKENS_ADVICE,
            Self::Parquet => "give --input-format parquet",
            Self::Compressed(_) => DECOMPRESS_ADVICE,
            Self::Unsupported(_) => CONVERT_ADVICE,
            Self::LfsPointer => "fetch the file itself with git lfs pull",
            Self::Utf16 => "convert it to UTF-8",
        }
    }
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Fasta => "FASTA",
            Self::Fastq => "FASTQ",
            Self::JsonLines => "JSON Lines",
            Self::Json => "JSON",
            Self::NumPy => "a NumPy file",
            Self::LlmC => "a shard of llm.c",
            Self::Parquet => "Parquet",
            Self::Compressed(codec) => return codec.fmt(f),
            Self::Unsupported(name) => name,
            Self::LfsPointer => "a Git LFS pointer",
            Self::Utf16 => "UTF-16",
        })
    }
}

/// The start of the second line that is not blank.
pub fn second_line(head: &[u8]) -> Option<&[u8]> {
    let text = trim_head(head);
    let first_line_end = memchr::memchr2(b'\n', b'\r', text)?;
    let rest = text[first_line_end..].trim_ascii_start();
    if rest.is_empty() { None } else { Some(rest) }
}

/// The lines that are neither blank nor comments of FASTA.
pub fn sequence_lines(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = trim_head(head).split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
    lines.filter(|line| line.first().is_some_and(|first| !b";#".contains(first)))
}

fn is_printable(byte: &u8) -> bool {
    byte.is_ascii_graphic() || byte.is_ascii_whitespace()
}

/// Whether there is so much printable ASCII and nothing else that it cannot well be tokens.
pub fn is_ascii_text(head: &[u8]) -> bool {
    head.len() >= MIN_ASCII_BYTES && head.iter().all(is_printable)
}

fn is_utf16(head: &[u8]) -> bool {
    let Some(start) = head.first_chunk::<UTF16_BYTES>() else { return false };
    let (units, _) = start.as_chunks::<2>();
    let has_byte_order_mark = matches!(units[0], [0xFF, 0xFE] | [0xFE, 0xFF]);
    let is_little_endian_ascii = units.iter().all(|[low, high]| is_printable(low) && *high == 0);
    let is_big_endian_ascii = units.iter().all(|[high, low]| is_printable(low) && *high == 0);
    has_byte_order_mark || is_little_endian_ascii || is_big_endian_ascii
}

fn sniff_unsupported(head: &[u8]) -> Option<&'static str> {
    let is_there =
        |magic: &&Magic| head.get(magic.offset..).is_some_and(|rest| rest.starts_with(magic.bytes));
    UNSUPPORTED.iter().find(is_there).map(|magic| magic.name)
}

/// A header, and then a line that is one word of letters.
fn sniff_sequences(head: &[u8]) -> Option<Content> {
    let is_sequence = |line: &[u8]| line.iter().copied().all(is_letter);
    let mut lines = sequence_lines(head);
    match lines.next()?[0] {
        b'>' => is_sequence(lines.find(|line| line[0] != b'>')?).then_some(Content::Fasta),
        b'@' => is_sequence(lines.next()?).then_some(Content::Fastq),
        _ => None,
    }
}

fn sniff_json(head: &[u8]) -> Option<Content> {
    let text = trim_head(head);
    let (first, rest) = text.split_first()?;
    match (first, rest.trim_ascii_start().first()?) {
        (b'{', b'"' | b'}') => {
            let first_line = memchr::memchr(b'\n', text).map(|end| text[..end].trim_ascii_end());
            let is_one_line = first_line.is_none_or(|line| line.ends_with(b"}"));
            Some(if is_one_line { Content::JsonLines } else { Content::Json })
        }
        (b'[', b'{' | b'"') => Some(Content::Json),
        _ => None,
    }
}
