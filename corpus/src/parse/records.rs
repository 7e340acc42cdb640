//! What the formats with records share: the loop over those, and what becomes of a bad one.

use sufflux_em::Result;

use super::{
    scanner::Scanner,
    sink::{Part, Sink},
};
use crate::{errors::SKIP_ADVICE, piece::Covered};

/// A format whose files are a series of records, each with one document.
pub trait Syntax {
    /// Passes over what may stand between records.
    fn skip_to_record(&self, _: &mut Scanner) -> Result<()> {
        Ok(())
    }

    /// Takes a record and gives `sink` its text. It sets `name` as soon as it has seen one.
    fn record(
        &self,
        scanner: &mut Scanner,
        sink: &mut dyn Sink,
        name: &mut Option<Vec<u8>>,
    ) -> Result<()>;

    /// Whether the line ahead begins a record, for going on after a bad one or in mid-file.
    fn is_at_record(&self, _: &mut Scanner) -> Result<bool> {
        Ok(true)
    }
}

pub fn parse(
    scanner: &mut Scanner,
    syntax: &dyn Syntax,
    separator: u8,
    skip_bad: bool,
    sink: &mut dyn Sink,
) -> Result<Covered> {
    if scanner.is_guessing() && !find_record(scanner, syntax)? {
        return Ok(scanner.covered(None, None, 0));
    }
    let start = scanner.position();
    let mut documents = 0;
    loop {
        syntax.skip_to_record(scanner)?;
        if scanner.peek()?.is_none() {
            return Ok(scanner.covered(Some(start), None, documents));
        }
        if scanner.is_beyond(scanner.line_start()) {
            return Ok(scanner.covered(Some(start), Some(scanner.position()), documents));
        }
        take_record(scanner, syntax, separator, skip_bad, sink)?;
        documents += 1;
    }
}

/// Gives `sink` the record ahead as a document.
pub fn take_record(
    scanner: &mut Scanner,
    syntax: &dyn Syntax,
    separator: u8,
    skip_bad: bool,
    sink: &mut dyn Sink,
) -> Result<()> {
    let line = scanner.enter_record();
    let mut name = None;
    sink.begin(Part::Record)?;
    if let Err(error) = syntax.record(scanner, sink, &mut name) {
        if !scanner.is_record_bad() {
            return Err(error);
        }
        if !skip_bad {
            return Err(error.reword(|cause| format!("{cause}{SKIP_ADVICE}")));
        }
        scanner.note_bad_record();
        skip_bad_record(scanner, syntax, sink)?;
    }
    sink.text(&[separator])?;
    match name {
        Some(name) => sink.document(&name),
        None => sink.numbered_document(scanner.path, line),
    }
}

/// Moves to what seems to be the piece's first record, and says whether there is one.
fn find_record(scanner: &mut Scanner, syntax: &dyn Syntax) -> Result<bool> {
    loop {
        let bytes = scanner.units(1, true)?;
        if bytes.is_empty() {
            return Ok(false);
        }
        let line_end = memchr::memchr(b'\n', bytes);
        let passed = line_end.unwrap_or(bytes.len());
        scanner.skip(passed);
        if line_end.is_some() {
            scanner.take_if(|_| true)?;
            if syntax.is_at_record(scanner)? {
                syntax.skip_to_record(scanner)?;
                scanner.count_lines_from_here();
                return Ok(true);
            }
        }
    }
}

/// Takes back the record's text, and moves to the start of the next.
fn skip_bad_record(scanner: &mut Scanner, syntax: &dyn Syntax, sink: &mut dyn Sink) -> Result<()> {
    sink.retract()?;
    sink.begin(Part::Rest)?;
    scanner.finish_line()?;
    while scanner.peek()?.is_some() && !syntax.is_at_record(scanner)? {
        scanner.skip_line()?;
    }
    Ok(())
}
