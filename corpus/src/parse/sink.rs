//! What a parser gives its caller.

use std::path::Path;

use sufflux_em::Result;
pub use sufflux_em::symbols::LONGEST_NAME;

/// The parts of a record, for a sink that writes it again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Record,
    /// The document as the format spells it: with its quotes, or its lines' ends.
    Text,
    /// Between two strings of a list. The record does not spell the newline that joins them.
    Joint,
    /// A line among those of a FASTA record's text, which then goes on.
    Comment,
    Qualities,
    /// The value that a record already has in the field which is to be added.
    Annotation,
    /// The end of an object, before which such a field can go.
    Close,
    /// A separator that the file lacks at its end.
    AddedSeparator,
    /// What follows any of those.
    Rest,
}

impl Part {
    /// Whether the text that a sink gets within it is the document's, and not its separator.
    pub fn is_text(self) -> bool {
        matches!(self, Self::Text | Self::Joint)
    }
}

/// Sees every byte that a parser of records takes, but for a byte-order mark.
pub type OnConsumed<'a> = &'a dyn Fn(&[u8]);

/// Takes what a parser finds.
pub trait Sink {
    /// The next bytes that the parser takes are of this part.
    fn begin(&mut self, _: Part) -> Result<()> {
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()>;

    /// The record is bad, and its text so far does not count.
    fn retract(&mut self) -> Result<()> {
        Ok(())
    }

    /// The text since the last call, which holds the separator, is a document.
    fn document(&mut self, _name: &[u8]) -> Result<()> {
        Ok(())
    }

    /// The same for one that has no name of its own.
    fn numbered_document(&mut self, path: &Path, number: u64) -> Result<()> {
        self.document(&numbered_name(path.as_os_str().as_encoded_bytes(), number))
    }
}

/// For a text that has no documents.
impl<F: FnMut(&[u8]) -> Result<()>> Sink for F {
    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self(bytes)
    }
}

/// The name of a document that has none of its own.
pub fn numbered_name(path: &[u8], number: u64) -> Vec<u8> {
    [path, format!(":{number}").as_bytes()].concat()
}
