//! What an input is read as.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{codec::Codec, header::Container};

pub const NOT_IN_UTF8: u8 = 0xFF;

/// The greatest token of so many bytes.
pub fn all_ones(bytes: usize) -> u32 {
    u32::MAX >> (32 - 8 * bytes)
}

/// That token as a text has it.
pub fn all_ones_bytes(bytes: usize) -> &'static [u8] {
    &[0xFF; size_of::<u32>()][..bytes]
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Raw,
    Fasta,
    Fastq,
    Jsonl,
    Lines,
    /// Of so many bytes each in the text.
    Tokens(usize),
    Parquet,
    /// Each file is one document.
    Files,
    /// Tokens likewise, whose documents a second file bounds.
    Megatron(usize),
}

impl Format {
    pub fn symbol_bytes(self) -> usize {
        if let Self::Tokens(bytes) | Self::Megatron(bytes) = self { bytes } else { 1 }
    }

    pub fn holds_sequences(self) -> bool {
        matches!(self, Self::Fasta | Self::Fastq)
    }

    pub(super) fn holds_tokens(self) -> bool {
        matches!(self, Self::Tokens(_))
    }

    /// Whether its records have fields, of which one is the text.
    pub fn has_fields(self) -> bool {
        matches!(self, Self::Jsonl | Self::Parquet)
    }

    /// Whether a table says where its documents are, so that it is not read from start to end.
    pub fn has_table(self) -> bool {
        matches!(self, Self::Parquet | Self::Megatron(_))
    }

    /// Whether the file has a syntax, which a parser takes apart.
    pub fn has_records(self) -> bool {
        !matches!(self, Self::Raw | Self::Tokens(_))
    }

    /// Whether inputs of the two can be one text.
    pub fn joins(self, other: Self) -> bool {
        self == other
            || self.holds_sequences() && other.holds_sequences()
            || self.has_fields() && other.has_fields()
    }

    /// What follows each document, given the value of `--separator`.
    pub fn separator(self, token: Option<u32>) -> Option<u32> {
        match self {
            Self::Raw => None,
            Self::Tokens(_) => token,
            Self::Megatron(bytes) => Some(all_ones(bytes)),
            Self::Jsonl | Self::Parquet | Self::Files => Some(NOT_IN_UTF8.into()),
            Self::Fasta | Self::Fastq | Self::Lines => Some(b'\n'.into()),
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
            Self::Files => f.write_str("whole files"),
            Self::Megatron(bytes) => write!(f, "Megatron's {}-bit tokens", 8 * bytes),
        }
    }
}

/// A format, with the compression and the header that are around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Kind {
    pub format: Format,
    pub codec: Option<Codec>,
    /// Whose header stands before the tokens.
    pub container: Option<Container>,
}

impl Kind {
    pub const RAW: Self = Self { format: Format::Raw, codec: None, container: None };

    /// Whether the file's bytes are the text's.
    pub fn is_plain(self) -> bool {
        !self.format.has_records() && self.codec.is_none() && self.container.is_none()
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.format)?;
        if let Some(container) = self.container {
            write!(f, " after {container}'s header")?;
        }
        if let Some(codec) = self.codec {
            write!(f, " in {codec}")?;
        }
        Ok(())
    }
}
