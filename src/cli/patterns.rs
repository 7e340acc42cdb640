//! The patterns of `count` and `locate`.

use std::{ffi::OsString, os::unix::ffi::OsStrExt, path::PathBuf};

use clap::Args;

use super::{
    Result,
    console::{self, escaped},
    excerpt::Excerpts,
};
use crate::api::{
    Error, ErrorKind, Index, InputFormat, Query,
    command::{
        PatternFile, PatternTaker,
        names::{INPUT_FORMATS, one_of},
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
    /// Read more patterns from a file: its lines, or its documents in any input format; `-` is
    /// standard input
    #[arg(short = 'f', long = "patterns", value_name = "FILE")]
    file: Option<PathBuf>,
    /// What FILE holds; raw is lines of any bytes [default: auto]
    #[arg(long, value_name = "FORMAT", requires = "file", value_parser = one_of(INPUT_FORMATS))]
    input_format: Option<InputFormat>,
    /// The field or column of FILE that holds the pattern; if repeated, their strings are joined by
    /// newlines [default: text]
    #[arg(long, value_name = "NAME", requires = "file")]
    field: Vec<String>,
    /// The field or column of FILE that names a pattern in messages [default: id]
    #[arg(long, value_name = "NAME", requires = "file")]
    id_field: Option<String>,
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
    /// The pattern as the user wrote it.
    pub given: Vec<u8>,
    /// Its symbols in the index.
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

    /// Calls `visit` with each pattern: first the arguments, and then those in the file.
    pub fn each(&self, index: &Index, quiet: bool, visit: Visit) -> Result<()> {
        // This refuses `--ids` for an index of bytes, even if there is no pattern.
        index.shows_ids(self.ids)?;
        let taker = &mut Taker { args: self, index, quiet, visit };
        for given in self.patterns.iter().map(|pattern| pattern.as_bytes()) {
            let bytes = taker.parse(given)?;
            taker.answer(given, &bytes)?;
        }
        let Some(path) = &self.file else { return Ok(()) };
        let format = self.input_format.unwrap_or_default();
        PatternFile { path, format, fields: &self.field, id_field: self.id_field.as_deref() }
            .read(index, taker)
    }
}

struct Taker<'a> {
    args: &'a PatternArgs,
    index: &'a Index,
    quiet: bool,
    visit: Visit<'a>,
}

impl PatternTaker for Taker<'_> {
    fn parse(&self, given: &[u8]) -> Result<Vec<u8>> {
        let bytes = match self.args.hex {
            true => hexadecimal(given)?,
            false => self.index.pattern(given, self.args.ids)?,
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

fn hexadecimal(given: &[u8]) -> Result<Vec<u8>> {
    let digits = given.iter().filter(|byte| !byte.is_ascii_whitespace());
    let digits: Option<Vec<_>> = digits.map(|byte| char::from(*byte).to_digit(16)).collect();
    let refuse =
        || Error::new(ErrorKind::Usage, format!("{} is not pairs of --hex digits", escaped(given)));
    let digits = digits.filter(|digits| digits.len() % 2 == 0).ok_or_else(refuse)?;
    Ok(digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect())
}
