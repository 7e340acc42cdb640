//! Megatron's datasets. `X.bin` holds bare tokens. `X.idx` cuts them into sequences, and groups the
//! sequences into documents.

mod files;
mod index;

use std::{
    io::{BufRead, Read},
    path::Path,
};

use sufflux_em::{Result, symbols::token_offsets};

use self::index::Index;
pub use self::{
    files::{
        all_files, has_index, index_path, is_last_file, is_tokens, shared_index_path,
        tokens_of_index,
    },
    index::IndexHeader,
};
use super::{
    element::Element,
    errors::{bad_input, damaged, read_error, unreadable},
    file::{Input, Reach},
    kind::{Format, all_ones, all_ones_bytes},
    lookahead::Lookahead,
    parse::{Part, Sink, Widening},
    piece::{Counts, Covered, Piece},
    reading::Reading,
    stream::Decoding,
};

/// The format of `tokens`, if they are Megatron's. It fails unless their index agrees with them.
pub fn examine(tokens: &Input, reading: &Reading) -> Result<Option<Format>> {
    // With `{rank}`, a file cannot be a part of a dataset, since a document could go on in another
    // rank's file.
    let is_whole = || tokens.reach != Reach::Shard || all_files(&tokens.path).len() == 1;
    if !is_tokens(&tokens.path, reading) || !is_whole() {
        return Ok(None);
    }
    Ok(Some(Format::Megatron(element_of(tokens)?.symbol_bytes())))
}

pub fn element_of(tokens: &Input) -> Result<Element> {
    Ok(Index::open(tokens)?.header.element)
}

/// The last tokens of up to `most` documents from all over the dataset.
pub fn last_tokens(tokens: &Input, most: u64) -> Result<Vec<u32>> {
    let index = Index::open(tokens)?;
    let IndexHeader { element, documents, .. } = index.header;
    let mut bytes = vec![0; element.bytes];
    let mut last_tokens = Vec::new();
    let mut last_end = 0;
    let samples = documents.min(most);
    for sample in 1..=samples {
        // After an empty document, this is the end of the document before.
        let end = index.offset_of(documents * sample / samples)?;
        if end >= last_end + element.bytes as u64 {
            last_end = end;
            let last = index.files.read(end - element.bytes as u64..end);
            last.and_then(|mut last| last.read_exact(&mut bytes))
                .map_err(|cause| unreadable(&tokens.path, cause))?;
            last_tokens.push(element.read(&bytes) as u32);
        }
    }
    Ok(last_tokens)
}

/// Gives `sink` the documents that begin in `piece`. The index gives their bounds, so nothing is
/// guessed. Each sequence is a [`Part::Text`] of its own.
pub fn decode(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    advance: &dyn Fn(u64),
    sink: &mut dyn Sink,
) -> Result<Covered> {
    let path = &input.path;
    let index = Index::open(input)?;
    let element = index.header.element;
    let place = piece.start.place();
    let own = index.own_documents()?;
    let first_from = |offset: u64| index.first_from(index.files.own.start.saturating_add(offset));
    let documents = first_from(place.block)?.min(own.end)..first_from(piece.end)?.min(own.end);
    let [start, end] = [index.offset_of(documents.start)?, index.offset_of(documents.end)?];
    let block = |document, offset: u64| {
        (document < own.end).then(|| offset.saturating_sub(index.files.own.start))
    };
    let blocks = [block(documents.start, start), block(documents.end, end)];

    let len = end.saturating_sub(start);
    let mut tokens = Lookahead::at(
        start,
        index.files.read(start..end).map_err(|cause| unreadable(path, cause))?,
    );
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
                (decoding.check)()?;
                decoding.traffic.add_read(elements.len());
                advance(elements.len() as u64);
                widening.convert(elements, |symbols| {
                    match token_offsets(separator, symbols).next() {
                        Some(_) => Err(holds_separator(path, document, symbol)),
                        None => sink.text(symbols),
                    }
                })
            })?;
            sink.begin(Part::Rest)?;
        }
        sink.begin(Part::AddedSeparator)?;
        sink.text(separator)?;
        read.documents += 1;
        sink.numbered_document(path, place.before.lines + read.documents)?;
        sink.bound()?;
    }
    if tokens.position() != start + len {
        return Err(damaged(&index_path(path), "its sequences do not follow each other"));
    }
    let read = Counts { bytes: len, lines: read.documents, ..read };
    Ok(Covered::of_table(piece, blocks, read))
}

/// Passes the next `len` bytes to `visit`, in slices of whole elements.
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
