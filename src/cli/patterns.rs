//! The patterns of `count` and `locate`.

use std::{ffi::OsString, os::unix::ffi::OsStrExt, path::PathBuf};

use clap::Args;

use super::{
    Result,
    args::one_of,
    console::{self, escaped},
    excerpt::Excerpts,
};
use crate::api::{
    Error, ErrorKind, Index, InputFormat, Query,
    command::{
        IdParser, PatternFile, PatternTaker,
        names::{FORMATS_OF_PATTERNS, INPUT_FORMATS},
    },
};

#[derive(Debug, Args)]
pub struct PatternArgs {
    /// An array that sufflux built, with its side files
    #[arg(value_name = "SA")]
    pub array: PathBuf,
    /// The text to look for, folded to upper case if the index's was; for tokens with no tokenizer,
    /// ids such as 7,300
    #[arg(value_name = "PATTERN", required_unless_present = "file")]
    patterns: Vec<OsString>,
    /// Read more patterns from a file of lines, FASTA, FASTQ or JSON Lines, which may be
    /// compressed; `-` is standard input
    #[arg(short = 'f', long = "patterns", value_name = "FILE")]
    file: Option<PathBuf>,
    /// What FILE holds; raw is lines of any bytes [default: auto]
    #[arg(long, value_name = "FORMAT", requires = "file", value_parser = one_of(&INPUT_FORMATS[..FORMATS_OF_PATTERNS]))]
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
    /// Also look for the reverse complement, by IUPAC's codes
    #[arg(long)]
    pub both_strands: bool,
    /// Print a JSON object on each line
    #[arg(long)]
    pub json: bool,
}

pub struct Pattern {
    /// As the user wrote it.
    pub given: Vec<u8>,
    pub bytes: Vec<u8>,
}

type Visit<'a> = &'a mut dyn FnMut(Pattern) -> Result<()>;

impl PatternArgs {
    pub fn has_several(&self) -> bool {
        self.patterns.len() > 1 || self.file.is_some()
    }

    pub fn query<'a>(&self, index: &'a Index) -> Query<'a> {
        index.query().both_strands(self.both_strands)
    }

    pub fn excerpts<'a>(&self, index: &'a Index) -> Result<Excerpts<'a>> {
        Excerpts::new(index, self.ids)
    }

    fn spelling(&self, index: &Index) -> Result<Spelling> {
        Ok(match self.excerpts(index)?.are_ids() {
            _ if self.hex => Spelling::Hexadecimal,
            true => Spelling::Ids,
            false if index.symbol_bytes() == 1 => Spelling::Bytes,
            false => Spelling::Text,
        })
    }

    /// Shows `visit` each pattern.
    pub fn each(&self, index: &Index, quiet: bool, visit: Visit) -> Result<()> {
        let taker = &mut Taker { index, spelling: self.spelling(index)?, quiet, visit };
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
        (self.visit)(Pattern { given: given.into(), bytes: bytes.into() })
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

fn token_ids(given: &[u8], symbol_bytes: usize) -> Result<Vec<u8>> {
    let mut parser = IdParser::new(symbol_bytes);
    let mut symbols = Vec::new();
    parser.push(given, &mut symbols)?;
    parser.finish(&mut symbols).map(|()| symbols)
}
