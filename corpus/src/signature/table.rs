//! The one table of formats: their extensions, their magic numbers, and what to do about a file that
//! looks like one but is not read as it.

use std::{fmt, path::Path};

use sufflux_em::symbols::NUMPY_MAGIC;

use crate::{codec::Codec, kind::Format, reading::Rules};

const AS_TOKENS: &str = "give --input-format u16 or u32";
const DECOMPRESS: &str = "decompress it first";
const UNPACK: &str = "unpack it first";
const CONVERT: &str = "convert it to JSON Lines or Parquet";
const TO_FASTA: &str = "convert it to FASTA or FASTQ";
const GIVE_INPUTS: &str = "give the inputs that it was built from";

/// A type of file that sufflux can recognise, whether or not it can read it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileType {
    name: &'static str,
    pub advice: &'static str,
    /// The format that reads it, if sufflux has one.
    pub format: Option<Format>,
    /// Whether its lines are text, which a user may well want as `lines`.
    pub is_text: bool,
    /// The extensions that settle the type: a file with one of them is of this type, or else is an
    /// error.
    sure: &'static [&'static str],
    /// The extensions that suggest the type: a file with one of them is of this type if its first
    /// bytes agree.
    likely: &'static [&'static str],
    magics: &'static [&'static [u8]],
}

impl FileType {
    const fn new(name: &'static str, advice: &'static str) -> Self {
        Self { name, advice, format: None, is_text: false, sure: &[], likely: &[], magics: &[] }
    }

    const fn read_as(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    const fn text(self) -> Self {
        Self { is_text: true, ..self }
    }

    const fn sure(self, sure: &'static [&'static str]) -> Self {
        Self { sure, ..self }
    }

    const fn likely(self, likely: &'static [&'static str]) -> Self {
        Self { likely, ..self }
    }

    const fn magic(self, magics: &'static [&'static [u8]]) -> Self {
        Self { magics, ..self }
    }

    /// The type of a file that is compressed with `codec`, though its name does not say so.
    pub fn compressed(codec: Codec) -> Self {
        Self::new(
            codec.name(),
            "give it that extension, or give the --input-format of what it holds",
        )
    }

    pub fn by_magic(head: &[u8]) -> Option<Self> {
        let has_magic = |row: &&Self| row.magics.iter().any(|magic| head.starts_with(magic));
        TABLE.iter().find(has_magic).copied()
    }

    /// The format that reads this type under `rules`. The earlier rules took the newer formats for
    /// raw bytes.
    pub fn format_under(self, rules: Rules) -> Option<Format> {
        use Format::{Arrow, Csv, Json, Tsv, Wet};
        let is_later = |format: &Format| matches!(format, Arrow | Csv | Tsv | Json | Wet);
        self.format.filter(|format| rules >= Rules::V4 || !is_later(format))
    }
}

impl fmt::Display for FileType {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// The rows that [`sniff`](super::sniff) finds by more than a magic number.
#[rustfmt::skip]
pub mod rows {
    use super::*;

    pub const FASTA: FileType = FileType::new("FASTA", "give --input-format fasta").read_as(Format::Fasta).text()
        .sure(&["fa", "fasta", "fas", "fna", "faa", "ffn", "frn", "mfa"])
        .likely(&[
            "fsa", "fsa_nt", "fsa_aa", "fst", "fast", "fnn", "ffa", "mpfa", "mfasta", "afa", "afasta", "a2m", "a3m", "aln",
            "seq", "pep", "prot", "aa", "nt", "nuc", "dna", "rna", "cds", "cdna", "contig", "contigs", "scaffolds", "masked",
        ]);
    pub const FASTQ: FileType = FileType::new("FASTQ", "give --input-format fastq").read_as(Format::Fastq).text()
        .sure(&["fq", "fastq"]).likely(&["fnq", "fastqsanger", "sanfastq"]);
    pub const JSON_LINES: FileType = FileType::new("JSON Lines", "give --input-format jsonl").read_as(Format::Jsonl).text()
        .sure(&["jsonl", "ndjson"]).likely(&["json", "jsonlines", "ldjson", "jl"]);
    pub const JSON_ARRAY: FileType = FileType::new("a JSON array", "give --input-format json").read_as(Format::Json).text()
        .likely(&["json"]);
    pub const OTHER_JSON: FileType = FileType::new("JSON", "make it an array of objects, or an object on each line").text();
    pub const CSV: FileType = FileType::new("a table of CSV or TSV", "give --input-format csv or tsv").read_as(Format::Csv).text()
        .sure(&["csv"]);
    pub const ARROW: FileType = FileType::new("Arrow", "give --input-format arrow").read_as(Format::Arrow)
        .sure(&["arrow", "arrows", "feather"]).magic(&[b"ARROW1\0\0"]);
    pub const NUMPY: FileType = FileType::new("a NumPy file", AS_TOKENS).likely(&["npy"]).magic(&[NUMPY_MAGIC]);
    pub const LLM_C: FileType = FileType::new("a shard of llm.c", AS_TOKENS).likely(&["bin"]);
    pub const MEGATRON: FileType = FileType::new("Megatron's tokens", AS_TOKENS);
    pub const INDEX: FileType = FileType::new("a file of an index", GIVE_INPUTS)
        .sure(&["sa5", "lcp5"]).magic(&[b"SUFFDOCS", b"SUFFSRCS", b"RLD\x03"]);
    pub const TAR: FileType = FileType::new("a tar archive", UNPACK);
    pub const UTF_16: FileType = FileType::new("UTF-16", "convert it to UTF-8");
    pub const TEXT: FileType = FileType::new("text", "see that it belongs among them");
}

/// The types that a name or a magic number shows. A file of a row with no format is refused: it
/// holds documents or tokens, or is compressed or an index, so its bytes are not the text that the
/// user means.
#[rustfmt::skip]
const TABLE: &[FileType] = &[
    rows::FASTA, rows::FASTQ, rows::JSON_LINES, rows::JSON_ARRAY, rows::CSV, rows::ARROW, rows::NUMPY, rows::LLM_C, rows::INDEX,
    rows::CSV.read_as(Format::Tsv).sure(&["tsv"]),
    // The magic number, and the first byte of a page's header.
    FileType::new("Parquet", "give --input-format parquet").read_as(Format::Parquet).sure(&["parquet"]).magic(&[b"PAR1\x15"]),
    FileType::new("WARC or WET", "give --input-format wet").read_as(Format::Wet).text().sure(&["wet"]).magic(&[b"WARC/1.", b"WARC/0."]),
    FileType::new("tokens", AS_TOKENS).read_as(Format::Tokens(2)).sure(&["u16"]),
    FileType::new("tokens", AS_TOKENS).read_as(Format::Tokens(4)).sure(&["u32"]),

    FileType::new("WARC", "extract its texts as WET").text().sure(&["warc", "wat"]),
    FileType::new("Avro", CONVERT).sure(&["avro"]).magic(&[b"Obj\x01"]),
    FileType::new("ORC", CONVERT).sure(&["orc"]),
    FileType::new("SQLite", CONVERT).magic(&[b"SQLite format 3\0"]),
    FileType::new("HDF5", CONVERT).magic(&[b"\x89HDF\r\n\x1A\n"]),
    FileType::new("TFRecord", CONVERT).sure(&["tfrecord", "tfrecords"]),
    FileType::new("a shard of MosaicML", CONVERT).sure(&["mds"]),
    FileType::new("pickled or saved tensors", CONVERT).sure(&["pkl", "safetensors"]),

    FileType::new("SAM", TO_FASTA).text().sure(&["sam"]).magic(&[b"@HD\tVN:", b"@SQ\tSN:"]),
    FileType::new("GenBank", TO_FASTA).text().sure(&["gbk", "gbff"]).magic(&[b"LOCUS       "]),
    FileType::new("BAM", TO_FASTA).magic(&[b"BAM\x01"]),
    FileType::new("CRAM", TO_FASTA).magic(&[b"CRAM\x02", b"CRAM\x03"]),
    FileType::new("a 2bit genome", TO_FASTA).magic(&[b"\x43\x27\x41\x1A"]),

    FileType::new("tokens with no NumPy header", AS_TOKENS).sure(&["npy"]),
    FileType::new("datatrove's tokens", AS_TOKENS).sure(&["ds"]),
    FileType::new("the .idx of Megatron's tokens", "give the .bin that belongs to it").magic(&[b"MMIDIDX\0\0"]),

    FileType::new("a zip archive", UNPACK).magic(&[b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08"]),
    FileType::new("a 7z archive", UNPACK).magic(&[b"7z\xBC\xAF\x27\x1C"]),
    FileType::new("a RAR archive", UNPACK).magic(&[b"Rar!\x1A\x07"]),
    FileType::new("lz4", DECOMPRESS).magic(&[b"\x04\x22\x4D\x18", b"\x02\x21\x4C\x18"]),
    FileType::new("lzip", DECOMPRESS).magic(&[b"LZIP\x01"]),
    FileType::new("lzop", DECOMPRESS).magic(&[b"\x89LZO\0"]),
    FileType::new("Snappy", DECOMPRESS).sure(&["snappy"]).magic(&[b"\xFF\x06\0\0sNaPpY"]),
    FileType::new("the output of compress", DECOMPRESS).magic(&[b"\x1F\x9D\x90"]),
    FileType::new("Brotli", DECOMPRESS).sure(&["br"]),
    FileType::new("LZMA", DECOMPRESS).sure(&["lzma"]),
    FileType::new("a Git LFS pointer", "fetch the file itself with git lfs pull").magic(&[b"version https://git-lfs.github.com/spec/"]),
];

const CODECS: [(Codec, &[&str]); 4] = [
    (Codec::Gzip, &["gz", "gzip", "bgz", "bgzf"]),
    (Codec::Zstd, &["zst", "zstd"]),
    (Codec::Xz, &["xz"]),
    (Codec::Bzip2, &["bz2"]),
];

/// The extensions of a file's name, which count in any letter case.
pub struct FileName {
    /// The last extension, if that is a codec's.
    pub compression: Option<String>,
    pub codec: Option<Codec>,
    /// The extension before the codec's, or else the last.
    pub extension: String,
}

impl FileName {
    pub fn of(path: &Path) -> Self {
        let name = lowercase_file_name(path);
        let mut extensions: Vec<_> = name.split('.').skip(1).collect();
        let row =
            CODECS.iter().find(|(_, all)| extensions.last().is_some_and(|last| all.contains(last)));
        let compression = row.and_then(|_| extensions.pop()).map(String::from);
        let extension = extensions.pop().unwrap_or_default().into();
        Self { compression, codec: row.map(|&(codec, _)| codec), extension }
    }

    /// The type that a file of this name must have.
    pub(crate) fn sure_type(&self) -> Option<FileType> {
        TABLE.iter().find(|row| row.sure.contains(&&*self.extension)).copied()
    }

    /// The format that a file of this name is always read as.
    pub fn sure(&self) -> Option<Format> {
        self.sure_type()?.format
    }

    /// The types that a file of this name may have, if its first bytes agree.
    pub(crate) fn likely(&self) -> impl Iterator<Item = FileType> {
        TABLE.iter().filter(|row| row.likely.contains(&&*self.extension)).copied()
    }
}

pub fn lowercase_file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}
