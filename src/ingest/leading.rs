//! Documents as infini-gram has them: each with a separator before it, in place of its own after it.

use std::path::Path;

use sufflux_corpus::{Part, Sink};
use sufflux_em::symbols::token_offsets;
use sufflux_em::{Error, ErrorKind, Result};
use sufflux_index::infinigram;

/// A sink that passes documents on with their separators in front.
pub struct LeadingSeparators<'a> {
    sink: &'a mut dyn Sink,
    separator: &'static [u8],
    input: &'a Path,
    /// The number of the input's documents that have begun.
    pub documents: u64,
    /// Whether the parser is in a document's text.
    is_in_text: bool,
}

impl<'a> LeadingSeparators<'a> {
    pub fn new(sink: &'a mut dyn Sink, symbol_bytes: usize, input: &'a Path) -> Self {
        Self {
            sink,
            separator: infinigram::separator(symbol_bytes),
            input,
            documents: 0,
            is_in_text: false,
        }
    }

    fn holds_separator(&self, symbols: &[u8]) -> bool {
        token_offsets(self.separator, symbols).next().is_some()
    }
}

impl Sink for LeadingSeparators<'_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.is_in_text = part.is_text();
        if part != Part::Record {
            return Ok(());
        }
        self.documents += 1;
        self.sink.begin(part)?;
        self.sink.text(self.separator)
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        if !self.is_in_text {
            return Ok(());
        }
        if self.holds_separator(bytes) {
            let message = format!(
                "{}, document {}: it holds the all-ones symbol, which is infini-gram's separator",
                self.input.display(),
                self.documents
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        self.sink.text(bytes)
    }

    fn retract(&mut self) -> Result<()> {
        self.sink.retract()?;
        self.sink.text(self.separator)
    }
}
