//! What a writer asks of its caller: which documents stay, and which ranges they lose.

use std::{ops::Range, path::Path};

use sufflux_em::Result;

/// What becomes of a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It has no range, and is copied.
    Kept,
    /// It is left out, with its whole record.
    Dropped,
    /// It has ranges, which are cut from its text or written to the field of `Reading::annotation`.
    Touched,
}

/// Goes through the documents of the inputs in order.
pub trait Editor {
    /// Moves to the next document.
    fn next_document(&mut self) -> Result<Fate>;

    /// The ranges of a touched document, as ascending offsets into the bytes of `text`. `text` is what the
    /// reader gives a sink for the document, without the separator. It fails if the index holds a document of
    /// another length.
    fn ranges(&mut self, text: &[u8], input: &Path) -> Result<Vec<Range<u64>>>;
}
