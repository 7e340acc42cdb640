//! What a file's name says of it.

use std::path::Path;

use super::{Codec, Format, Rules, looks::Look};

/// A file of such a name is always read so, and is an error if it holds something else.
const SURE: [(Format, &[&str]); 5] = [
    (Format::Fasta, &["fa", "fasta", "fas", "fna", "faa", "ffn", "frn", "mfa"]),
    (Format::Fastq, &["fq", "fastq"]),
    (Format::Jsonl, &["jsonl", "ndjson"]),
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
const LIKELY: [(Look, &[&str]); 5] = [
    (Look::Fasta, LIKELY_FASTA),
    (Look::Fastq, &["fnq", "fastqsanger", "sanfastq"]),
    (Look::JsonLines, &["json", "jsonlines", "ldjson", "jl"]),
    (Look::NumPy, &["npy"]),
    (Look::LlmC, &["bin"]),
];

/// Extensions count in any letter case.
pub struct Name {
    /// The last extension, if that is a codec's.
    pub compression: Option<String>,
    pub codec: Option<Codec>,
    /// The one before that, or else the last.
    pub extension: String,
}

impl Name {
    pub fn of(path: &Path, rules: Rules) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let mut extensions = name.split('.').skip(1).collect::<Vec<_>>();
        let codec = extensions.last().and_then(|last| match *last {
            "gz" | "bgz" => Some(Codec::Gzip),
            "bgzf" | "gzip" if rules > Rules::V1 => Some(Codec::Gzip),
            "zst" | "zstd" => Some(Codec::Zstd),
            "xz" => Some(Codec::Xz),
            "bz2" => Some(Codec::Bzip2),
            _ => None,
        });
        let compression = codec.and_then(|_| extensions.pop()).map(String::from);
        Self { compression, codec, extension: extensions.pop().unwrap_or_default().into() }
    }

    pub fn sure(&self) -> Option<Format> {
        self.look_up(&SURE)
    }

    pub(super) fn likely(&self) -> Option<Look> {
        self.look_up(&LIKELY)
    }

    fn look_up<T: Copy>(&self, table: &[(T, &[&str])]) -> Option<T> {
        let row = table.iter().find(|(_, extensions)| extensions.contains(&&*self.extension));
        row.map(|&(meaning, _)| meaning)
    }
}
