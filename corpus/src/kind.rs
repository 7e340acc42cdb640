//! What an input is read as.

use std::fmt;

use serde::{Deserialize, Serialize};
pub use sufflux_em::symbols::{all_ones, all_ones_bytes};

use super::{codec::Codec, header::Container};

pub const NOT_IN_UTF8: u8 = 0xFF;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Raw,
    Fasta,
    Fastq,
    Jsonl,
    Lines,
    /// Bare tokens. The number, here and below, is the bytes of a token in the text.
    Tokens(usize),
    Parquet,
    /// Each file is one document.
    Files,
    /// Tokens whose documents are bounded by Megatron's `.idx`.
    Megatron(usize),
    /// Tokens whose documents are bounded by a table of datatrove or Dolma.
    Bounded(usize),
    Arrow,
    Csv,
    Tsv,
    /// An array of objects.
    Json,
    Wet,
}

impl Format {
    pub fn symbol_bytes(self) -> usize {
        match self {
            Self::Tokens(bytes) | Self::Megatron(bytes) | Self::Bounded(bytes) => bytes,
            _ => 1,
        }
    }

    pub fn holds_sequences(self) -> bool {
        matches!(self, Self::Fasta | Self::Fastq)
    }

    pub(super) fn holds_tokens(self) -> bool {
        matches!(self, Self::Tokens(_))
    }

    /// Whether its records have named fields, among which `--field` chooses the text.
    pub fn has_fields(self) -> bool {
        self.is_columnar() || matches!(self, Self::Jsonl | Self::Json | Self::Csv | Self::Tsv)
    }

    /// Whether a table says where its documents are, so that they are looked up and not found by
    /// parsing.
    pub fn has_table(self) -> bool {
        self.is_columnar() || matches!(self, Self::Megatron(_) | Self::Bounded(_))
    }

    /// Whether the module [`tables`](crate::tables) reads and writes it.
    pub fn is_columnar(self) -> bool {
        matches!(self, Self::Parquet | Self::Arrow)
    }

    /// Whether the file has a syntax, which a parser takes apart.
    pub fn has_records(self) -> bool {
        !matches!(self, Self::Raw | Self::Tokens(_))
    }

    /// Whether inputs of the two formats can be one text, if their symbols and separators agree.
    pub fn joins(self, other: Self) -> bool {
        self == other
            || self.holds_sequences() && other.holds_sequences()
            || self.has_fields() && other.has_fields()
            || [self, other]
                .iter()
                .all(|format| matches!(format, Self::Tokens(_) | Self::Bounded(_)))
    }

    /// The symbol that follows each document in the text, given the `token` of `--separator`.
    pub fn separator(self, token: Option<u32>) -> Option<u32> {
        match self {
            Self::Raw => None,
            Self::Tokens(_) => token,
            Self::Megatron(bytes) => Some(all_ones(bytes)),
            Self::Bounded(bytes) => token.or(Some(all_ones(bytes))),
            Self::Fasta | Self::Fastq | Self::Lines => Some(b'\n'.into()),
            _ => Some(NOT_IN_UTF8.into()),
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Raw => f.write_str("raw bytes"),
            Self::Fasta => f.write_str("FASTA"),
            Self::Fastq => f.write_str("FASTQ"),
            Self::Jsonl => f.write_str("JSON Lines"),
            Self::Lines => f.write_str("lines"),
            Self::Tokens(bytes) => write!(f, "{}-bit tokens", 8 * bytes),
            Self::Parquet => f.write_str("Parquet"),
            Self::Arrow => f.write_str("Arrow"),
            Self::Csv => f.write_str("CSV"),
            Self::Tsv => f.write_str("TSV"),
            Self::Json => f.write_str("a JSON array"),
            Self::Wet => f.write_str("WET"),
            Self::Files => f.write_str("whole files"),
            Self::Bounded(bytes) => write!(f, "{}-bit tokens with a table of documents", 8 * bytes),
            Self::Megatron(bytes) => write!(f, "Megatron's {}-bit tokens", 8 * bytes),
        }
    }
}

/// A format, with the compression and the header that are around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Kind {
    pub format: Format,
    pub codec: Option<Codec>,
    /// The kind of header before the tokens, if there is one.
    pub container: Option<Container>,
    /// If the records' field is a list of token ids: the bytes of a symbol in the text.
    #[serde(default)]
    pub id_bytes: Option<usize>,
}

impl Kind {
    pub const RAW: Self =
        Self { format: Format::Raw, codec: None, container: None, id_bytes: None };

    /// The bytes of a symbol in the text.
    pub fn symbol_bytes(self) -> usize {
        self.id_bytes.unwrap_or(self.format.symbol_bytes())
    }

    /// The symbol that follows each document, given the `token` of `--separator`.
    pub fn separator(self, token: Option<u32>) -> Option<u32> {
        self.id_bytes.map(all_ones).or(self.format.separator(token))
    }

    /// Whether the file's bytes are the text's.
    pub fn is_plain(self) -> bool {
        !self.format.has_records() && self.codec.is_none() && self.container.is_none()
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.format)?;
        if let Some(bytes) = self.id_bytes {
            write!(f, " of {}-bit tokens", 8 * bytes)?;
        }
        if let Some(container) = self.container {
            write!(f, " after {container}'s header")?;
        }
        if let Some(codec) = self.codec {
            write!(f, " in {codec}")?;
        }
        Ok(())
    }
}
