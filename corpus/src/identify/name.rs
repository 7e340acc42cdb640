//! What a file's name says of it.

use std::path::Path;

use super::sniff::Content;
use crate::{codec::Codec, kind::Format};

/// A file of such a name is always read so, and is an error if it holds something else.
const SURE: [(Format, &[&str]); 10] = [
    (Format::Arrow, &["arrow", "arrows", "feather"]),
    (Format::Csv, &["csv"]),
    (Format::Tsv, &["tsv"]),
    (Format::Wet, &["wet"]),
    (Format::Fasta, &["fa", "fasta", "fas", "fna", "faa", "ffn", "frn", "mfa"]),
    (Format::Fastq, &["fq", "fastq"]),
    (Format::Jsonl, &["jsonl", "ndjson"]),
    (Format::Parquet, &["parquet"]),
    (Format::Tokens(2), &["u16"]),
    (Format::Tokens(4), &["u32"]),
];

#[rustfmt::skip]
const LIKELY_FASTA: &[&str] = &[
    "fsa", "fsa_nt", "fsa_aa", "fst", "fast", "fnn", "ffa", "mpfa", "mfasta", "afa", "afasta",
    "a2m", "a3m", "aln", "seq", "pep", "prot", "aa", "nt", "nuc", "dna", "rna", "cds", "cdna",
    "contig", "contigs", "scaffolds", "masked",
];

/// A file of such a name is read so only if its content agrees.
const LIKELY: [(Content, &[&str]); 5] = [
    (Content::Fasta, LIKELY_FASTA),
    (Content::Fastq, &["fnq", "fastqsanger", "sanfastq"]),
    (Content::JsonLines, &["json", "jsonlines", "ldjson", "jl"]),
    (Content::NumPy, &["npy"]),
    (Content::LlmC, &["bin"]),
];

/// Extensions count in any letter case.
pub struct FileName {
    /// The last extension, if that is a codec's.
    pub compression: Option<String>,
    pub codec: Option<Codec>,
    /// The one before that, or else the last.
    pub extension: String,
}

impl FileName {
    pub fn of(path: &Path) -> Self {
        let name = lowercase_file_name(path);
        let mut extensions: Vec<_> = name.split('.').skip(1).collect();
        let codec = extensions.last().and_then(|last| codec_of_extension(last));
        let compression = if codec.is_some() { extensions.pop().map(String::from) } else { None };
        let extension = extensions.pop().unwrap_or_default().into();
        Self { compression, codec, extension }
    }

    pub fn sure(&self) -> Option<Format> {
        self.look_up(&SURE)
    }

    pub(crate) fn likely(&self) -> Option<Content> {
        self.look_up(&LIKELY)
    }

    fn look_up<T: Copy>(&self, table: &[(T, &[&str])]) -> Option<T> {
        let row = table.iter().find(|(_, extensions)| extensions.contains(&&*self.extension));
        row.map(|&(meaning, _)| meaning)
    }
}

pub fn lowercase_file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

fn codec_of_extension(extension: &str) -> Option<Codec> {
    match extension {
        "gz" | "gzip" | "bgz" | "bgzf" => Some(Codec::Gzip),
        "zst" | "zstd" => Some(Codec::Zstd),
        "xz" => Some(Codec::Xz),
        "bz2" => Some(Codec::Bzip2),
        _ => None,
    }
}
