//! Tokens of any integer type, as the little-endian symbols of the text. With a separator they are
//! documents, named by their file and number.

use std::{cmp::Ordering, path::Path};

use sufflux_em::Result;

use super::{
    scanner::Scanner,
    sink::{Part, Sink, numbered_name},
};
use crate::input::{
    element::Element,
    errors::bad_input,
    header::{Header, TokenFile},
};

/// The tokens that are converted at once, so that a sink is not called for each.
const BATCH_TOKENS: usize = 4096;

/// Fails if `len` bytes end within a token.
pub fn check_whole_tokens(path: &Path, len: u64, token_bytes: usize) -> Result<()> {
    let whole = len - len % token_bytes as u64;
    if whole == len {
        return Ok(());
    }
    let path = path.display();
    Err(bad_input(format!(
        "{path}, byte {whole}: its {len} bytes are not whole tokens of {token_bytes}"
    )))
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
    let bits = 8 * symbol_bytes;
    let mut symbols = Vec::new();
    let mut count = 0u64;
    let len = scanner.read_to_end(element.bytes, |bytes| {
        if element == symbol {
            return documents.add(bytes);
        }
        for batch in bytes.chunks(BATCH_TOKENS * element.bytes) {
            symbols.clear();
            for token in batch.chunks_exact(element.bytes).map(|bytes| element.read(bytes)) {
                if token >> bits != 0 {
                    let path = path.display();
                    return Err(bad_input(format!(
                        "{path}, token {count}: {token} is no id of a {bits}-bit token"
                    )));
                }
                symbol.write(token as u32, &mut symbols);
                count += 1;
            }
            documents.add(&symbols)?;
        }
        Ok(())
    })?;

    if let Some(header) = &header {
        check_length(path, header, len)?;
    }
    check_whole_tokens(path, len, element.bytes)?;
    let mut notes = scanner.notes.borrow_mut();
    notes.separators += documents.ended;
    notes.token_file = (len > 0 || header.is_some()).then_some(file);
    if documents.is_open {
        // The end of the file ends a document too, and no separator is added for it.
        documents.end(&[])?;
    }
    Ok(())
}

/// Fails unless the `len` bytes after a header are the tokens that it counts.
fn check_length(path: &Path, header: &Header, len: u64) -> Result<()> {
    let tokens = header.tokens;
    let token_bytes = header.file.element().bytes;
    let expected = u128::from(tokens) * token_bytes as u128;
    let problem = match u128::from(len).cmp(&expected) {
        Ordering::Less => "is truncated",
        Ordering::Equal => return Ok(()),
        Ordering::Greater => "is too long",
    };
    Err(bad_input(format!(
        "{} {problem}: its header counts {tokens} tokens of {token_bytes} bytes, and {len} bytes follow",
        path.display()
    )))
}

/// Cuts symbols into documents at each separator, if there is one.
struct Documents<'a> {
    sink: &'a mut dyn Sink,
    separator: Option<&'a [u8]>,
    path: &'a Path,
    ended: u64,
    /// Whether a document has begun and not yet ended.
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
        if start < symbols.len() {
            self.extend(&symbols[start..])?;
        }
        Ok(())
    }

    fn extend(&mut self, symbols: &[u8]) -> Result<()> {
        if !self.is_open {
            self.is_open = true;
            self.sink.begin(Part::Record)?;
            self.sink.begin(Part::Text)?;
        }
        self.sink.text(symbols)
    }

    fn end(&mut self, separator: &[u8]) -> Result<()> {
        self.is_open = false;
        self.ended += 1;
        self.sink.begin(Part::Rest)?;
        self.sink.text(separator)?;
        self.sink.document(&numbered_name(self.path, self.ended))
    }
}
