//! Writing tokens in the type and with the header that a file of tokens has.

use std::path::Path;

use sufflux_em::{Error, ErrorKind, Result};

use super::Put;
use crate::{Element, TokenFile};

/// This many symbols are converted at once, which bounds the buffer.
const BATCH_SYMBOLS: usize = 4096;

/// Takes the symbols of a text, and writes them as the elements of a file.
pub struct TokenWriter<'a> {
    symbol: Element,
    element: Element,
    converted: Vec<u8>,
    out: Put<'a>,
}

impl<'a> TokenWriter<'a> {
    /// Symbols are unsigned and little-endian, and have `symbol_bytes` bytes each.
    pub fn new(symbol_bytes: usize, element: Element, out: Put<'a>) -> Self {
        Self { symbol: Element::unsigned(symbol_bytes), element, converted: Vec::new(), out }
    }

    pub fn put(&mut self, symbols: &[u8]) -> Result<()> {
        if self.element == self.symbol {
            return (self.out)(symbols);
        }
        for batch in symbols.chunks(BATCH_SYMBOLS * self.symbol.bytes) {
            self.converted.clear();
            for symbol in batch.chunks_exact(self.symbol.bytes) {
                self.element.write(self.symbol.read(symbol) as u32, &mut self.converted);
            }
            (self.out)(&self.converted)?;
        }
        Ok(())
    }
}

/// The header of the output at `path`, which has the form `file` and `len` bytes of tokens.
pub fn token_header(file: TokenFile, len: u64, path: &Path) -> Result<Vec<u8>> {
    file.header(len / file.element().bytes as u64).ok_or_else(|| {
        let cause = "would have more tokens than llm.c's header can count";
        Error::new(ErrorKind::Output, format!("{} {cause}", path.display()))
    })
}
