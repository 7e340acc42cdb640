//! Giving a sink the tokens of the documents that a parser finds.

use std::path::Path;

use sufflux_em::Result;

use super::{
    Tokenizer,
    stretches::{Stretch, Stretches},
};
use crate::{
    kind::all_ones_bytes,
    parse::{Part, Sink},
};

/// Has `parse` fill a sink with an input's text, or with its tokens if there is a tokenizer.
pub fn tokenizing<T>(
    tokenizer: Option<&Tokenizer>,
    path: &Path,
    sink: &mut dyn Sink,
    parse: impl FnOnce(&mut dyn Sink) -> Result<T>,
) -> Result<T> {
    let Some(tokenizer) = tokenizer else { return parse(sink) };
    let stretches = Stretches::new(tokenizer, path);
    parse(&mut Tokenizing { tokenizer, stretches, sink, symbols: Vec::new(), is_in_text: false })
}

struct Tokenizing<'a> {
    tokenizer: &'a Tokenizer,
    stretches: Stretches<'a>,
    /// It is within the text for all of a record.
    sink: &'a mut dyn Sink,
    symbols: Vec<u8>,
    /// Whether the parser is.
    is_in_text: bool,
}

impl Sink for Tokenizing<'_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.is_in_text = part.is_text();
        if part == Part::Record {
            self.sink.begin(Part::Record)?;
            self.sink.begin(Part::Text)?;
        }
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        let Self { tokenizer, stretches, sink, symbols, is_in_text } = self;
        let emit = &mut |stretch: Stretch| {
            tokenizer.spell(stretch.own_tokens(), symbols);
            sink.text(symbols)
        };
        if *is_in_text {
            return stretches.push(bytes, emit);
        }
        // This is the document's separator.
        stretches.finish(emit)?;
        sink.begin(Part::Rest)?;
        sink.text(all_ones_bytes(tokenizer.symbol_bytes))
    }

    fn retract(&mut self) -> Result<()> {
        self.stretches.clear();
        self.sink.retract()
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        self.sink.document(name)
    }

    fn numbered_document(&mut self, path: &Path, number: u64) -> Result<()> {
        self.sink.numbered_document(path, number)
    }
}
