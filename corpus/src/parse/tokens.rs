//! Tokens of any integer type, as the little-endian symbols of the text. With a separator they are
//! documents, named by their file and number.

use std::{cmp::Ordering, path::Path};

use sufflux_em::Result;
use sufflux_em::symbols::token_offsets;

use super::{
    scanner::Scanner,
    sink::{Part, Sink},
};
use crate::{
    element::Element,
    errors::bad_input,
    header::{Header, TokenFile},
    piece::Covered,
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

/// Takes the tokens of the scanner's piece. With `adds_end`, a separator is added to a last document that lacks it.
pub fn parse(
    scanner: &mut Scanner,
    header: Option<Header>,
    symbol_bytes: usize,
    separator: Option<u32>,
    adds_end: bool,
    sink: &mut dyn Sink,
) -> Result<Covered> {
    let path = scanner.path;
    let symbol = Element::unsigned(symbol_bytes);
    let file = header.map_or(TokenFile::Bare(symbol), |header| header.file);
    let element = file.element();
    let header_bytes = header.map_or(0, |header| header.bytes as u64);
    let spelled = |element: Element| {
        let mut bytes = Vec::new();
        let token = separator.filter(|&token| u64::from(token) <= element.largest());
        token.inspect(|&token| element.write(token, &mut bytes)).map(|_| bytes)
    };
    let as_symbol = spelled(symbol);
    let as_element = spelled(element);

    let in_data = scanner.offset().saturating_sub(header_bytes);
    let first_token = header_bytes + in_data.next_multiple_of(element.bytes as u64);
    scanner.discard(first_token - scanner.offset())?;
    if scanner.is_guessing()
        && separator.is_some()
        && !pass_separator(scanner, element, as_element.as_deref(), true, |_| Ok(()))?
    {
        return Ok(scanner.covered(None, None, 0));
    }
    let start = scanner.position();
    let before = scanner.start().before.lines;
    let passed = (scanner.offset() - header_bytes.min(scanner.offset())) / element.bytes as u64;
    let mut widening = Widening::new(path, element, symbol, passed);
    let mut documents =
        Documents { sink, separator: as_symbol.as_deref(), path, ended: before, is_open: false };
    let mut add = |bytes: &[u8]| widening.convert(bytes, |symbols| documents.add(symbols));
    let mut has_more = scanner.read_own(element.bytes, &mut add)?;
    if has_more && separator.is_some() && !scanner.is_beyond(start) {
        has_more = pass_separator(scanner, element, as_element.as_deref(), false, add)?;
    }

    scanner.notes.borrow_mut().separators += documents.ended - before;
    if !has_more {
        let len = scanner.offset() + scanner.ahead()?.len() as u64 - header_bytes;
        if let Some(header) = &header {
            check_length(path, header, len)?;
        }
        check_whole_tokens(path, len, element.bytes)?;
        scanner.notes.borrow_mut().token_file = (len > 0 || header.is_some()).then_some(file);
        if documents.is_open {
            // The end of the file ends a document too.
            let added = documents.separator.filter(|_| adds_end).unwrap_or_default();
            documents.end(Part::AddedSeparator, added)?;
        }
    }
    let ended = documents.ended - before;
    let stop = has_more.then(|| scanner.position());
    Ok(Covered { lines: ended, ..scanner.covered(Some(start), stop, ended) })
}

/// Shows `visit` the tokens up to and with the next separator, and says whether there is one. With `own`,
/// it looks no further than the piece's end.
fn pass_separator(
    scanner: &mut Scanner,
    element: Element,
    separator: Option<&[u8]>,
    own: bool,
    mut visit: impl FnMut(&[u8]) -> Result<()>,
) -> Result<bool> {
    loop {
        let bytes = scanner.units(element.bytes, own)?;
        if bytes.is_empty() {
            return Ok(false);
        }
        let found = separator.and_then(|separator| token_offsets(separator, bytes).next());
        let len = found.map_or(bytes.len(), |at| at + element.bytes);
        visit(&bytes[..len])?;
        scanner.skip(len);
        if found.is_some() {
            return Ok(true);
        }
    }
}

/// Turns the file's elements into symbols.
pub struct Widening<'a> {
    path: &'a Path,
    element: Element,
    symbol: Element,
    /// The number of the next element, counted from the file's first.
    count: u64,
    symbols: Vec<u8>,
}

impl<'a> Widening<'a> {
    /// Converts the elements that follow the first `count` of a file.
    pub fn new(path: &'a Path, element: Element, symbol: Element, count: u64) -> Self {
        Self { path, element, symbol, count, symbols: Vec::new() }
    }

    pub fn convert(
        &mut self,
        bytes: &[u8],
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let Self { path, element, symbol, count, symbols } = self;
        if element == symbol {
            return take(bytes);
        }
        let bits = 8 * symbol.bytes;
        for batch in bytes.chunks(BATCH_TOKENS * element.bytes) {
            symbols.clear();
            for token in batch.chunks_exact(element.bytes).map(|bytes| element.read(bytes)) {
                if token >> bits != 0 {
                    let path = path.display();
                    return Err(bad_input(format!(
                        "{path}, token {count}: {token} is no id of a {bits}-bit token"
                    )));
                }
                symbol.write(token as u32, symbols);
                *count += 1;
            }
            take(symbols)?;
        }
        Ok(())
    }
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

/// Cuts symbols into documents at each separator, if a separator was given.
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
            self.end(Part::Rest, separator)?;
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

    fn end(&mut self, part: Part, separator: &[u8]) -> Result<()> {
        self.is_open = false;
        self.ended += 1;
        self.sink.begin(part)?;
        self.sink.text(separator)?;
        self.sink.numbered_document(self.path, self.ended)
    }
}
