//! What a writer asks of its caller: which documents stay, and which ranges they lose.

use std::{ops::Range, path::Path};

use sufflux_em::Result;

/// Takes the next bytes that are written.
pub type Put<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// What becomes of a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// The document has no range, and is copied.
    Kept,
    /// The document is left out, with its whole record.
    Dropped,
    /// The document has ranges, which are cut from its text or written to the field of `Reading::annotation`.
    Touched,
}

/// Goes through the documents of the inputs in order.
pub trait Editor {
    /// Moves to the next document.
    fn next_document(&mut self) -> Result<Fate>;

    /// The ranges of a touched document, as ascending offsets into the bytes of `text`. `text` is what the
    /// reader gives a sink for the document, without the separator. The call fails if the index holds a
    /// document of another length.
    fn ranges(&mut self, text: &[u8], input: &Path) -> Result<Vec<Range<u64>>>;
}

/// An editor that can also cut a document as it passes in parts, so that no list of its ranges is held.
pub trait StreamEditor: Editor {
    /// Whether a tokenizer must see the document's whole text. Only `ranges` can cut such a document.
    fn needs_text(&self) -> bool;

    /// Takes the document's next `bytes`, and shows `keep` the parts that stay.
    fn filter(&mut self, bytes: &[u8], keep: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()>;

    /// Fails unless `filter` has had as many bytes as the index has for the document.
    fn check_end(&self) -> Result<()>;

    /// Goes back to the document's start, so that a read's qualities can be cut as its bases were.
    fn rewind(&mut self) -> Result<()>;
}
