//! The files that come with a downloaded folder and are not part of its data, such as a README or
//! checksums.

use std::{cell::RefCell, fs::File, path::Path};

use crate::{
    decompress::UNLIMITED_MEMORY,
    errors::INCLUDE_ADVICE,
    file::{Input, Reach},
    identify::Unopened,
    kind::Format,
    reading::{InputFormat, Reading, Rules},
    signature::{
        sniff::column_names,
        table::{FileName, lowercase_file_name},
    },
};

/// The most files that the warning names. It counts the rest, to stay short.
const MOST_NAMED: usize = 12;

/// Before a file is left out, this many of its first bytes are searched for the text's field.
const FIELD_SEARCH_BYTES: usize = 1 << 16;

/// A name with such a prefix marks a companion, in any letter case and unless its extension
/// suggests data.
#[rustfmt::skip]
const COMPANION_PREFIXES: &[&str] = &[
    "_", "readme", "license", "licence", "copying", "changelog", "citation", "manifest",
    "checksum", "md5", "sha1", "sha256", "sha512", "thumbs.db", "desktop.ini",
];

#[rustfmt::skip]
const COMPANION_NAMES: &[&str] = &[
    "notice", "notice.txt", "dataset_info.json", "dataset_infos.json",
    "dataset_dict.json", "dataset_catalog.json", "state.json", "config.json", "index.json",
    "meta.json", "metadata.json", "stats.json", "tokenizer.json", "tokenizer_config.json",
    "vocab.json", "special_tokens_map.json",
];

/// The names that NCBI and others give their notes on a download.
const COMPANION_SUFFIXES: &[&str] =
    &["checksums.txt", "hashes.txt", "_report.txt", "_stats.txt", "_status.txt", "_summary.txt"];

/// Checksums, signatures and indexes.
#[rustfmt::skip]
const COMPANION_EXTENSIONS: &[&str] = &[
    "md5", "md5sum", "sha1", "sha256", "sha256sum", "sha512", "crc", "sum", "sig", "asc",
    "fai", "gzi", "idx", "index", "dict", "tbi", "csi", "fxi", "amb", "ann", "bwt", "pac", "sa",
    "bt2", "bt2l", "mmi", "nhr", "nin", "nsq", "phr", "pin", "psq", "sa5", "lcp5",
];

#[rustfmt::skip]
const METADATA_EXTENSIONS: &[&str] = &[
    "md", "rst", "yaml", "yml", "toml", "cfg", "ini", "xml", "html", "pdf", "png", "jpg", "py",
    "ipynb", "sh", "log", "lock", "csv", "tsv", "pkl", "metadata", "gff", "gff3", "gtf", "bed",
];

/// What a file in a folder seems to be, in order from the likeliest to be data to the least likely.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Data,
    /// A `.json`, which may hold records or settings.
    Json,
    /// CSV or TSV, which may hold records or only statistics about them.
    Table,
    /// Notes, scripts and annotations, which are data only where all files are read as lines.
    Metadata,
    Companion,
}

impl Role {
    pub fn of(path: &Path, rules: Rules) -> Self {
        let name = FileName::of(path);
        let file_name = lowercase_file_name(path);
        let sure = name.sure_type().and_then(|content| content.format_under(rules));
        let is_table = matches!(sure, Some(Format::Csv | Format::Tsv));
        if rules >= Rules::V4 && is_left_by_training(&file_name) {
            return Self::Companion;
        }
        if sure.is_some() && !is_table {
            return Self::Data;
        }
        let extension = &*name.extension;
        let has_prefix = COMPANION_PREFIXES.iter().any(|prefix| file_name.starts_with(prefix));
        let is_known = COMPANION_NAMES.contains(&&*file_name)
            || COMPANION_SUFFIXES.iter().any(|suffix| file_name.ends_with(suffix))
            || file_name.contains(".sa5.");
        if is_known || COMPANION_EXTENSIONS.contains(&extension) {
            Self::Companion
        } else if extension == "json" && name.codec.is_none() {
            if has_prefix { Self::Companion } else { Self::Json }
        } else if name.likely().next().is_some() {
            Self::Data
        } else if has_prefix {
            Self::Companion
        } else if is_table {
            Self::Table
        } else if METADATA_EXTENSIONS.contains(&extension) {
            Self::Metadata
        } else {
            Self::Data
        }
    }

    /// Whether a file of this role is left out beside data of `format`. Nothing is left out beside
    /// raw bytes or whole files, since those can be anything.
    pub fn is_left_out_beside(self, format: Format) -> bool {
        match self {
            Self::Data => false,
            _ if matches!(format, Format::Raw | Format::Files) => false,
            Self::Json => !matches!(format, Format::Lines | Format::Jsonl | Format::Json),
            Self::Table => !matches!(format, Format::Lines | Format::Csv | Format::Tsv),
            Self::Metadata => format != Format::Lines,
            Self::Companion => true,
        }
    }
}

/// Whether the name is that of a cache which a trainer or `datasets` has computed from the data
/// beside it.
fn is_left_by_training(file_name: &str) -> bool {
    const SUFFIXES: [&str; 5] = [
        "-document_index.npy",
        "-sample_index.npy",
        "-shuffle_index.npy",
        "-description.txt",
        ".ds.loss",
    ];
    file_name.contains("_indexmap_") && file_name.ends_with(".npy")
        || file_name.starts_with("cache-") && file_name.ends_with(".arrow")
        || SUFFIXES.iter().any(|suffix| file_name.ends_with(suffix))
}

/// Whether a CSV, TSV or JSON file begins with records that have the text's field.
pub fn has_field_of(input: &Input, reading: &Reading) -> bool {
    let extension = FileName::of(&input.path).extension;
    let is_settings = COMPANION_NAMES.contains(&&*lowercase_file_name(&input.path));
    let key = format!("\"{}\"", reading.fields[0]);
    let opens_string = |rest: &[u8]| {
        let value = rest.trim_ascii_start().strip_prefix(b":");
        value.is_some_and(|value| value.trim_ascii_start().starts_with(b"\""))
    };
    let has_key = |head: &[u8]| {
        memchr::memmem::find_iter(head, &key).any(|at| opens_string(&head[at + key.len()..]))
    };
    let has_column = |head: &[u8]| {
        column_names(head)
            .iter()
            .any(|name| name.eq_ignore_ascii_case(reading.fields[0].as_bytes()))
    };
    let has_field: &dyn Fn(&[u8]) -> bool = match &*extension {
        _ if input.reach == Reach::Stream || is_settings => return false,
        "json" => &has_key,
        "csv" | "tsv" => &has_column,
        _ => return false,
    };
    // A file that is opened as lines is only decompressed.
    let as_lines = Reading { format: InputFormat::Lines, ..Reading::default() };
    let notes = RefCell::default();
    let open = |file| Unopened::of(input, &as_lines).open(file, UNLIMITED_MEMORY, &notes).ok();
    let opened = File::open(&input.path).ok().and_then(open);
    opened.is_some_and(|mut opened| opened.bytes.peek(FIELD_SEARCH_BYTES).is_ok_and(has_field))
}

/// The files that are left out, for one warning.
#[derive(Default)]
pub struct LeftOut {
    names: Vec<String>,
    unnamed: u64,
}

impl LeftOut {
    pub fn add(&mut self, path: &Path) {
        if self.names.len() < MOST_NAMED {
            self.names.push(path.display().to_string());
        } else {
            self.unnamed += 1;
        }
    }

    pub fn warning(&self, format: Format) -> Option<String> {
        if self.names.is_empty() {
            return None;
        }
        let mut names = self.names.join(", ");
        if self.unnamed > 0 {
            names += &format!(" and {} more", self.unnamed);
        }
        let advice = "to take one, give it as an INPUT";
        Some(format!("left out beside the {format}: {names}; {advice}{INCLUDE_ADVICE}"))
    }
}
