//! Reading the documents that begin in a piece of the tokens.

use std::{fs::File, io::BufRead, os::unix::fs::FileExt};

use sufflux_em::{
    Result,
    symbols::{all_ones, token_offsets},
    unreadable,
};

use super::{
    ends::Ends,
    tool::{Tool, other_length},
};
use crate::{
    element::Element,
    errors::read_error,
    file::Input,
    lookahead::Lookahead,
    parse::{Part, Sink},
    piece::{Counts, Covered, Piece},
    stream::Decoding,
};

/// Gives `sink` the documents that begin in `piece`. `advance` is told how many of the file's bytes
/// were read.
pub fn decode(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    advance: &dyn Fn(u64),
    sink: &mut dyn Sink,
) -> Result<Covered> {
    let path = &input.path;
    let tool = Tool::by_name(path).expect("the name has chosen the format");
    let symbol = Element::unsigned(input.kind.symbol_bytes());
    let width = symbol.bytes as u64;
    let separator = &mut Vec::new();
    symbol.write(decoding.reading.separator.unwrap_or(all_ones(symbol.bytes)), separator);

    let place = piece.start.place();
    let mut ends = Ends::open(tool, path, place.block.div_ceil(width))?;
    let too_many = |count| other_length(input, tool, count);
    let offset = |token: u64| {
        (token <= input.len / width).then(|| token * width).ok_or_else(|| too_many(token))
    };
    let start = offset(ends.start)?;
    let first_block = ends.has_more()?.then_some(start);
    let tee = |bytes: &[u8]| advance(bytes.len() as u64);
    let mut reader = input.open(decoding.traffic, decoding.check, tee)?;
    reader.seek(start).map_err(|cause| unreadable(path, cause))?;
    let mut tokens = Lookahead::at(start, reader);

    let mut documents = 0;
    while tokens.position() < piece.end
        && let Some(end) = ends.next()?
    {
        let end = offset(end)?;
        loop {
            sink.begin(Part::Record)?;
            sink.begin(Part::Text)?;
            let has_separator = take_text(&mut tokens, end, separator, input, sink)?;
            sink.begin(if has_separator { Part::Rest } else { Part::AddedSeparator })?;
            sink.text(separator)?;
            documents += 1;
            sink.numbered_document(path, place.before.lines + documents)?;
            if tokens.position() == end {
                break;
            }
        }
        sink.bound()?;
    }
    let next_block = ends.has_more()?.then(|| tokens.position());
    if next_block.is_none() && tokens.position() != input.len {
        return Err(too_many(ends.start));
    }
    let read = Counts { bytes: tokens.position() - start, lines: documents, documents };
    Ok(Covered::of_table(piece, [first_block, next_block], read))
}

/// Gives `sink` the tokens up to the next separator, or else up to the offset `end`. Consumes the
/// separator too, and returns whether there was one.
fn take_text(
    tokens: &mut Lookahead,
    end: u64,
    separator: &[u8],
    input: &Input,
    sink: &mut dyn Sink,
) -> Result<bool> {
    let width = separator.len();
    while tokens.position() < end {
        let offset = tokens.position();
        let failed = |cause| read_error(cause, &input.path, &format!("byte {offset}"));
        let bytes = tokens.at_least(width).map_err(failed)?;
        let bytes = &bytes[..(bytes.len() / width * width).min((end - offset) as usize)];
        if bytes.is_empty() {
            return Err(input.changed_error());
        }
        let found = token_offsets(separator, bytes).next();
        let len = found.unwrap_or(bytes.len());
        sink.text(&bytes[..len])?;
        tokens.consume(len + found.map_or(0, |_| width));
        if found.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The last token of each of the file's first `most` documents, except the empty ones.
pub fn last_tokens(input: &Input, most: u64) -> Result<Vec<u32>> {
    let path = &input.path;
    let tool = Tool::by_name(path).expect("the name has chosen the format");
    let symbol = Element::unsigned(input.kind.symbol_bytes());
    let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
    let mut ends = Ends::open(tool, path, 0)?;
    let mut bytes = vec![0; symbol.bytes];
    let mut tokens = Vec::new();
    for _ in 0..most {
        let start = ends.start;
        if let Some(end) = ends.next()?.filter(|&end| end > start) {
            let last = (end - 1).saturating_mul(symbol.bytes as u64);
            file.read_exact_at(&mut bytes, last).map_err(|cause| unreadable(path, cause))?;
            tokens.push(symbol.read(&bytes) as u32);
        }
    }
    Ok(tokens)
}
