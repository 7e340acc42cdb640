//! The patterns of `count` and `locate`.

use std::{ffi::OsString, os::unix::ffi::OsStrExt, path::PathBuf};

use clap::Args;

use super::{
    Result,
    args::one_of,
    console::{self, escaped},
    reading::{FORMATS, FORMATS_OF_PATTERNS},
};
use crate::api::{
    Error, ErrorKind, Index, InputFormat,
    command::{PatternFile, PatternTaker},
};

#[derive(Debug, Args)]
pub struct PatternArgs {
    /// An array that sufflux built, with its side files
    #[arg(value_name = "SA")]
    array: PathBuf,
    /// The text to look for, folded to upper case if the index's was; for tokens with no tokenizer,
    /// ids such as 7,300
    #[arg(value_name = "PATTERN", required_unless_present = "file")]
    patterns: Vec<OsString>,
    /// Read more patterns from a file of lines, FASTA, FASTQ or JSON Lines, which may be
    /// compressed; `-` is standard input
    #[arg(short = 'f', long = "patterns", value_name = "FILE")]
    file: Option<PathBuf>,
    /// What FILE holds; raw is lines of any bytes [default: auto]
    #[arg(long, value_name = "FORMAT", requires = "file", value_parser = one_of(&FORMATS[..FORMATS_OF_PATTERNS]))]
    input_format: Option<InputFormat>,
    /// The field of JSON Lines that holds the pattern [default: text]
    #[arg(long, value_name = "NAME", requires = "file")]
    field: Option<String>,
    /// The patterns are hexadecimal
    #[arg(long)]
    hex: bool,
    /// The patterns are the ids of tokens, though the index has a tokenizer
    #[arg(long, conflicts_with = "hex")]
    ids: bool,
    /// Print a JSON object on each line
    #[arg(long)]
    pub json: bool,
}

pub struct Pattern<'a> {
    /// As the user wrote it.
    pub given: &'a [u8],
    pub bytes: &'a [u8],
}

type Visit<'a> = &'a mut dyn FnMut(&Index, Pattern) -> Result<()>;

impl PatternArgs {
    pub fn has_several(&self) -> bool {
        self.patterns.len() > 1 || self.file.is_some()
    }

    fn spelling(&self, index: &Index) -> Result<Spelling> {
        Ok(match index.symbol_bytes() {
            _ if self.hex => Spelling::Hexadecimal,
            1 if self.ids => {
                let message =
                    format!("--ids is for tokens, and {} is of bytes", self.array.display());
                return Err(Error::new(ErrorKind::Usage, message));
            }
            1 => Spelling::Bytes,
            _ if index.has_tokenizer() && !self.ids => Spelling::Text,
            _ => Spelling::Ids,
        })
    }

    /// Opens the index, and shows `visit` each pattern.
    pub fn each(
        &self,
        quiet: bool,
        mut visit: impl FnMut(&Index, Pattern) -> Result<()>,
    ) -> Result<()> {
        let index = &Index::open(&self.array)?;
        let taker = &mut Taker { index, spelling: self.spelling(index)?, quiet, visit: &mut visit };
        for given in self.patterns.iter().map(|pattern| pattern.as_bytes()) {
            let bytes = taker.parse(given)?;
            taker.answer(given, &bytes)?;
        }
        let Some(path) = &self.file else { return Ok(()) };
        let format = self.input_format.unwrap_or_default();
        PatternFile { path, format, field: self.field.as_deref() }.read(index, taker)
    }
}

/// How a user gives a pattern.
enum Spelling {
    Bytes,
    Hexadecimal,
    /// For the index's tokenizer.
    Text,
    Ids,
}

struct Taker<'a> {
    index: &'a Index,
    spelling: Spelling,
    quiet: bool,
    visit: Visit<'a>,
}

impl PatternTaker for Taker<'_> {
    fn parse(&self, given: &[u8]) -> Result<Vec<u8>> {
        let bytes = match self.spelling {
            Spelling::Bytes => given.to_vec(),
            Spelling::Hexadecimal => hexadecimal(given)?,
            Spelling::Text => self.index.tokenize(as_text(given)?)?,
            Spelling::Ids => token_ids(given, self.index.symbol_bytes())?,
        };
        if bytes.is_empty() {
            return Err(Error::new(ErrorKind::Usage, "a pattern is empty"));
        }
        Ok(bytes)
    }

    fn answer(&mut self, given: &[u8], bytes: &[u8]) -> Result<()> {
        (self.visit)(self.index, Pattern { given, bytes })
    }

    fn show(&self, given: &[u8]) -> String {
        escaped(given)
    }

    fn warn(&self, warning: &str) {
        if !self.quiet {
            console::warning(warning);
        }
    }
}

fn as_text(given: &[u8]) -> Result<&str> {
    let message = || format!("{} is not UTF-8, which the tokenizer needs", escaped(given));
    str::from_utf8(given).map_err(|_| Error::new(ErrorKind::Usage, message()))
}

fn hexadecimal(given: &[u8]) -> Result<Vec<u8>> {
    let digits = given.iter().filter(|byte| !byte.is_ascii_whitespace());
    let digits: Option<Vec<_>> = digits.map(|byte| char::from(*byte).to_digit(16)).collect();
    let refuse =
        || Error::new(ErrorKind::Usage, format!("{} is not pairs of --hex digits", escaped(given)));
    let digits = digits.filter(|digits| digits.len() % 2 == 0).ok_or_else(refuse)?;
    Ok(digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect())
}

/// The bytes of ids that commas or spaces separate, perhaps in brackets.
fn token_ids(given: &[u8], symbol_bytes: usize) -> Result<Vec<u8>> {
    let ids = given.split(|byte| b", \t[]".contains(byte)).filter(|id| !id.is_empty());
    let bytes = |id: &[u8]| {
        let number = str::from_utf8(id).ok().and_then(|id| id.parse::<u64>().ok());
        let message = || format!("{} is no id of a {}-bit token", escaped(id), 8 * symbol_bytes);
        let number = number.filter(|number| number >> (8 * symbol_bytes) == 0);
        Ok(number.ok_or_else(|| Error::new(ErrorKind::Usage, message()))?.to_le_bytes()
            [..symbol_bytes]
            .to_vec())
    };
    Ok(ids.map(bytes).collect::<Result<Vec<_>>>()?.concat())
}
