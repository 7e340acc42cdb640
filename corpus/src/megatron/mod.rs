//! Megatron's datasets: bare tokens in `X.bin`, and in `X.idx` the sequences that they are cut into
//! and the documents that those make.
//!
//! The index is listed as an input of its own, which has no documents. So whatever guards an input
//! against change guards it too.

mod ending;
mod index;

use std::{
    io::{BufRead, Read},
    path::{Path, PathBuf},
};

use sufflux_em::Result;
use sufflux_em::symbols::token_offsets;

use self::index::{Index, has_magic};
pub use self::{
    ending::{Ending, ending_of},
    index::IndexHeader,
};
use super::{
    element::Element,
    errors::{bad_input, damaged, read_error, unreadable},
    file::Input,
    kind::{Format, all_ones, all_ones_bytes},
    lookahead::Lookahead,
    parse::{Part, Sink, Widening},
    piece::{Counts, Covered, Piece},
    reading::{InputFormat, Reading},
    stream::Decoding,
};

const TOKENS_EXTENSION: &str = "bin";
const INDEX_EXTENSION: &str = "idx";

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension == wanted)
}

pub fn index_path(tokens: &Path) -> PathBuf {
    tokens.with_extension(INDEX_EXTENSION)
}

/// The file that is read with this one, if that is of such a pair.
pub fn other_of_pair(path: &Path) -> Option<PathBuf> {
    let tokens = path.with_extension(TOKENS_EXTENSION);
    let index = index_path(path);
    let other = if path == tokens { &index } else { &tokens };
    ((path == tokens || path == index) && has_magic(&index)).then(|| other.clone())
}

/// The files that are read with the input at `path`.
pub fn read_beside(path: &Path) -> Vec<PathBuf> {
    Vec::from_iter(other_of_pair(path))
}

/// Whether a file is read as the tokens of such a pair. A format that is given wins.
pub fn is_tokens(path: &Path, reading: &Reading) -> bool {
    reading.format == InputFormat::Auto
        && has_extension(path, TOKENS_EXTENSION)
        && has_magic(&index_path(path))
}

/// If a file is the index of such a pair, the other one.
pub fn tokens_of_index(path: &Path, reading: &Reading) -> Option<PathBuf> {
    let tokens =
        has_extension(path, INDEX_EXTENSION).then(|| path.with_extension(TOKENS_EXTENSION));
    tokens.filter(|tokens| tokens.is_file() && is_tokens(tokens, reading))
}

/// The format of some tokens. It fails unless their index suits them.
pub fn examine(tokens: &Input) -> Result<Format> {
    Ok(Format::Megatron(element_of(tokens)?.symbol_bytes()))
}

pub fn element_of(tokens: &Input) -> Result<Element> {
    Ok(Index::open(tokens)?.header.element)
}

/// The input that goes with one that is such tokens.
pub fn index_of(tokens: &Input) -> Result<Option<Input>> {
    if !matches!(tokens.kind.format, Format::Megatron(_)) {
        return Ok(None);
    }
    let mut index = Input::at(index_path(&tokens.path))?;
    index.reach = tokens.reach;
    index.kind = tokens.kind;
    index.depth = tokens.depth;
    Ok(Some(index))
}

impl Input {
    pub fn is_megatrons_index(&self) -> bool {
        matches!(self.kind.format, Format::Megatron(_))
            && has_extension(&self.path, INDEX_EXTENSION)
    }
}

/// Gives `sink` the documents that begin in a piece. Each sequence is a part of the text.
pub fn decode(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    advance: &dyn Fn(u64),
    sink: &mut dyn Sink,
) -> Result<Covered> {
    if input.is_megatrons_index() {
        advance(input.len);
        return Ok(Covered::of_table(piece, [None, None], Counts::default()));
    }
    let path = &input.path;
    let index = Index::open(input)?;
    let element = index.header.element;
    let place = piece.start.place();
    let documents = index.first_from(place.block)?..index.first_from(piece.end)?;
    let start = index.offset_of(documents.start)?;
    let blocks = [index.block_of(documents.start)?, index.block_of(documents.end)?];

    let tee = |bytes: &[u8]| advance(bytes.len() as u64);
    let mut reader = input.open(decoding.traffic, decoding.check, tee)?;
    reader.seek(start).map_err(|cause| unreadable(path, cause))?;
    let len = index.offset_of(documents.end)?.saturating_sub(start);
    let mut tokens = Lookahead::at(start, reader.take(len));
    let symbol = Element::unsigned(element.symbol_bytes());
    let mut widening = Widening::new(path, element, symbol, start / element.bytes as u64);
    let separator = all_ones_bytes(symbol.bytes);

    let mut sequences = index.sequences_from(documents.start, decoding.traffic)?;
    let mut read = Counts::default();
    for document in documents {
        (decoding.check)()?;
        sink.begin(Part::Record)?;
        for _ in 0..sequences.of_next_document()? {
            sink.begin(Part::Text)?;
            let len = sequences.next_at(tokens.position())?;
            take(&mut tokens, len, element, path, |elements| {
                widening.convert(elements, |symbols| {
                    match token_offsets(separator, symbols).next() {
                        Some(_) => Err(holds_separator(path, document, symbol)),
                        None => sink.text(symbols),
                    }
                })
            })?;
            sink.begin(Part::Rest)?;
        }
        sink.text(separator)?;
        read.documents += 1;
        sink.numbered_document(path, place.before.lines + read.documents)?;
    }
    if tokens.position() != start + len {
        return Err(damaged(&index_path(path), "its sequences do not follow each other"));
    }
    let read = Counts { bytes: len, lines: read.documents, ..read };
    Ok(Covered::of_table(piece, blocks, read))
}

/// Shows `visit` the next `len` bytes, in whole elements.
fn take(
    tokens: &mut Lookahead,
    mut len: u64,
    element: Element,
    path: &Path,
    mut visit: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    while len > 0 {
        let offset = tokens.position();
        let bytes = tokens
            .at_least(element.bytes)
            .map_err(|cause| read_error(cause, path, &format!("byte {offset}")))?;
        let count = (bytes.len() - bytes.len() % element.bytes).min(len as usize);
        if count == 0 {
            return Err(damaged(&index_path(path), "a sequence overlaps the next"));
        }
        visit(&bytes[..count])?;
        tokens.consume(count);
        len -= count as u64;
    }
    Ok(())
}

fn holds_separator(path: &Path, document: u64, symbol: Element) -> sufflux_em::Error {
    bad_input(format!(
        "{}, document {}: it holds the token {}, which is to separate documents; give \
         --input-format u{} to read the tokens alone",
        path.display(),
        document + 1,
        all_ones(symbol.bytes),
        8 * symbol.bytes
    ))
}
