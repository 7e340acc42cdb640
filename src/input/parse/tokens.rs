//! Tokens of any integer type, as the little-endian symbols of the text. With a separator they are
//! documents, named by their file and number.

use std::path::Path;

use sufflux_em::{Error, ErrorKind, Result};

use super::{Part, Sink, numbered_name, scanner::Scanner};
use crate::input::{
    element::Element,
    header::{Header, TokenFile},
};

/// The tokens that are converted at once.
const BATCH: usize = 4096;

fn refusal(path: &Path, cause: String) -> Error {
    Error::new(ErrorKind::Input, format!("{}{cause}", path.display()))
}

/// The error for `len` bytes of tokens, if they end within one.
pub fn partial_token(path: &Path, len: u64, each: usize) -> Result<()> {
    let whole = len - len % each as u64;
    if whole == len {
        return Ok(());
    }
    Err(refusal(path, format!(", byte {whole}: its {len} bytes are not whole tokens of {each}")))
}

/// The byte offsets at which a token stands among others of its width.
pub fn token_offsets(token: &[u8], symbols: &[u8]) -> impl Iterator<Item = usize> {
    memchr::memchr_iter(token[0], symbols)
        .filter(|&at| at.is_multiple_of(token.len()) && symbols[at..].starts_with(token))
}

pub fn parse(
    scanner: &mut Scanner,
    header: Option<Header>,
    symbol_bytes: usize,
    separator: Option<u32>,
    sink: &mut dyn Sink,
) -> Result<()> {
    let path = scanner.path;
    let symbol = Element::unsigned(symbol_bytes);
    let file = header.as_ref().map_or(TokenFile::Bare(symbol), |header| header.file);
    let element = file.element();
    let separator = separator.map(u32::to_le_bytes);
    let mut documents = Documents {
        sink,
        separator: separator.as_ref().map(|token| &token[..symbol_bytes]),
        path,
        ended: 0,
        is_open: false,
    };
    let mut symbols = Vec::new();
    let mut count = 0u64;
    let len = scanner.rest(element.bytes, |bytes| {
        if element == symbol {
            return documents.add(bytes);
        }
        for batch in bytes.chunks(BATCH * element.bytes) {
            symbols.clear();
            for token in batch.chunks_exact(element.bytes).map(|bytes| element.read(bytes)) {
                if token >> (8 * symbol_bytes) != 0 {
                    let bits = 8 * symbol_bytes;
                    let cause = format!(", token {count}: {token} is no id of a {bits}-bit token");
                    return Err(refusal(path, cause));
                }
                symbol.write(token as u32, &mut symbols);
                count += 1;
            }
            documents.add(&symbols)?;
        }
        Ok(())
    })?;

    if let Some(Header { tokens, .. }) = header {
        let expected = u128::from(tokens) * element.bytes as u128;
        let fault = if u128::from(len) < expected { "is truncated" } else { "is too long" };
        if u128::from(len) != expected {
            let cause = format!(
                " {fault}: its header counts {tokens} tokens of {} bytes, and {len} bytes follow",
                element.bytes
            );
            return Err(refusal(path, cause));
        }
    }
    partial_token(path, len, element.bytes)?;
    let mut notes = scanner.notes.borrow_mut();
    notes.separators += documents.ended;
    notes.token_file = (len > 0 || header.is_some()).then_some(file);
    if documents.is_open { documents.end(&[]) } else { Ok(()) }
}

struct Documents<'a> {
    sink: &'a mut dyn Sink,
    separator: Option<&'a [u8]>,
    path: &'a Path,
    ended: u64,
    is_open: bool,
}

impl Documents<'_> {
    fn add(&mut self, symbols: &[u8]) -> Result<()> {
        let Some(separator) = self.separator else { return self.sink.text(symbols) };
        let mut start = 0;
        for end in token_offsets(separator, symbols) {
            self.extend(&symbols[start..end])?;
            self.end(separator)?;
            start = end + separator.len();
        }
        if start < symbols.len() { self.extend(&symbols[start..]) } else { Ok(()) }
    }

    fn extend(&mut self, symbols: &[u8]) -> Result<()> {
        if !std::mem::replace(&mut self.is_open, true) {
            self.sink.begin(Part::Record)?;
            self.sink.begin(Part::Text)?;
        }
        self.sink.text(symbols)
    }

    /// The end of the file ends a document too, and no separator is added for it.
    fn end(&mut self, separator: &[u8]) -> Result<()> {
        self.is_open = false;
        self.ended += 1;
        self.sink.begin(Part::Rest)?;
        self.sink.text(separator)?;
        self.sink.document(&numbered_name(self.path, self.ended))
    }
}
