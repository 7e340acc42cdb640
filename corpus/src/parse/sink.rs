//! What a parser gives its caller.
//!
//! For each document a sink gets `begin(Record)`, then the text between `begin(Text)` and `begin(Rest)`,
//! then the separator as more text, and last the document's name.

use std::path::Path;

use sufflux_em::Result;
pub use sufflux_em::symbols::LONGEST_NAME;

use super::whole::WholeRecord;

/// Where a parser is within a record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// At the record's start.
    Record,
    /// In the document's text.
    Text,
    /// In a comment line among the lines of a FASTA sequence. The text goes on after it.
    Comment,
    /// In the qualities of FASTQ.
    Qualities,
    /// At a separator that the file lacks at its end.
    AddedSeparator,
    /// Anywhere else.
    Rest,
}

impl Part {
    /// Whether the text that a sink gets within this part is the document's, and not its separator.
    pub fn is_text(self) -> bool {
        self == Self::Text
    }
}

/// Takes what a parser finds.
pub trait Sink {
    /// The parser enters a part of a record.
    fn begin(&mut self, _: Part) -> Result<()> {
        Ok(())
    }

    /// Takes the next bytes of the text.
    fn text(&mut self, bytes: &[u8]) -> Result<()>;

    /// Takes a record of a format that is parsed whole, after `begin(Record)` and before the separator.
    fn whole_record(&mut self, record: &WholeRecord) -> Result<()> {
        self.begin(Part::Text)?;
        self.text(record.text())?;
        self.begin(Part::Rest)
    }

    /// Takes the bytes that a copy of the input needs beside its whole records: all that lies between
    /// them, and all of a record that streams. Raw bytes and tokens give none.
    fn source(&mut self, _bytes: &[u8]) -> Result<()> {
        Ok(())
    }

    /// The record is bad, and its text so far does not count.
    fn retract(&mut self) -> Result<()> {
        Ok(())
    }

    /// Ends a document, whose separator was the last text.
    fn document(&mut self, _name: &[u8]) -> Result<()> {
        Ok(())
    }

    /// Ends a document as a [sidecar](crate::sidecar) bounds it. The text may have had it as several documents.
    fn bound(&mut self) -> Result<()> {
        Ok(())
    }

    /// Ends a document that has no name of its own.
    fn numbered_document(&mut self, path: &Path, number: u64) -> Result<()> {
        self.document(&numbered_name(path.as_os_str().as_encoded_bytes(), number))
    }
}

/// A closure takes the text, and ignores the documents.
impl<F: FnMut(&[u8]) -> Result<()>> Sink for F {
    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self(bytes)
    }
}

/// The name of a document that has none of its own.
pub fn numbered_name(path: &[u8], number: u64) -> Vec<u8> {
    [path, format!(":{number}").as_bytes()].concat()
}
