//! What kind of file an input is, by its name and the flags.

use std::path::Path;

use serde::{Deserialize, Serialize};

/// How an input's bytes become text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum InputFormat {
    /// By the extension, under `.gz`, `.zst`, `.xz` or `.bz2`; or else raw.
    #[default]
    Auto,
    /// The bytes as they are, never decompressed.
    Raw,
    /// Each record's sequence is a document.
    Fasta,
    /// Each read's sequence is a document.
    Fastq,
    /// One field of each line's JSON object is a document.
    Jsonl,
    /// Each line is a document.
    Lines,
    /// Little-endian tokens of 16 bits.
    U16,
    /// Little-endian tokens of 32 bits.
    U32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
}

impl Codec {
    /// By a file's first bytes.
    pub fn sniff(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, 8, ..] => Some(Self::Gzip),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..] => Some(Self::Bzip2),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        ["gzip", "zstd", "xz", "bzip2"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    /// Never `Auto`, and `Raw` for tokens.
    pub format: InputFormat,
    /// What the name says. Documents are also decompressed if their first bytes say so.
    pub codec: Option<Codec>,
    /// Of a symbol.
    pub bytes: usize,
}

impl Kind {
    pub const RAW: Self = Self { format: InputFormat::Raw, codec: None, bytes: 1 };

    pub fn of(path: &Path, asked: InputFormat) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let mut extensions =
            name.split_once('.').map_or("", |(_, rest)| rest).rsplit('.').peekable();
        let codec = extensions.peek().and_then(|extension| match *extension {
            "gz" | "bgz" => Some(Codec::Gzip),
            "zst" | "zstd" => Some(Codec::Zstd),
            "xz" => Some(Codec::Xz),
            "bz2" => Some(Codec::Bzip2),
            _ => None,
        });
        let format = match (asked, extensions.nth(codec.is_some().into()).unwrap_or("")) {
            (InputFormat::Raw, _) => return Self::RAW,
            (InputFormat::U16, _) | (InputFormat::Auto, "u16") => {
                return Self { codec, bytes: 2, ..Self::RAW };
            }
            (InputFormat::U32, _) | (InputFormat::Auto, "u32") => {
                return Self { codec, bytes: 4, ..Self::RAW };
            }
            (InputFormat::Auto, "fa" | "fasta" | "fas" | "fna" | "faa" | "ffn" | "frn" | "mfa") => {
                InputFormat::Fasta
            }
            (InputFormat::Auto, "fq" | "fastq") => InputFormat::Fastq,
            (InputFormat::Auto, "jsonl" | "ndjson") => InputFormat::Jsonl,
            (InputFormat::Auto, _) => InputFormat::Raw,
            (asked, _) => asked,
        };
        Self { format, codec, bytes: 1 }
    }

    /// Whether the file's bytes are the text's.
    pub fn is_plain(self) -> bool {
        self.format == InputFormat::Raw && self.codec.is_none()
    }

    /// What follows each document. UTF-8 never holds the byte FF.
    pub fn separator(self) -> Option<u8> {
        match self.format {
            InputFormat::Raw => None,
            InputFormat::Jsonl => Some(0xFF),
            _ => Some(b'\n'),
        }
    }

    pub fn holds_sequences(self) -> bool {
        matches!(self.format, InputFormat::Fasta | InputFormat::Fastq)
    }
}

/// A warning for a file that is taken as raw only because of its name, but begins like something else.
pub fn disguise(path: &Path, head: &[u8]) -> Option<String> {
    let second_line = || head.split(|&byte| byte == b'\n').nth(1).map(<[u8]>::trim_ascii_end);
    let letters = || {
        second_line()
            .is_some_and(|line| !line.is_empty() && line.iter().all(u8::is_ascii_alphabetic))
    };
    let looks = match (Codec::sniff(head), head.first()) {
        (Some(codec), _) => codec.name(),
        (_, Some(b'>')) if letters() => "FASTA",
        (_, Some(b'@')) if letters() => "FASTQ",
        _ => return None,
    };
    let path = path.display();
    Some(format!(
        "{path} looks like {looks}, but is read as raw bytes; say what it holds with --input-format"
    ))
}
