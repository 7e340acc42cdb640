//! From ranges of a document's tokens to ranges of its bytes. The library keeps no offsets.
//!
//! Where the tokens spell the very text, their lengths tell. Otherwise, as after a normalizer, so many
//! tokens end with the shortest prefix of the text that has them, and what more of its word adds none.

use std::{ops::Range, path::Path};

use sufflux_em::Result;

use super::{
    Tokenizer,
    stretches::{SHORTEST_STRETCH, Stretch, Stretches, boundary_from, boundary_to},
};

impl Tokenizer {
    /// Replaces ascending ranges of a text's tokens by the bytes that only those stand for, and returns
    /// the number of its tokens. A range shrinks to whole characters, and perhaps to nothing.
    pub fn to_bytes(&self, text: &[u8], ranges: &mut [Range<u64>], input: &Path) -> Result<u64> {
        let mut stretches = match self.engine.byte_lengths() {
            // A search tokenizes a stretch many times.
            [] => Stretches::of_length(self, input, SHORTEST_STRETCH),
            _ => Stretches::new(self, input),
        };
        let mut edges = ranges
            .iter_mut()
            .flat_map(|range| [(&mut range.start, Side::Start), (&mut range.end, Side::End)])
            .peekable();
        let mut tokens = 0;
        let mut bytes = 0;
        let mut last_end = None;
        let emit = &mut |stretch: Stretch| {
            let end = tokens + stretch.own_tokens().len() as u64;
            let mut finder = BoundaryFinder::new(self, &stretch, input);
            while let Some((edge, side)) = edges.next_if(|(edge, _)| **edge <= end) {
                let is_at_end = *edge == end;
                let between = finder.after((*edge - tokens) as usize)?;
                *edge =
                    bytes + if side == Side::Start { between.end } else { between.start } as u64;
                last_end = (side == Side::End && is_at_end).then_some((edge, end));
            }
            tokens = end;
            bytes += stretch.own_text().len() as u64;
            Ok(())
        };
        stretches.push(text, emit)?;
        stretches.finish(emit)?;
        // White space that has no token goes with the last that there is.
        if let Some((edge, _)) = last_end.filter(|(_, end)| *end == tokens) {
            *edge = bytes;
        }
        Ok(tokens)
    }
}

#[derive(PartialEq, Eq)]
enum Side {
    Start,
    End,
}

struct BoundaryFinder<'a> {
    tokenizer: &'a Tokenizer,
    stretch: &'a Stretch<'a>,
    input: &'a Path,
    /// Once that is known: if the stretch's tokens spell it, the spaces that they put in front.
    added_spaces: Option<Option<usize>>,
    /// The tokens whose lengths have been added up, and their sum.
    counted: usize,
    counted_bytes: usize,
    prefix: Vec<u32>,
}

impl<'a> BoundaryFinder<'a> {
    fn new(tokenizer: &'a Tokenizer, stretch: &'a Stretch, input: &'a Path) -> Self {
        let prefix = Vec::new();
        Self { tokenizer, stretch, input, added_spaces: None, counted: 0, counted_bytes: 0, prefix }
    }

    /// The boundaries of characters on either side of where so many of the stretch's own tokens end.
    /// The counts ascend.
    fn after(&mut self, count: usize) -> Result<Range<usize>> {
        let engine = &self.tokenizer.engine;
        let (text, tokens) = (self.stretch.own_text(), self.stretch.own_tokens());
        let len = |tokens: &[u32]| -> Option<usize> {
            let len = |&token: &u32| Some(*engine.byte_lengths().get(token as usize)? as usize);
            tokens.iter().map(len).sum()
        };
        let added_spaces = *self.added_spaces.get_or_insert_with(|| {
            let (len, spelled) = (len(tokens)?, engine.decode(tokens)?);
            let added = spelled.strip_suffix(text).filter(|_| len == spelled.len())?;
            ["", " "].contains(&added).then_some(added.len())
        });
        let Some(added_spaces) = added_spaces else { return self.search(count) };
        self.counted_bytes += len(&tokens[self.counted..count]).unwrap_or(0);
        self.counted = count;
        let at = self.counted_bytes.saturating_sub(added_spaces);
        Ok(boundary_to(text, at)..boundary_from(text, at))
    }

    fn search(&mut self, count: usize) -> Result<Range<usize>> {
        let Stretch { text, context_bytes, context_tokens, .. } = *self.stretch;
        let wanted = context_tokens + count;
        let mut ends = context_bytes..text.len();
        while !ends.is_empty() {
            let middle = boundary_to(text, ends.start.midpoint(ends.end));
            if self.shared_by(middle)? >= wanted {
                ends.end = middle;
            } else {
                ends.start = boundary_from(text, middle + 1);
            }
        }
        let after = ends.end;
        // That prefix may have more tokens, or a word's start that is split otherwise.
        let mut before = after;
        let mut shared = self.shared_by(before)?;
        while before > context_bytes && (shared < self.prefix.len() || shared > wanted) {
            before = boundary_to(text, before - 1);
            shared = self.shared_by(before)?;
        }
        if shared != wanted {
            return Ok(before - context_bytes..after - context_bytes);
        }
        let end = if wanted > 0 { self.last_with(wanted, before)? } else { before };
        Ok(end - context_bytes..end - context_bytes)
    }

    /// The last end within a word of a prefix that has just so many of the stretch's tokens, given the
    /// first. A token may stand for all of an unknown word, or for a letter with its accents.
    fn last_with(&mut self, count: usize, first: usize) -> Result<usize> {
        let text = self.stretch.text;
        let word_end = text[first..].find(char::is_whitespace).map_or(text.len(), |at| first + at);
        let mut ends = first..word_end;
        // A part of an unknown word may be a known one, so the whole comes first.
        let mut next = word_end;
        while !ends.is_empty() {
            if self.shared_by(next)? == count && self.prefix.len() == count {
                ends.start = next;
            } else {
                ends.end = boundary_to(text, next - 1);
            }
            next = boundary_from(text, (ends.start + 1).midpoint(ends.end));
        }
        Ok(ends.start)
    }

    /// Tokenizes the prefix that ends there, and returns how many of its first tokens are the stretch's.
    fn shared_by(&mut self, end: usize) -> Result<usize> {
        self.tokenizer.encode(&self.stretch.text[..end], &mut self.prefix, self.input)?;
        Ok(self.prefix.iter().zip(self.stretch.tokens).take_while(|(a, b)| a == b).count())
    }
}
