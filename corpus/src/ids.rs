//! Parsing token ids as a user writes them: separated by commas or white space, and perhaps in
//! brackets.

use sufflux_em::{Error, ErrorKind, Result};

/// A longer word cannot be an id, and a message shows no more of it than this.
const LONGEST_WORD: usize = 64;

pub struct IdParser {
    symbol_bytes: usize,
    word: Vec<u8>,
}

impl IdParser {
    pub fn new(symbol_bytes: usize) -> Self {
        Self { symbol_bytes, word: Vec::new() }
    }

    /// Parses the next part of the list. Each id that ends within `text` is appended to `symbols`.
    pub fn push(&mut self, text: &[u8], symbols: &mut Vec<u8>) -> Result<()> {
        for &byte in text {
            if byte.is_ascii_whitespace() || b",[]".contains(&byte) {
                self.finish(symbols)?;
            } else if self.word.len() < LONGEST_WORD {
                self.word.push(byte);
            } else {
                return Err(self.refusal());
            }
        }
        Ok(())
    }

    /// Ends the current id, if there is one, and appends it to `symbols`.
    pub fn finish(&mut self, symbols: &mut Vec<u8>) -> Result<()> {
        if self.word.is_empty() {
            return Ok(());
        }
        let id = str::from_utf8(&self.word).ok().and_then(|word| word.parse::<u64>().ok());
        let id =
            id.filter(|id| id >> (8 * self.symbol_bytes) == 0).ok_or_else(|| self.refusal())?;
        symbols.extend(&id.to_le_bytes()[..self.symbol_bytes]);
        self.word.clear();
        Ok(())
    }

    fn refusal(&self) -> Error {
        let (word, bits) = (self.word.escape_ascii(), 8 * self.symbol_bytes);
        Error::new(ErrorKind::Usage, format!("{word} is no id of a {bits}-bit token"))
    }
}
