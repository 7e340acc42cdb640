//! What the formats with records share: the loop over the records, and what becomes of a bad record.

use sufflux_em::Result;

use super::{
    scanner::Scanner,
    sink::{LONGEST_NAME, Part},
};
use crate::{errors::SKIP_ADVICE, piece::Covered};

/// A format whose files are a series of records, each with one document.
pub trait Syntax {
    /// Passes over what may stand between records.
    fn skip_to_record(&mut self, _: &mut Scanner) -> Result<()> {
        Ok(())
    }

    /// Passes over the record ahead if its type has no document, and says whether it did.
    fn skip_other_record(&mut self, _: &mut Scanner) -> Result<bool> {
        Ok(false)
    }

    /// Takes a record and gives the scanner's sink its text. A bad record may get a `name` too.
    fn record(&mut self, scanner: &mut Scanner, name: &mut Name) -> Result<()>;

    /// Whether the line ahead seems to begin a record.
    fn is_at_record(&mut self, _: &mut Scanner) -> Result<bool> {
        Ok(true)
    }

    /// Moves from where a record turned out bad to the start of the next record.
    fn skip_bad_record(&mut self, scanner: &mut Scanner) -> Result<()> {
        scanner.finish_line()?;
        while scanner.peek()?.is_some() && !self.is_at_record(scanner)? {
            scanner.skip_line()?;
        }
        Ok(())
    }
}

/// A document's own name, in a buffer that is kept from one record to the next.
#[derive(Default)]
pub struct Name {
    bytes: Vec<u8>,
    is_set: bool,
}

impl Name {
    pub fn set(&mut self, bytes: &[u8]) {
        self.bytes.clear();
        self.bytes.extend_from_slice(bytes);
        self.is_set = true;
    }

    /// Sets the name to a record's `id`, or says why that cannot be a name.
    pub fn set_id(&mut self, id: &[u8]) -> Result<(), String> {
        if id.len() > LONGEST_NAME {
            return Err(format!("the id is longer than the limit of {LONGEST_NAME} bytes"));
        }
        self.set(id);
        Ok(())
    }
}

/// Turns records into documents.
pub struct Records<'a> {
    separator: &'a [u8],
    skip_bad: bool,
    name: Name,
}

impl<'a> Records<'a> {
    /// Each document is followed by the bytes of `separator`.
    pub fn new(separator: &'a [u8], skip_bad: bool) -> Self {
        Self { separator, skip_bad, name: Name::default() }
    }

    /// Takes the records of the scanner's piece. A record with no name is numbered by its first line.
    pub fn take_all(mut self, scanner: &mut Scanner, syntax: &mut dyn Syntax) -> Result<Covered> {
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
            if !syntax.skip_other_record(scanner)? {
                self.take(scanner, syntax, scanner.line_number())?;
                documents += 1;
            }
        }
    }

    /// Takes the record ahead. If it has no name, it is named by its file and `number`.
    pub fn take(
        &mut self,
        scanner: &mut Scanner,
        syntax: &mut dyn Syntax,
        number: u64,
    ) -> Result<()> {
        scanner.enter_record();
        self.name.is_set = false;
        scanner.sink.begin(Part::Record)?;
        if let Err(error) = syntax.record(scanner, &mut self.name) {
            if !scanner.is_record_bad() {
                return Err(error);
            }
            if !self.skip_bad {
                return Err(error.reword(|cause| format!("{cause}{SKIP_ADVICE}")));
            }
            scanner.note_bad_record();
            scanner.sink.retract()?;
            scanner.sink.begin(Part::Rest)?;
            syntax.skip_bad_record(scanner)?;
        }
        scanner.sink.text(self.separator)?;
        if self.name.is_set {
            scanner.sink.document(&self.name.bytes)
        } else {
            scanner.sink.numbered_document(scanner.path, number)
        }
    }
}

/// Moves to what seems to be the piece's first record, and says whether there is one.
fn find_record(scanner: &mut Scanner, syntax: &mut dyn Syntax) -> Result<bool> {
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
