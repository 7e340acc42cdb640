//! The flags that say how inputs are to be read. `OUT.json` and the state hold them too.

use serde::{Deserialize, Deserializer, Serialize, de::Error as _};
use sufflux_em::{Error, ErrorKind, Result};

use super::kind::{Format, Kind, all_ones};

/// How an input's bytes become text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum InputFormat {
    /// By the name and the first bytes, under `.gz`, `.zst`, `.xz` or `.bz2`; or else raw.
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
    /// Tokens of 16 bits: bare and little-endian, or after a header of NumPy or llm.c.
    U16,
    /// Tokens of 32 bits: bare and little-endian, or after a header of NumPy or llm.c.
    U32,
    /// One column of each row is a document. It takes the feature `parquet`.
    Parquet,
    /// Each file is a document, named by its path below the input.
    Files,
    /// One column of each row is a document, in Arrow's stream or file form. It takes the feature `parquet`.
    Arrow,
    /// One column of each row is a document, in a table with a header and commas or semicolons.
    Csv,
    /// One column of each row is a document, in a table with a header and tabs.
    Tsv,
    /// One field of each object in a JSON array is a document.
    Json,
    /// Each text that Common Crawl has extracted is a document, named by its URI.
    Wet,
}

impl InputFormat {
    /// The format that the flag forces, or `None` if each input has its own.
    pub(super) fn format(self) -> Option<Format> {
        match self {
            Self::Auto => None,
            Self::Raw => Some(Format::Raw),
            Self::Fasta => Some(Format::Fasta),
            Self::Fastq => Some(Format::Fastq),
            Self::Jsonl => Some(Format::Jsonl),
            Self::Lines => Some(Format::Lines),
            Self::U16 => Some(Format::Tokens(2)),
            Self::U32 => Some(Format::Tokens(4)),
            Self::Parquet => Some(Format::Parquet),
            Self::Files => Some(Format::Files),
            Self::Arrow => Some(Format::Arrow),
            Self::Csv => Some(Format::Csv),
            Self::Tsv => Some(Format::Tsv),
            Self::Json => Some(Format::Json),
            Self::Wet => Some(Format::Wet),
        }
    }

    /// The bytes of a symbol, if the flag settles them.
    #[doc(hidden)]
    pub fn symbol_bytes(self) -> Option<usize> {
        self.format().map(Format::symbol_bytes)
    }
}

/// A version of the rules for reading inputs. An index or a stopped run reads its inputs again by
/// the rules that it began with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Rules {
    /// Under these rules, a file that looks like another format is read as bytes, gzip may end
    /// badly, nothing separates one token file from the next, and Llama 3's pattern takes up to
    /// three digits whatever it says. They also apply where a stored file names earlier rules, or
    /// none.
    #[default]
    #[serde(alias = "V1", alias = "V2")]
    V3,
    V4,
}

impl Rules {
    pub const LATEST: Self = Self::V4;
}

/// What identifies the tokenizer of an index or of a stopped run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenizerId {
    /// XXH3 of the file, in hexadecimal.
    pub checksum: String,
    pub symbol_bytes: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reading {
    pub format: InputFormat,
    /// The fields whose strings, joined by newlines, are a record's text. There is at least one.
    #[serde(rename = "field", deserialize_with = "one_or_more")]
    pub fields: Vec<String>,
    /// The field that names a document, if the user has chosen one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id_field: Option<String>,
    pub keep_case: bool,
    /// Whether the user named the field, and so expects JSON Lines.
    #[serde(default)]
    pub field_given: bool,
    /// The token that ends each document of a token file.
    #[serde(default)]
    pub separator: Option<u32>,
    /// Whether the user has said that token files have no separator, so that they may be cut
    /// anywhere.
    #[serde(skip)]
    pub has_no_separator: bool,
    #[serde(default)]
    pub skip_bad: bool,
    /// Globs that choose among the files of a folder.
    #[serde(default)]
    pub include: Vec<String>,
    #[serde(default)]
    pub exclude: Vec<String>,
    #[serde(default)]
    pub rules: Rules,
    /// The tokenizer whose tokens make up the text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tokenizer: Option<TokenizerId>,
    /// The field that `--annotate` adds to each record.
    #[serde(skip)]
    pub annotation: Option<String>,
    /// Whether the documents are only searched for, and so may hold a separator.
    #[serde(skip)]
    pub is_query: bool,
}

/// Released files store one field as a string.
fn one_or_more<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Fields {
        One(String),
        More(Vec<String>),
    }
    match Fields::deserialize(from)? {
        Fields::One(field) => Ok(vec![field]),
        Fields::More(fields) if fields.is_empty() => Err(D::Error::custom("there is no field")),
        Fields::More(fields) => Ok(fields),
    }
}

impl Default for Reading {
    fn default() -> Self {
        Self {
            format: InputFormat::Auto,
            fields: vec!["text".into()],
            id_field: None,
            keep_case: false,
            field_given: false,
            separator: None,
            has_no_separator: false,
            skip_bad: false,
            include: Vec::new(),
            exclude: Vec::new(),
            rules: Rules::LATEST,
            tokenizer: None,
            annotation: None,
            is_query: false,
        }
    }
}

impl Reading {
    /// Adds a field of the text. The first call replaces the default.
    pub fn name_field(&mut self, field: String) {
        if !std::mem::replace(&mut self.field_given, true) {
            self.fields.clear();
        }
        self.fields.push(field);
    }

    /// Sets `--separator`. `None` says that token files have no documents.
    pub fn name_separator(&mut self, token: Option<u32>) {
        self.separator = token;
        self.has_no_separator = token.is_none();
    }

    /// Whether the flags alone show that the inputs hold documents, so that their bytes are not the
    /// text as it is.
    pub fn implies_documents(&self) -> bool {
        let format = self.format.format();
        self.tokenizer.is_some()
            || self.separator.is_some() && format != Some(Format::Raw)
            || format.map_or(self.field_given, Format::has_records)
    }

    pub(super) fn takes_bad_gzip_end(&self) -> bool {
        self.skip_bad || self.rules < Rules::V4
    }

    /// Whether a token file that does not end with the separator gets one added, if another input
    /// follows. Queries are searched one by one, and need none.
    pub fn separates_files(&self) -> bool {
        self.rules >= Rules::V4 && self.separator.is_some() && !self.is_query
    }

    /// Whether a file of raw bytes, which has no documents of its own, is to count as one document.
    pub(super) fn needs_documents(&self) -> bool {
        self.tokenizer.is_some() || self.is_query
    }

    /// Fails if a flag cannot be applied to inputs of `kind`.
    pub fn check_flags(&self, kind: Kind) -> Result<()> {
        let format = kind.format;
        let is_text = kind.symbol_bytes() == 1 && !format.holds_sequences();
        let message = match (format, self.separator) {
            (Format::Tokens(bytes) | Format::Bounded(bytes), Some(token))
                if token > all_ones(bytes) =>
            {
                format!("--separator {token} is no id of a {}-bit token", 8 * bytes)
            }
            _ if self.tokenizer.is_some() && !is_text => {
                format!("--tokenizer is for text, and the inputs are {kind}")
            }
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Usage, message))
    }

    /// A warning for each flag that has no effect on inputs of `kind`. `is_gzip` says whether any
    /// input may be gzip.
    pub fn unused_flag_warnings(&self, kind: Kind, is_gzip: bool) -> impl Iterator<Item = String> {
        let format = kind.format;
        let mut unused = Vec::new();
        if self.field_given && !format.has_fields() {
            unused.push("--field");
        }
        if self.id_field.is_some() && !format.has_fields() {
            unused.push("--id-field");
        }
        if self.keep_case && !format.holds_sequences() {
            unused.push("--keep-case");
        }
        if (self.separator.is_some() || self.has_no_separator) && kind.symbol_bytes() == 1 {
            unused.push("--separator");
        }
        // `--skip-bad` also allows gzip that ends badly, whatever format it holds.
        if self.skip_bad && !is_gzip && (format == Format::Raw || format.symbol_bytes() > 1) {
            unused.push("--skip-bad");
        }
        unused.into_iter().map(move |flag| format!("{flag} has no effect on {format}"))
    }

    /// The name of a flag whose value differs in `other`, if there is one.
    pub fn differing_flag(&self, other: &Self) -> Option<&'static str> {
        let flags = [
            ("--input-format", self.format == other.format),
            ("--field", self.fields == other.fields),
            ("--id-field", self.id_field == other.id_field),
            ("--keep-case", self.keep_case == other.keep_case),
            ("--separator", self.separator == other.separator),
            ("--skip-bad", self.skip_bad == other.skip_bad),
            ("--include", self.include == other.include),
            ("--exclude", self.exclude == other.exclude),
            ("--tokenizer", self.tokenizer == other.tokenizer),
        ];
        flags.into_iter().find(|(_, same)| !same).map(|(flag, _)| flag)
    }
}
