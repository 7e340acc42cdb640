//! What the formats with records share: the loop over those, and what becomes of a bad one.

use sufflux_em::Result;

use super::{
    scanner::Scanner,
    sink::{Part, Sink, numbered_name},
};
use crate::input::notes::Topic;

pub const SKIP_ADVICE: &str = " (--skip-bad reads such records as empty documents)";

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

    /// Whether the line ahead begins a record, for going on after a bad one.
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
) -> Result<()> {
    loop {
        syntax.skip_to_record(scanner)?;
        if scanner.peek()?.is_none() {
            return Ok(());
        }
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
            scanner.notes.borrow_mut().add(Topic::BadRecord, 1, || error.to_string());
            skip_bad_record(scanner, syntax, sink)?;
        }
        sink.text(&[separator])?;
        sink.document(&name.unwrap_or_else(|| numbered_name(scanner.path, line)))?;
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
