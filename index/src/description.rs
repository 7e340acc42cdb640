//! `OUT.json`, which describes an array. `docs/formats.md` has the fields.

use std::{
    borrow::Cow,
    collections::HashMap,
    fs::{self, File},
    io::{BufReader, Read},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize, de::IgnoredAny};
use serde_json::{Map, Value};
use sufflux_dcx::text::{Checksum, Encoding};
use sufflux_em::{Error, ErrorKind, Result, sizes::MIB, symbols::all_ones, unreadable};

use super::{
    documents::NameTable,
    format::{LONGEST_TEXT, OutputFormat},
    infinigram,
    origin::Origin,
    relative_path::RelativePath,
};

/// The version that is written. All earlier versions are read too.
const LATEST_VERSION: u32 = 4;

/// The extension of the index's copy of its tokenizer.
pub const TOKENIZER: &str = "tokenizer";
/// The extension of the table of input files.
pub const SOURCES: &str = "sources";

/// [`Description::is_at`] does not read a file of this size or more.
const LARGEST_UNASKED: u64 = 4 * MIB;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    pub format_version: u32,
    pub n: u64,
    pub width: usize,
    pub symbol: String,
    pub text: RelativePath,
    pub text_checksum: String,
    /// The row of position 0.
    pub primary_row: Option<u64>,
    pub parts: bool,
    #[serde(default)]
    pub format: OutputFormat,
    /// Whether the text is `OUT.text`.
    #[serde(default)]
    pub own_text: bool,
    /// The text's time of modification, in seconds and nanoseconds.
    pub text_modified: Option<[i64; 2]>,
    pub documents: Option<Documents>,
    /// Absent without documents, or if a release that wrote no `OUT.sources` began the build.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sources: Option<Sources>,
    /// The checksum of the array's entries, without any header.
    pub array_checksum: Option<String>,
    pub lcp: Option<FileNote>,
    /// Absent without `--bwt`, and in the descriptions of earlier releases.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bwt: Option<FileNote>,
    /// Absent if an input was a stream.
    pub inputs: Option<Origin>,
    /// Absent if the inputs were bare tokens with no documents.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tokens: Option<Tokens>,
    /// Whether the build had `--separator none`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub no_separator: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offsets: Option<Offsets>,
    /// The tokenizer that made the text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tokenizer: Option<TokenizerNote>,
}

/// The path and checksum of a file whose name the user chose: the LCP array or the BWT.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FileNote {
    pub path: RelativePath,
    pub checksum: String,
}

/// Describes the documents of a collection, and `OUT.docs`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Documents {
    pub count: u64,
    pub separator: u32,
    /// Whether letters were folded to upper case.
    pub upper_case: bool,
    /// The checksum of `OUT.docs`.
    pub checksum: Option<String>,
}

/// Describes `OUT.sources`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sources {
    pub count: u64,
    pub checksum: String,
}

/// The form of the token files that the text was read from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tokens {
    /// The header and the integer type, as the readers of corpora spell them.
    pub file: Value,
    pub separator: Option<u32>,
}

/// Describes `OUT.tokenizer`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TokenizerNote {
    /// XXH3 of the file, in hexadecimal.
    pub checksum: String,
    pub symbol_bytes: usize,
    /// Whether an earlier release began the build, so that the tokenizer ran as in version 3.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_earlier_rules: bool,
}

/// Describes infini-gram's list of separators.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Offsets {
    pub checksum: String,
    /// Whether the build added the first separator, which the input lacked.
    pub lead_added: bool,
}

/// The path and checksum of `OUT.docs` or of infini-gram's offsets.
pub struct TableNote<'a> {
    pub path: PathBuf,
    pub checksum: Option<&'a str>,
}

/// The path of a file that is named after the array at `output`, such as `OUT.json` or `OUT.text`.
pub fn side_file(output: &Path, extension: &str) -> PathBuf {
    // Going through the components drops a trailing slash.
    let mut name = output.components().collect::<PathBuf>().into_os_string();
    name.push(format!(".{extension}"));
    name.into()
}

/// A file's time of modification, in seconds and nanoseconds.
pub fn modified(path: &Path) -> Option<[i64; 2]> {
    fs::metadata(path).ok().map(|file| [file.mtime(), file.mtime_nsec()])
}

impl Description {
    /// Describes an array at `output` that has no side files. `checksum` is the text's.
    pub fn new(
        output: &Path,
        text: &Path,
        n: u64,
        width: usize,
        encoding: Encoding,
        checksum: Checksum,
    ) -> Result<Self> {
        Ok(Self {
            format_version: LATEST_VERSION,
            n,
            width,
            symbol: encoding.name(),
            text: RelativePath::new(output, text)?,
            text_checksum: checksum.to_string(),
            primary_row: None,
            parts: false,
            format: OutputFormat::Sa,
            own_text: false,
            text_modified: modified(text),
            documents: None,
            sources: None,
            array_checksum: None,
            lcp: None,
            bwt: None,
            inputs: None,
            tokens: None,
            no_separator: false,
            offsets: None,
            tokenizer: None,
        })
    }

    /// The file that holds the entries of the index at `array`.
    pub fn entries_path(&self, array: &Path) -> PathBuf {
        match self.format {
            OutputFormat::Infinigram => array.join(infinigram::ARRAY),
            _ => array.into(),
        }
    }

    /// The file that says where the documents of the index at `array` begin, if it has documents.
    pub fn table(&self, array: &Path) -> Option<TableNote<'_>> {
        if self.format == OutputFormat::Infinigram {
            let checksum = self.offsets.as_ref().map(|offsets| offsets.checksum.as_str());
            return Some(TableNote { path: array.join(infinigram::OFFSETS), checksum });
        }
        let documents = self.documents.as_ref()?;
        Some(TableNote { path: side_file(array, "docs"), checksum: documents.checksum.as_deref() })
    }

    /// The files that are named after the index at `array`, except `OUT.json`.
    pub fn side_files(&self, array: &Path) -> impl Iterator<Item = PathBuf> {
        let extensions = [
            ("text", self.own_text && self.format != OutputFormat::Infinigram),
            ("docs", self.documents.is_some()),
            (SOURCES, self.sources.is_some()),
            (TOKENIZER, self.tokenizer.is_some()),
        ];
        let written = extensions.into_iter().filter(|&(_, is_written)| is_written);
        written.map(move |(extension, _)| side_file(array, extension))
    }

    /// The LCP array and the BWT, each with its length in bytes.
    pub fn named_files(&self) -> impl Iterator<Item = (&FileNote, u64)> {
        let lcp = self.lcp.iter().map(|note| (note, self.n * self.width as u64));
        lcp.chain(self.bwt.iter().map(|note| (note, self.text_bytes())))
    }

    /// Every file or folder of the index at `array`.
    pub fn all_files(&self, array: &Path) -> impl Iterator<Item = PathBuf> {
        let named = self.named_files().map(move |(note, _)| note.path.resolve(array));
        let always = [array.into(), side_file(array, "json"), self.text_path(array)];
        always.into_iter().chain(self.side_files(array)).chain(named)
    }

    /// The bytes before the array's entries.
    pub fn header(&self) -> Vec<u8> {
        self.format.header(self.n, self.width)
    }

    /// The length of the array's file.
    pub fn array_bytes(&self) -> u64 {
        self.header().len() as u64 + self.n * self.width as u64
    }

    pub fn text_bytes(&self) -> u64 {
        self.n * self.symbol_bytes() as u64
    }

    /// The factor between a position and its entry in the array.
    pub fn scale(&self) -> u64 {
        self.format.scale(self.symbol_bytes())
    }

    /// The symbol that ends each document of a collection.
    pub fn separator(&self) -> Option<u32> {
        self.documents.as_ref().map(|documents| documents.separator)
    }

    /// The symbol between documents in any format, which no match can hold.
    pub fn barrier(&self) -> Option<u32> {
        let is_infinigram = self.format == OutputFormat::Infinigram;
        self.separator().or(is_infinigram.then_some(all_ones(self.symbol_bytes())))
    }

    /// Whether letters were folded to upper case.
    #[inline]
    pub fn is_folded(&self) -> bool {
        self.documents.as_ref().is_some_and(|documents| documents.upper_case)
    }

    /// Folds a pattern or a query to upper case, if the text was folded.
    pub fn folded<'a>(&self, symbols: &'a [u8]) -> Cow<'a, [u8]> {
        match self.is_folded() && symbols.iter().any(u8::is_ascii_lowercase) {
            true => symbols.to_ascii_uppercase().into(),
            false => symbols.into(),
        }
    }

    #[inline]
    pub fn encoding(&self) -> Encoding {
        self.format.encoding(self.symbol_bytes())
    }

    /// The path of the text of the index at `array`. Side files are found by the array's name, so
    /// that they can be renamed with the array.
    pub fn text_path(&self, array: &Path) -> PathBuf {
        match (self.format, self.own_text) {
            (OutputFormat::Infinigram, _) => array.join(infinigram::TEXT),
            (_, true) => side_file(array, "text"),
            (_, false) => self.text.resolve(array),
        }
    }

    /// The bytes of a symbol.
    #[inline]
    pub fn symbol_bytes(&self) -> usize {
        match &self.symbol[..] {
            "u16" => 2,
            "u32" => 4,
            _ => 1,
        }
    }

    /// Reads the description of the index at `array`.
    pub fn of(array: &Path) -> Result<Self> {
        let path = side_file(array, "json");
        if path.exists() {
            return Self::read(&path);
        }
        let file = fs::metadata(array).map_err(|cause| unreadable(array, cause))?;
        let cause = format!(
            "{} is {}no index: there is no {}; name the OUT of a build",
            array.display(),
            if file.is_dir() { "a folder and " } else { "" },
            path.display()
        );
        Err(Error::new(ErrorKind::Input, cause))
    }

    fn read(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
        let fields: Map<String, Value> = serde_json::from_reader(BufReader::new(file))
            .map_err(|cause| unreadable(path, cause))?;
        let json = Value::Object(fields);
        if json["format_version"].as_u64() > Some(LATEST_VERSION.into())
            || json["symbol"].as_str().is_some_and(|symbol| !["u8", "u16", "u32"].contains(&symbol))
        {
            return Err(unreadable(path, "it is of a later format; use a newer sufflux"));
        }
        let description = Self::deserialize(json).map_err(|cause| unreadable(path, cause))?;
        match description.impossible_field() {
            Some(field) => {
                Err(unreadable(path, format!("its {field} is impossible; build the index again")))
            }
            None => Ok(description),
        }
    }

    /// The name of a field whose value no build writes, if there is such a field.
    fn impossible_field(&self) -> Option<&'static str> {
        let bytes = self.symbol_bytes();
        let is_symbol = |symbol: u32| symbol <= all_ones(bytes);
        let may_have_documents = |documents: &Documents| {
            self.format != OutputFormat::Infinigram
                && documents.count <= self.n
                && is_symbol(documents.separator)
        };
        let entries_below = self.n.saturating_mul(self.scale());
        let may_be_tokens = |tokens: &Tokens| bytes > 1 && tokens.separator.is_none_or(is_symbol);
        let may_be_tokenizer = |id: &TokenizerNote| bytes > 1 && id.symbol_bytes == bytes;
        let may_be_origin = |origin: &Origin| origin.ranks > 0 && !origin.paths.is_empty();
        let fields = [
            ("format_version", self.format_version > 0),
            ("n", entries_below <= LONGEST_TEXT),
            ("width", self.format.allows(self.width, entries_below)),
            ("primary_row", self.primary_row.is_none_or(|row| row < self.n)),
            ("documents", self.documents.as_ref().is_none_or(may_have_documents)),
            ("tokens", self.tokens.as_ref().is_none_or(may_be_tokens)),
            ("tokenizer", self.tokenizer.as_ref().is_none_or(may_be_tokenizer)),
            ("inputs", self.inputs.as_ref().is_none_or(may_be_origin)),
        ];
        fields.into_iter().find(|(_, is_possible)| !is_possible).map(|(field, _)| field)
    }

    /// Whether `path` has a description beside it, though that may be damaged.
    pub fn is_beside(path: &Path) -> bool {
        /// A description has its version within this many bytes of its start.
        const HEAD_BYTES: u64 = 64;
        let json = side_file(path, "json");
        let mut head = Vec::new();
        let read_head = |file: File| file.take(HEAD_BYTES).read_to_end(&mut head);
        let begins_so = json.is_file()
            && File::open(&json).and_then(read_head).is_ok()
            && String::from_utf8_lossy(&head).contains("\"format_version\"");
        begins_so && !Self::is_anothers(&json) || Self::is_at(&json)
    }

    /// Whether the name or the side files of `path` show an array, which must not pass for a text if its
    /// description is lost.
    pub fn is_missed_by(path: &Path) -> bool {
        path.extension().is_some_and(|extension| extension == "sa5")
            || side_file(path, "docs").is_file()
                && NameTable::Documents.is_at(&side_file(path, "docs"))
            || path.join(infinigram::ARRAY).exists()
    }

    /// Whether the file at `path` is sound JSON that says nothing of a text's checksum.
    fn is_anothers(path: &Path) -> bool {
        let fields = File::open(path).ok().and_then(|file| {
            serde_json::from_reader::<_, HashMap<String, IgnoredAny>>(BufReader::new(file)).ok()
        });
        fields.is_some_and(|fields| !fields.contains_key("text_checksum"))
    }

    /// Whether the file at `path` is a description, and not some JSON file of the user's.
    pub fn is_at(path: &Path) -> bool {
        let small =
            fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() < LARGEST_UNASKED);
        small && Self::read(path).is_ok()
    }
}
