//! The commands that need no ranks, and whose results go to standard output.

use std::{
    ffi::OsString,
    fs::File,
    io::{self, BufRead, BufReader, BufWriter, Write},
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
};

use clap::{Args, CommandFactory, Subcommand};
use serde_json::json;
use sufflux_em::{Error, ErrorKind, IoContext, Result};

use super::{args::Cli, console::escaped};
use crate::Index;

#[derive(Debug, Subcommand)]
pub enum Query {
    /// Print how often each pattern occurs, one number a line
    Count(Search),
    /// Print where a pattern occurs, in text order: the position, and for a collection the
    /// document's name and the offset in it
    Locate {
        #[command(flatten)]
        search: Search,
        /// Print only the first N occurrences of each pattern
        #[arg(long, value_name = "N")]
        limit: Option<usize>,
    },
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, or write one for each command into a folder
    Man { folder: Option<PathBuf> },
}

#[derive(Debug, Args)]
pub struct Search {
    /// An array that sufflux built, with its side files
    #[arg(value_name = "SA")]
    array: PathBuf,
    /// The bytes to look for, folded to upper case if the text was; for tokens, ids such as 7,300
    #[arg(value_name = "PATTERN", required_unless_present = "file")]
    patterns: Vec<OsString>,
    /// Read more patterns from a file, one a line; `-` is standard input
    #[arg(short = 'f', long = "patterns", value_name = "FILE")]
    file: Option<PathBuf>,
    /// The patterns are hexadecimal
    #[arg(long)]
    hex: bool,
    /// Print a JSON object on each line
    #[arg(long)]
    json: bool,
}

/// Why a command ends early.
enum End {
    Failed(Error),
    Unwritable(io::Error),
}

impl From<Error> for End {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<io::Error> for End {
    fn from(cause: io::Error) -> Self {
        Self::Unwritable(cause)
    }
}

type Printed = std::result::Result<(), End>;

pub fn run(query: &Query) -> Result<()> {
    let out = &mut BufWriter::new(io::stdout().lock());
    match print(query, out).and_then(|()| Ok(out.flush()?)) {
        Err(End::Failed(error)) => Err(error),
        // A reader such as `head` may have seen enough.
        Err(End::Unwritable(cause)) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(cause).cannot("write", Path::new("standard output"))
        }
        _ => Ok(()),
    }
}

fn print(query: &Query, out: &mut impl Write) -> Printed {
    match query {
        Query::Count(search) => search.each(|index, given, pattern| {
            let count = index.count(pattern)?;
            let line = if search.json {
                json!({"pattern": String::from_utf8_lossy(given), "count": count})
            } else {
                json!(count)
            };
            Ok(writeln!(out, "{line}")?)
        }),
        Query::Locate { search, limit } => search.each(|index, given, pattern| {
            let positions = index.locate(pattern, *limit)?;
            positions
                .into_iter()
                .try_for_each(|position| occurrence(out, search, index, given, position))
        }),
        Query::Completions { shell } => {
            // The generator panics if its writer fails, so it gets one that cannot.
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "sufflux", &mut script);
            Ok(out.write_all(&script)?)
        }
        Query::Man { folder: None } => Ok(clap_mangen::Man::new(Cli::command()).render(out)?),
        Query::Man { folder: Some(folder) } => {
            Ok(clap_mangen::generate_to(Cli::command(), folder).cannot("write in", folder)?)
        }
    }
}

fn occurrence(
    out: &mut impl Write,
    search: &Search,
    index: &Index,
    given: &[u8],
    position: u64,
) -> Printed {
    let document = index.document(position)?;
    // With several patterns, each line says which one it is about.
    let pattern = (search.patterns.len() > 1 || search.file.is_some()).then_some(given);
    if search.json {
        let mut line = json!({"position": position});
        if let Some(document) = document {
            line["document"] = json!(String::from_utf8_lossy(document.name));
            line["offset"] = json!(position - document.start);
        }
        pattern
            .iter()
            .for_each(|pattern| line["pattern"] = json!(String::from_utf8_lossy(pattern)));
        return Ok(writeln!(out, "{line}")?);
    }
    write!(out, "{position}")?;
    if let Some(document) = document {
        write!(out, "\t{}\t{}", escaped(document.name), position - document.start)?;
    }
    pattern.iter().try_for_each(|pattern| write!(out, "\t{}", escaped(pattern)))?;
    Ok(writeln!(out)?)
}

impl Search {
    /// Shows `visit` each pattern, as given and as bytes.
    fn each(&self, mut visit: impl FnMut(&Index, &[u8], &[u8]) -> Printed) -> Printed {
        let index = Index::open(&self.array)?;
        let mut visit =
            |given: &[u8]| visit(&index, given, &self.bytes(given, index.symbol_bytes())?);
        self.patterns.iter().try_for_each(|pattern| visit(&pattern.clone().into_vec()))?;
        let Some(path) = &self.file else { return Ok(()) };
        let file: Box<dyn BufRead> = match path == Path::new("-") {
            true => Box::new(io::stdin().lock()),
            false => Box::new(BufReader::new(File::open(path).cannot("read", path)?)),
        };
        for (number, line) in file.split(b'\n').enumerate() {
            let line = line.cannot("read", path)?;
            let line =
                line.strip_prefix("\u{FEFF}".as_bytes()).filter(|_| number == 0).unwrap_or(&line);
            match line.strip_suffix(b"\r").unwrap_or(line) {
                [] => {}
                line => visit(line)?,
            }
        }
        Ok(())
    }

    fn bytes(&self, given: &[u8], each: usize) -> Result<Vec<u8>> {
        let digit = |byte: &u8| char::from(*byte).to_digit(16);
        let digits: Option<Vec<_>> =
            given.iter().filter(|byte| !byte.is_ascii_whitespace()).map(digit).collect();
        let bytes = match digits.filter(|digits| digits.len() % 2 == 0) {
            _ if !self.hex && each > 1 => token_ids(given, each)?,
            _ if !self.hex => given.to_vec(),
            Some(digits) => digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect(),
            None => {
                return Err(Error::new(
                    ErrorKind::Usage,
                    format!("{} is not pairs of --hex digits", escaped(given)),
                ));
            }
        };
        if bytes.is_empty() {
            Err(Error::new(ErrorKind::Usage, "a pattern is empty"))
        } else {
            Ok(bytes)
        }
    }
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
