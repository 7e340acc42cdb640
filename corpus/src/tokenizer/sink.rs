//! Giving a sink the tokens of the documents that a parser finds.

use std::path::Path;

use sufflux_em::{Error, Result};

use super::{
    encoder::Tokenizer,
    stretches::{Cutter, SHORTEST_STRETCH, Stretch},
};
use crate::{
    kind::all_ones_bytes,
    parse::{Part, Sink},
};

/// Text is taken, and tokens are passed on, in blocks of this length.
const BLOCK_LEN: usize = 16 << 10;
const NOT_UTF8: &str = "it is not UTF-8";

/// Calls `parse` so that `sink` gets the tokens of the input at `path`, or its text if there is no
/// `tokenizer`.
pub fn tokenizing<T>(
    tokenizer: Option<&Tokenizer>,
    path: &Path,
    sink: &mut dyn Sink,
    parse: impl FnOnce(&mut dyn Sink) -> Result<T>,
) -> Result<T> {
    let Some(tokenizer) = tokenizer else { return parse(sink) };
    parse(&mut Tokenizing {
        path,
        cutter: Cutter::new(tokenizer, path),
        output: Output { tokenizer, sink, symbols: Vec::new() },
        text: Vec::new(),
        is_in_text: false,
        refused_bytes: None,
    })
}

struct Tokenizing<'a> {
    path: &'a Path,
    cutter: Cutter<'a>,
    output: Output<'a>,
    /// The part of the document that has not been tokenized, after the cutter's context.
    text: Vec<u8>,
    /// Whether the parser is within a document's text. Any other text from it is a separator.
    is_in_text: bool,
    /// The length so far of a word that is too long. It is read to its end, so that the error can
    /// name the memory that would do.
    refused_bytes: Option<usize>,
}

struct Output<'a> {
    tokenizer: &'a Tokenizer,
    /// It is told that all of a record is text, up to the separator.
    sink: &'a mut dyn Sink,
    symbols: Vec<u8>,
}

impl Output<'_> {
    fn write(&mut self, stretch: Stretch) -> Result<()> {
        stretch.own_tokens().chunks(BLOCK_LEN).try_for_each(|tokens| {
            self.tokenizer.write_symbols(tokens, &mut self.symbols);
            self.sink.text(&self.symbols)
        })
    }
}

impl Tokenizing<'_> {
    fn push(&mut self, block: &[u8]) -> Result<()> {
        if let Some(len) = self.refused_bytes {
            return self.skip_word(len, block);
        }
        self.text.extend_from_slice(block);
        if self.text.len() <= self.cutter.limit {
            return Ok(());
        }
        // The block may end within a character.
        let valid = self.text.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        if self.text.len() - valid.len() >= size_of::<char>() {
            return Err(self.cutter.refusal(NOT_UTF8));
        }
        let rest = self.cutter.cut(valid, |stretch| self.output.write(stretch))?.len();
        self.text.drain(..valid.len() - rest);
        self.text.shrink_to(2 * (self.cutter.limit + BLOCK_LEN));
        if rest > self.cutter.limit {
            let beyond = self.text.split_off(self.cutter.limit);
            return self.skip_word(self.text.len(), &beyond);
        }
        Ok(())
    }

    /// Reads on in a word that is too long, of which `len` bytes have passed. Fails at its end.
    fn skip_word(&mut self, len: usize, bytes: &[u8]) -> Result<()> {
        let is_end = |pair: &[u8]| !pair[0].is_ascii_whitespace() && pair[1].is_ascii_whitespace();
        if let Some(end) = bytes.windows(2).position(is_end) {
            return Err(self.too_long(len + end));
        }
        self.refused_bytes = Some(len + bytes.len());
        Ok(())
    }

    fn too_long(&self, word_bytes: usize) -> Error {
        // A cut after the word needs a lookahead.
        self.output.tokenizer.too_long(word_bytes + SHORTEST_STRETCH, self.path)
    }

    fn end_document(&mut self) -> Result<()> {
        if let Some(len) = self.refused_bytes {
            return Err(self.too_long(len));
        }
        let text = str::from_utf8(&self.text).map_err(|_| self.cutter.refusal(NOT_UTF8))?;
        self.output.write(self.cutter.finish(text)?)?;
        self.text.clear();
        self.text.shrink_to(2 * (self.cutter.limit + BLOCK_LEN));
        self.output.sink.begin(Part::Rest)?;
        self.output.sink.text(all_ones_bytes(self.output.tokenizer.symbol_bytes))
    }
}

impl Sink for Tokenizing<'_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.is_in_text = part.is_text();
        if part == Part::Record {
            self.output.sink.begin(Part::Record)?;
            self.output.sink.begin(Part::Text)?;
        }
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        match self.is_in_text {
            true => bytes.chunks(BLOCK_LEN).try_for_each(|block| self.push(block)),
            false => self.end_document(),
        }
    }

    fn retract(&mut self) -> Result<()> {
        self.cutter.restart();
        self.text.clear();
        self.refused_bytes = None;
        self.output.sink.retract()
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        self.output.sink.document(name)
    }

    fn numbered_document(&mut self, path: &Path, number: u64) -> Result<()> {
        self.output.sink.numbered_document(path, number)
    }
}
