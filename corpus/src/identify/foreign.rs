//! Formats that sufflux does not read, by their magic numbers and their names. Each holds documents or
//! tokens, or is a compression or an index, so its bytes are not the text that a user means.

use std::{fs::File, io::Read, path::Path};

use super::name::{FileName, lowercase_file_name};

pub const TOKENS_ADVICE: &str = "give --input-format u16 or u32";
pub const DECOMPRESS_ADVICE: &str = "decompress it first";
pub const UNPACK_ADVICE: &str = "unpack it first";
const CONVERT_ADVICE: &str = "convert it to JSON Lines or Parquet";
const SEQUENCES_ADVICE: &str = "convert it to FASTA or FASTQ";
const INDEX_ADVICE: &str = "give the inputs that it was built from";

/// The keys that tell a description stand within so many bytes of its start.
const DESCRIPTION_HEAD_BYTES: u64 = 8192;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Foreign {
    pub name: &'static str,
    pub advice: &'static str,
    /// Whether its lines are text.
    pub is_text: bool,
}

const fn binary(name: &'static str, advice: &'static str) -> Foreign {
    Foreign { name, advice, is_text: false }
}

const fn text(name: &'static str, advice: &'static str) -> Foreign {
    Foreign { name, advice, is_text: true }
}

pub const TABLE: Foreign = text("a table of CSV or TSV", CONVERT_ADVICE);
const ARROW: Foreign = binary("Arrow", CONVERT_ADVICE);
const OWN_INDEX: Foreign = binary("a file of an index", INDEX_ADVICE);
const INFINIGRAM: Foreign = binary("a file of infini-gram's index", INDEX_ADVICE);
const MEGATRON: Foreign = binary("Megatron's tokens", TOKENS_ADVICE);

/// A format, the bytes that it may begin with, and the extensions that only it has.
type Row = (Foreign, &'static [&'static [u8]], &'static [&'static str]);

#[rustfmt::skip]
const FORMATS: &[Row] = &[
    (TABLE, &[], &["csv", "tsv"]),
    (text("WARC or WET", CONVERT_ADVICE), &[b"WARC/1.", b"WARC/0."], &["warc", "wet", "wat"]),
    (ARROW, &[b"ARROW1\0\0"], &["arrow", "arrows", "feather"]),
    (binary("Avro", CONVERT_ADVICE), &[b"Obj\x01"], &["avro"]),
    (binary("ORC", CONVERT_ADVICE), &[], &["orc"]),
    (binary("SQLite", CONVERT_ADVICE), &[b"SQLite format 3\0"], &[]),
    (binary("HDF5", CONVERT_ADVICE), &[b"\x89HDF\r\n\x1A\n"], &[]),
    (binary("TFRecord", CONVERT_ADVICE), &[], &["tfrecord", "tfrecords"]),
    (binary("a shard of MosaicML", CONVERT_ADVICE), &[], &["mds"]),
    (binary("pickled or saved tensors", CONVERT_ADVICE), &[], &["pkl", "safetensors"]),

    (text("SAM", SEQUENCES_ADVICE), &[b"@HD\tVN:", b"@SQ\tSN:"], &["sam"]),
    (text("GenBank", SEQUENCES_ADVICE), &[b"LOCUS       "], &["gbk", "gbff"]),
    (binary("BAM", SEQUENCES_ADVICE), &[b"BAM\x01"], &[]),
    (binary("CRAM", SEQUENCES_ADVICE), &[b"CRAM\x02", b"CRAM\x03"], &[]),
    (binary("a 2bit genome", SEQUENCES_ADVICE), &[b"\x43\x27\x41\x1A"], &[]),

    (binary("tokens with no NumPy header", TOKENS_ADVICE), &[], &["npy"]),
    (binary("datatrove's tokens", TOKENS_ADVICE), &[], &["ds"]),
    (binary("the .idx of Megatron's tokens", "give the .bin that belongs to it"), &[b"MMIDIDX\0\0"], &[]),

    (binary("a zip archive", UNPACK_ADVICE), &[b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08"], &[]),
    (binary("a 7z archive", UNPACK_ADVICE), &[b"7z\xBC\xAF\x27\x1C"], &[]),
    (binary("a RAR archive", UNPACK_ADVICE), &[b"Rar!\x1A\x07"], &[]),
    (binary("lz4", DECOMPRESS_ADVICE), &[b"\x04\x22\x4D\x18", b"\x02\x21\x4C\x18"], &[]),
    (binary("lzip", DECOMPRESS_ADVICE), &[b"LZIP\x01"], &[]),
    (binary("lzop", DECOMPRESS_ADVICE), &[b"\x89LZO\0"], &[]),
    (binary("Snappy", DECOMPRESS_ADVICE), &[b"\xFF\x06\0\0sNaPpY"], &["snappy"]),
    (binary("the output of compress", DECOMPRESS_ADVICE), &[b"\x1F\x9D\x90"], &[]),
    (binary("Brotli", DECOMPRESS_ADVICE), &[], &["br"]),
    (binary("LZMA", DECOMPRESS_ADVICE), &[], &["lzma"]),

    (OWN_INDEX, &[b"SUFFDOCS", b"SUFFSRCS"], &["sa5", "lcp5"]),
    (binary("ropebwt's index", INDEX_ADVICE), &[b"RLD\x03"], &[]),
];

impl Foreign {
    pub fn by_magic(head: &[u8]) -> Option<Self> {
        let has_magic = |(_, magics, _): &&Row| magics.iter().any(|magic| head.starts_with(magic));
        // A mark, the length of the schema, and the offset of that schema's root.
        let is_arrow_stream =
            matches!(head, [0xFF, 0xFF, 0xFF, 0xFF, _, _, _, 0, 4..=32, 0, 0, 0, ..]);
        FORMATS.iter().find(has_magic).map(|row| row.0).or(is_arrow_stream.then_some(ARROW))
    }

    /// By a file's name, and the names beside it.
    pub fn by_name(path: &Path, name: &FileName) -> Option<Self> {
        let has_extension = |(_, _, extensions): &&Row| extensions.contains(&&*name.extension);
        let file_name = lowercase_file_name(path);
        let numbered = |stem| file_name.strip_prefix(stem).filter(|number| is_number(number));
        let shard = ["table.", "tokenized.", "offset."].into_iter().find_map(numbered);
        if let Some(row) = FORMATS.iter().find(has_extension) {
            Some(row.0)
        } else if shard.is_some_and(|shard| path.with_file_name(format!("table.{shard}")).exists())
        {
            Some(INFINIGRAM)
        } else if file_name.ends_with(".table.bin") {
            Some(OWN_INDEX)
        } else {
            (name.extension == "bin" && has_megatrons_index(path, name)).then_some(MEGATRON)
        }
    }

    /// If the file is the array or the text of an index, or a part of those, whatever its name. A text of
    /// bytes makes a sound query, since no match holds its separators.
    pub fn of_index(path: &Path, is_query: bool) -> Option<Self> {
        let is_part = path.extension().is_some_and(|extension| extension == "part");
        let whole = path.parent().filter(|_| is_part).unwrap_or(path);
        let is_text = whole.extension().is_some_and(|extension| extension == "text")
            && description_has(&whole.with_extension(""), r#""own_text": true"#)
            && !(is_query && description_has(&whole.with_extension(""), r#""symbol": "u8""#));
        (is_text || description_has(whole, r#""text_checksum":"#)).then_some(OWN_INDEX)
    }
}

fn is_number(digits: &str) -> bool {
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `X.idx` lies beside `X.bin`, or beside a piece of that as Pythia's are: `X-00003-of-00020.bin`.
fn has_megatrons_index(path: &Path, name: &FileName) -> bool {
    let tokens = if name.codec.is_some() { path.with_extension("") } else { path.into() };
    let stem = tokens.file_stem().unwrap_or_default().to_string_lossy();
    let whole = match stem.rsplitn(4, '-').collect::<Vec<_>>()[..] {
        [count, "of", number, whole] if is_number(count) && is_number(number) => Some(whole),
        _ => None,
    };
    tokens.with_extension("idx").exists()
        || whole.is_some_and(|whole| path.with_file_name(format!("{whole}.idx")).exists())
}

/// Whether the `OUT.json` of an array at this path begins with these words among its keys.
fn description_has(array: &Path, words: &str) -> bool {
    let mut path = array.components().as_path().as_os_str().to_owned();
    path.push(".json");
    let mut head = Vec::new();
    // Opening a pipe would wait for its writer.
    Path::new(&path).is_file()
        && File::open(path)
            .and_then(|file| file.take(DESCRIPTION_HEAD_BYTES).read_to_end(&mut head))
            .is_ok()
        && [r#""format_version":"#, words]
            .iter()
            .all(|words| memchr::memmem::find(&head, words.as_bytes()).is_some())
}
