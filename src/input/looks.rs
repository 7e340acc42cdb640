//! What a file's first bytes say of it.

use std::fmt;

use super::{Codec, Format, header::Container, parse::is_letter};

pub const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Things that must be unpacked or converted first: a name, an offset, and the bytes there.
const FOREIGN: [(&str, usize, &[u8]); 16] = [
    ("a zip archive", 0, b"PK\x03\x04"),
    ("a zip archive", 0, b"PK\x05\x06"),
    ("a zip archive", 0, b"PK\x07\x08"),
    ("lz4", 0, b"\x04\x22\x4D\x18"),
    ("lz4", 0, b"\x02\x21\x4C\x18"),
    ("a 7z archive", 0, b"7z\xBC\xAF\x27\x1C"),
    ("a RAR archive", 0, b"Rar!\x1A\x07"),
    ("a tar archive", 257, b"ustar\0"),
    ("a tar archive", 257, b"ustar  \0"),
    ("lzip", 0, b"LZIP\x01"),
    ("the output of compress", 0, b"\x1F\x9D\x90"),
    ("Parquet", 0, b"PAR1\x15"),
    ("Arrow", 0, b"ARROW1\0\0"),
    ("BAM", 0, b"BAM\x01"),
    ("CRAM", 0, b"CRAM\x03"),
    ("a 2bit genome", 0, b"\x43\x27\x41\x1A"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Look {
    Fasta,
    Fastq,
    JsonLines,
    /// That is not an object on each line.
    Json,
    NumPy,
    LlmC,
    Compressed(Codec),
    Foreign(&'static str),
    LfsPointer,
    Utf16,
}

impl Look {
    /// Only what plain text is unlikely to resemble.
    pub fn of(head: &[u8]) -> Option<Self> {
        let foreign = FOREIGN.iter().find(|(_, offset, magic)| {
            head.get(*offset..).is_some_and(|rest| rest.starts_with(magic))
        });
        if let Some(codec) = Codec::sniff(head) {
            Some(Self::Compressed(codec))
        } else if let Some(container) = Container::sniff(head) {
            Some(if container == Container::NumPy { Self::NumPy } else { Self::LlmC })
        } else if let Some((name, ..)) = foreign {
            Some(Self::Foreign(name))
        } else if head.starts_with(b"version https://git-lfs.github.com/spec/") {
            Some(Self::LfsPointer)
        } else if is_utf16(head) {
            Some(Self::Utf16)
        } else {
            sequences(head).or_else(|| json(head))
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
            Self::NumPy | Self::LlmC => "give --input-format u16 or u32",
            Self::Compressed(_) => "decompress it first",
            Self::Foreign(_) => "unpack or convert it first",
            Self::LfsPointer => "fetch the file itself with git lfs pull",
            Self::Utf16 => "convert it to UTF-8",
        }
    }
}

impl fmt::Display for Look {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Fasta => "FASTA",
            Self::Fastq => "FASTQ",
            Self::JsonLines => "JSON Lines",
            Self::Json => "JSON",
            Self::NumPy => "a NumPy file",
            Self::LlmC => "a shard of llm.c",
            Self::Compressed(codec) => return codec.fmt(f),
            Self::Foreign(name) => name,
            Self::LfsPointer => "a Git LFS pointer",
            Self::Utf16 => "UTF-16",
        })
    }
}

/// What follows a byte-order mark and blank space.
pub fn content(head: &[u8]) -> &[u8] {
    head.strip_prefix(BYTE_ORDER_MARK).unwrap_or(head).trim_ascii_start()
}

/// The lines that are neither blank nor comments of FASTA.
pub fn sequence_lines(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = content(head).split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
    lines.filter(|line| line.first().is_some_and(|first| !b";#".contains(first)))
}

fn is_printable(byte: &u8) -> bool {
    byte.is_ascii_graphic() || byte.is_ascii_whitespace()
}

/// Whether there is so much printable ASCII and nothing else that it cannot well be tokens.
pub fn is_ascii_text(head: &[u8]) -> bool {
    const CONVINCING: usize = 64;
    head.len() >= CONVINCING && head.iter().all(is_printable)
}

fn is_utf16(head: &[u8]) -> bool {
    let Some(units) = head.first_chunk::<16>().map(|start| start.as_chunks::<2>().0) else {
        return false;
    };
    let is_ascii =
        |low: usize| units.iter().all(|unit| is_printable(&unit[low]) && unit[1 - low] == 0);
    matches!(units[0], [0xFF, 0xFE] | [0xFE, 0xFF]) || is_ascii(0) || is_ascii(1)
}

/// A header, and then a line that is one word of letters.
fn sequences(head: &[u8]) -> Option<Look> {
    let mut lines = sequence_lines(head);
    let (look, second) = match lines.next()?[0] {
        b'>' => (Look::Fasta, lines.find(|line| line[0] != b'>')?),
        b'@' => (Look::Fastq, lines.next()?),
        _ => return None,
    };
    second.iter().copied().all(is_letter).then_some(look)
}

fn json(head: &[u8]) -> Option<Look> {
    let text = content(head);
    let (first, rest) = text.split_first()?;
    match (first, rest.trim_ascii_start().first()?) {
        (b'{', b'"' | b'}') => {
            let first_line = memchr::memchr(b'\n', text).map(|end| text[..end].trim_ascii_end());
            let whole = first_line.is_none_or(|line| line.ends_with(b"}"));
            Some(if whole { Look::JsonLines } else { Look::Json })
        }
        (b'[', b'{' | b'"') => Some(Look::Json),
        _ => None,
    }
}
