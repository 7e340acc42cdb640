//! What an input is read as.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{codec::Codec, header::Container};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Raw,
    Fasta,
    Fastq,
    Jsonl,
    Lines,
    /// Of so many bytes each in the text.
    Tokens(usize),
}

impl Format {
    pub fn symbol_bytes(self) -> usize {
        if let Self::Tokens(bytes) = self { bytes } else { 1 }
    }

    pub fn holds_sequences(self) -> bool {
        matches!(self, Self::Fasta | Self::Fastq)
    }

    pub(super) fn holds_tokens(self) -> bool {
        matches!(self, Self::Tokens(_))
    }

    /// Whether the file has a syntax, which a parser takes apart.
    pub fn has_records(self) -> bool {
        !matches!(self, Self::Raw | Self::Tokens(_))
    }

    /// Whether inputs of the two can be one text.
    pub fn joins(self, other: Self) -> bool {
        self == other || self.holds_sequences() && other.holds_sequences()
    }

    /// What follows each document, given the value of `--separator`. UTF-8 never holds the byte FF.
    pub fn separator(self, token: Option<u32>) -> Option<u32> {
        match self {
            Self::Raw => None,
            Self::Tokens(_) => token,
            Self::Jsonl => Some(0xFF),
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
