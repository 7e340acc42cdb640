//! From ranges of a document's tokens to ranges of its bytes. The library gives no offsets.
//!
//! Where the tokens spell the text, their [`spellings`](super::spellings) give the offsets. They do
//! not after a normalizer has changed a character, or where a token stands for an unknown word. The
//! text is then cut into short stretches, and a token's end is found by bisection, as the end of the
//! shortest prefix of its stretch that has that token. Short stretches keep the time linear.
//! A caller that has the tokens already can first try a [`Speller`], which does not tokenize.

use std::{iter::Peekable, ops::Range, path::Path};

use sufflux_em::Result;

use super::{
    encoder::Tokenizer,
    spellings::Spellings,
    stretches::{Cutter, Places, SHORTEST_STRETCH, Stretch, ceil_boundary, floor_boundary},
};

/// A longer stretch is cut before it is searched.
const LONGEST_SEARCHED: usize = 2 * SHORTEST_STRETCH;
/// A search steps back by one character this many times, and then by doubling distances.
const SINGLE_STEPS: u32 = 64;

impl Tokenizer {
    /// Replaces ascending `ranges` of the tokens of `text` by the ranges of bytes that only those
    /// tokens stand for. A range shrinks to whole characters, and perhaps to nothing. Returns the
    /// number of tokens in `text`. Errors name `input`.
    pub fn to_bytes(&self, text: &[u8], ranges: &mut [Range<u64>], input: &Path) -> Result<u64> {
        let mut cutter = Cutter::new(self, input);
        let text = str::from_utf8(text).map_err(|_| cutter.refusal("it is not UTF-8"))?;
        let last_end = ranges.last().map(|range| range.end);
        let edges = ranges.iter_mut().flat_map(|Range { start, end }| {
            [Edge { position: start, is_start: true }, Edge { position: end, is_start: false }]
        });
        let edges = edges.peekable();
        let mut converter = Converter { tokenizer: self, input, edges, tokens: 0, bytes: 0 };
        let places = &[Places::WordEnds, Places::Anywhere];
        let rest = cutter.cut(text, |stretch| converter.convert(&stretch, places))?;
        converter.convert(&cutter.finish(rest)?, places)?;

        let tokens = converter.tokens;
        drop(converter);
        // White space that has no token goes with the last token.
        if let Some(last) = ranges.last_mut().filter(|_| last_end == Some(tokens)) {
            last.end = text.len() as u64;
        }
        Ok(tokens)
    }
}

/// Does what [`Tokenizer::to_bytes`] does without tokenizing, for a caller that has the text's tokens. That works
/// only if the tokens spell the text byte for byte.
pub struct Speller<'a> {
    spellings: &'a Spellings,
    symbol_bytes: usize,
    text: &'a str,
    /// The text after the tokens so far, unless they differ from the text.
    rest: Option<&'a [u8]>,
}

impl<'a> Speller<'a> {
    pub fn new(tokenizer: &'a Tokenizer, text: &'a [u8]) -> Option<Self> {
        let (spellings, symbol_bytes) = (tokenizer.spellings(), tokenizer.symbol_bytes);
        Some(Self { spellings, symbol_bytes, text: str::from_utf8(text).ok()?, rest: Some(text) })
    }

    /// Takes the next tokens, as little-endian symbols.
    pub fn take(&mut self, symbols: &[u8]) {
        let strip = |rest, token| self.spellings.strip(token, rest);
        self.rest = self.rest.and_then(|rest| match self.symbol_bytes == size_of::<u16>() {
            true => symbols
                .as_chunks()
                .0
                .iter()
                .map(|&token| u16::from_le_bytes(token).into())
                .try_fold(rest, strip),
            false => {
                symbols.as_chunks().0.iter().copied().map(u32::from_le_bytes).try_fold(rest, strip)
            }
        });
    }

    /// The end of the tokens so far. If that lies within a character, this is the character's bytes.
    pub fn boundary(&self) -> Range<u64> {
        let at = self.text.len() - self.rest.unwrap_or_default().len();
        floor_boundary(self.text, at) as u64..ceil_boundary(self.text, at) as u64
    }

    /// Whether the tokens have spelled all of the text. If not, no boundary holds.
    pub fn is_done(&self) -> bool {
        self.rest.is_some_and(<[u8]>::is_empty)
    }
}

/// The start or the end of a range. Its `position` counts tokens, until it is converted to bytes.
struct Edge<'r> {
    position: &'r mut u64,
    is_start: bool,
}

impl Edge<'_> {
    /// Whether the range's token at this edge is among the document's first `count` tokens.
    fn is_within(&self, count: u64) -> bool {
        *self.position + u64::from(self.is_start) <= count
    }
}

struct Converter<'a, E: Iterator> {
    tokenizer: &'a Tokenizer,
    input: &'a Path,
    /// The edges that are still to be converted.
    edges: Peekable<E>,
    /// The length of the document before the next stretch, in tokens and in bytes.
    tokens: u64,
    bytes: u64,
}

impl<'r, E: Iterator<Item = Edge<'r>>> Converter<'_, E> {
    /// Converts the edges in the document's next stretch. `places` are the ways to cut it further, in
    /// the order in which they are tried.
    fn convert(&mut self, stretch: &Stretch, places: &[Places]) -> Result<()> {
        let (text, tokens) = (stretch.own_text(), stretch.own_tokens());
        let end = self.tokens + tokens.len() as u64;
        if self.edges.peek().is_some_and(|edge| edge.is_within(end)) {
            let boundaries = self.tokenizer.spellings().boundaries(tokens, text.as_bytes());
            if boundaries.is_none()
                && text.len() > LONGEST_SEARCHED
                && let Some((&first, later)) = places.split_first()
                && let Some(parts) = self.divide(stretch, first)
            {
                return parts.iter().try_for_each(|part| self.convert(part, later));
            }
            let search = Search { tokenizer: self.tokenizer, input: self.input, stretch };
            while let Some(edge) = self.edges.next_if(|edge| edge.is_within(end)) {
                let count = (*edge.position - self.tokens) as usize;
                let bounds = match boundaries.as_ref().map(|all| all[count] as usize) {
                    Some(at) => floor_boundary(text, at)..ceil_boundary(text, at),
                    None => search.boundary_after(count)?,
                };
                let offset = if edge.is_start { bounds.end } else { bounds.start };
                *edge.position = self.bytes + offset as u64;
            }
        }
        self.tokens = end;
        self.bytes += text.len() as u64;
        Ok(())
    }

    /// Cuts `stretch` into short stretches. `None` unless they have the tokens of `stretch`.
    fn divide<'t>(&self, stretch: &Stretch<'t>, places: Places) -> Option<Vec<Stretch<'t>>> {
        let mut cutter = Cutter::within(self.tokenizer, self.input, stretch, places);
        let mut parts = Vec::new();
        let keep = |part| {
            parts.push(part);
            Ok(())
        };
        let rest = cutter.cut(stretch.text, keep).ok()?;
        parts.push(cutter.finish(rest).ok()?);
        parts.iter().flat_map(Stretch::own_tokens).eq(stretch.own_tokens()).then_some(parts)
    }
}

/// Finds the boundaries between the tokens of a stretch by tokenizing its prefixes.
struct Search<'a> {
    tokenizer: &'a Tokenizer,
    input: &'a Path,
    stretch: &'a Stretch<'a>,
}

/// How the tokens of a prefix compare with those of the stretch.
struct Prefix {
    tokens: usize,
    /// How many of its first tokens are the same as the stretch's.
    shared: usize,
}

impl Search<'_> {
    /// The offsets in the stretch's own text between which its first `count` own tokens end. The
    /// range is empty where that place is certain.
    fn boundary_after(&self, count: usize) -> Result<Range<usize>> {
        let Stretch { text, context_bytes, context_tokens, .. } = *self.stretch;
        let wanted = context_tokens + count;
        let mut ends = context_bytes..text.len();
        while !ends.is_empty() {
            let middle = floor_boundary(text, ends.start.midpoint(ends.end));
            if self.prefix(middle)?.shared >= wanted {
                ends.end = middle;
            } else {
                ends.start = ceil_boundary(text, middle + 1);
            }
        }
        let after = ends.end;

        // That prefix may have further tokens, or end in a part of a word that is split differently.
        let mut before = after;
        let mut prefix = self.prefix(before)?;
        let mut steps = 0u32;
        while before > context_bytes && (prefix.shared < prefix.tokens || prefix.shared > wanted) {
            let distance = 1 << steps.saturating_sub(SINGLE_STEPS);
            before = floor_boundary(text, before.saturating_sub(distance).max(context_bytes));
            prefix = self.prefix(before)?;
            steps += 1;
        }
        if prefix.shared != wanted {
            // A space's own token may appear only once a word follows. It takes nothing of that word.
            let missing = &self.stretch.tokens[prefix.shared.min(wanted)..wanted];
            let is_space = |token| self.tokenizer.spellings().of(token) == Some(b" ");
            let after = if matches!(*missing, [token] if is_space(token)) { before } else { after };
            return Ok(before - context_bytes..after - context_bytes);
        }
        let end = if wanted > 0 { self.longest_prefix_with(wanted, before)? } else { before };
        Ok(end - context_bytes..end - context_bytes)
    }

    /// Given the end of the `shortest` prefix that has exactly `count` of the stretch's tokens, the
    /// end of the longest such prefix within the same word. The last of those tokens may stand for
    /// all of an unknown word, or for a letter with its accents.
    fn longest_prefix_with(&self, count: usize, shortest: usize) -> Result<usize> {
        let text = self.stretch.text;
        let space = text[shortest..].find(char::is_whitespace);
        let mut ends = shortest..space.map_or(text.len(), |at| shortest + at);
        // A part of an unknown word may be a known word, so the whole word is tried first.
        let mut next = ends.end;
        while !ends.is_empty() {
            let prefix = self.prefix(next)?;
            if prefix.shared == count && prefix.tokens == count {
                ends.start = next;
            } else {
                ends.end = floor_boundary(text, next - 1);
            }
            next = ceil_boundary(text, (ends.start + 1).midpoint(ends.end));
        }
        Ok(ends.start)
    }

    fn prefix(&self, end: usize) -> Result<Prefix> {
        let tokens = self.tokenizer.encode(&self.stretch.text[..end], self.input)?;
        let shared = tokens.iter().zip(&self.stretch.tokens).take_while(|(a, b)| a == b).count();
        Ok(Prefix { tokens: tokens.len(), shared })
    }
}
