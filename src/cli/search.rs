//! The patterns of `count` and `locate`.

use std::{
    ffi::OsString,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use clap::Args;
use sufflux_em::{Error, ErrorKind, Result};

use super::{
    args::one_of,
    console::{self, escaped},
    reading::{FORMATS, FORMATS_OF_BYTES},
};
use crate::{
    Index, InputFormat,
    input::{
        BYTE_ORDER_MARK, Reading,
        patterns::{self, Asker},
    },
};

#[derive(Debug, Args)]
pub struct Search {
    /// An array that sufflux built, with its side files
    #[arg(value_name = "SA")]
    array: PathBuf,
    /// The bytes to look for, folded to upper case if the text was; for tokens, ids such as 7,300
    #[arg(value_name = "PATTERN", required_unless_present = "file")]
    patterns: Vec<OsString>,
    /// Read more patterns from a file of lines, FASTA, FASTQ or JSON Lines, which may be
    /// compressed; `-` is standard input
    #[arg(short = 'f', long = "patterns", value_name = "FILE")]
    file: Option<PathBuf>,
    /// What FILE holds; raw is lines of any bytes [default: auto]
    #[arg(long, value_name = "FORMAT", requires = "file", value_parser = one_of(&FORMATS[..FORMATS_OF_BYTES]))]
    input_format: Option<InputFormat>,
    /// The field of JSON Lines that holds the pattern [default: text]
    #[arg(long, value_name = "NAME", requires = "file")]
    field: Option<String>,
    /// The patterns are hexadecimal
    #[arg(long)]
    hex: bool,
    /// Print a JSON object on each line
    #[arg(long)]
    pub json: bool,
}

type Visit<'a> = &'a mut dyn FnMut(&Index, &[u8], &[u8]) -> Result<()>;

impl Search {
    pub fn has_several(&self) -> bool {
        self.patterns.len() > 1 || self.file.is_some()
    }

    /// Shows `visit` each pattern, as given and as bytes.
    pub fn each(
        &self,
        quiet: bool,
        mut visit: impl FnMut(&Index, &[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let index = &Index::open(&self.array)?;
        for given in self.patterns.iter().map(|pattern| pattern.as_bytes()) {
            visit(index, given, &self.bytes(given, index.symbol_bytes())?)?;
        }
        let Some(file) = &self.file else { return Ok(()) };
        let mut reading =
            Reading { format: self.input_format.unwrap_or_default(), ..Reading::default() };
        self.field.iter().for_each(|field| reading.name_field(field.clone()));
        let doubts_encoding = reading.format != InputFormat::Raw;
        let asker = &mut FileAsker {
            search: self,
            index,
            file,
            quiet,
            doubts_encoding,
            has_warned: false,
            visit: &mut visit,
        };
        patterns::read(file, &reading, asker)
    }

    fn bytes(&self, given: &[u8], each: usize) -> Result<Vec<u8>> {
        let bytes = match (self.hex, each) {
            (true, _) => hexadecimal(given)?,
            (false, 1) => given.to_vec(),
            (false, _) => token_ids(given, each)?,
        };
        if bytes.is_empty() {
            Err(Error::new(ErrorKind::Usage, "a pattern is empty"))
        } else {
            Ok(bytes)
        }
    }
}

struct FileAsker<'a> {
    search: &'a Search,
    index: &'a Index,
    file: &'a Path,
    quiet: bool,
    doubts_encoding: bool,
    has_warned: bool,
    visit: Visit<'a>,
}

impl FileAsker<'_> {
    /// For a pattern that is not UTF-8 and does not occur, which may be for that very reason.
    fn doubt(&mut self, pattern: &[u8]) -> Result<()> {
        let (file, shown) = (self.file.display(), escaped(pattern));
        let advice = "convert it to UTF-8, or give --input-format raw";
        let from_latin_1: String = pattern.iter().copied().map(char::from).collect();
        if self.finds(from_latin_1.as_bytes()) {
            let message = format!(
                "{file} is Latin-1, and the text has its pattern {shown} in UTF-8; {advice}"
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        if !std::mem::replace(&mut self.has_warned, true) {
            self.warn(&format!(
                "{file} is not UTF-8, which may be why {shown} does not occur; {advice}"
            ));
        }
        Ok(())
    }
}

impl Asker for FileAsker<'_> {
    fn finds(&self, bytes: &[u8]) -> bool {
        self.index.symbol_bytes() == 1 && self.index.count(bytes).is_ok_and(|count| count > 0)
    }

    fn ask(&mut self, given: &[u8]) -> Result<()> {
        // Files that were joined each bring their byte-order mark.
        let unmarked = given.strip_prefix(BYTE_ORDER_MARK);
        let given =
            unmarked.filter(|_| self.doubts_encoding && !self.finds(given)).unwrap_or(given);
        let pattern = self.search.bytes(given, self.index.symbol_bytes())?;
        if self.doubts_encoding
            && str::from_utf8(given).is_err()
            && self.index.count(&pattern)? == 0
        {
            self.doubt(given)?;
        }
        (self.visit)(self.index, given, &pattern)
    }

    fn warn(&self, warning: &str) {
        if !self.quiet {
            console::line(format_args!("warning: {warning}"));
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

/// The bytes of ids that commas or spaces separate, perhaps in brackets.
fn token_ids(given: &[u8], each: usize) -> Result<Vec<u8>> {
    let ids = given.split(|byte| b", \t[]".contains(byte)).filter(|id| !id.is_empty());
    let bytes = |id: &[u8]| {
        let number = str::from_utf8(id).ok().and_then(|id| id.parse::<u64>().ok());
        let message = || format!("{} is no id of a {}-bit token", escaped(id), 8 * each);
        let number = number.filter(|number| number >> (8 * each) == 0);
        Ok(number.ok_or_else(|| Error::new(ErrorKind::Usage, message()))?.to_le_bytes()[..each]
            .to_vec())
    };
    Ok(ids.map(bytes).collect::<Result<Vec<_>>>()?.concat())
}
