//! The text that each token of a vocabulary stands for, and finding tokens in a text by it.

use std::ops::Range;

/// The spellings of all tokens, in the order of their ids.
#[derive(Default)]
pub struct Spellings {
    bytes: Vec<u8>,
    /// Where each token's spelling ends in `bytes`.
    ends: Vec<u32>,
}

impl FromIterator<Vec<u8>> for Spellings {
    fn from_iter<I: IntoIterator<Item = Vec<u8>>>(spellings: I) -> Self {
        let mut all = Self::default();
        for spelling in spellings {
            all.bytes.extend(spelling);
            all.ends.push(all.bytes.len() as u32);
        }
        all
    }
}

impl Spellings {
    pub fn of(&self, token: u32) -> Option<&[u8]> {
        Some(&self.bytes[self.span_of(token)?])
    }

    #[inline]
    fn span_of(&self, token: u32) -> Option<Range<usize>> {
        let end = *self.ends.get(token as usize)?;
        let start = token.checked_sub(1).map_or(0, |previous| self.ends[previous as usize]);
        Some(start as usize..end as usize)
    }

    /// What follows the spelling of `token` at the start of `text`, unless `text` begins otherwise.
    #[inline]
    pub fn strip<'t>(&self, token: u32, text: &'t [u8]) -> Option<&'t [u8]> {
        let span = self.span_of(token)?;
        // Most spellings are short, and are compared at once, with no branch on their length.
        if let (Some(own), Some(other)) =
            (self.bytes[span.start..].first_chunk(), text.first_chunk())
            && span.len() < own.len()
        {
            let differences = u128::from_le_bytes(*own) ^ u128::from_le_bytes(*other);
            let equal_bytes = (differences.trailing_zeros() / u8::BITS) as usize;
            return (equal_bytes >= span.len()).then(|| &text[span.len()..]);
        }
        text.strip_prefix(&self.bytes[span])
    }

    /// The offsets in `text` of the boundaries between `tokens`, from 0 to the last token's end.
    /// `None` unless the tokens spell the text. Only white space may differ: tokenizers drop it, turn
    /// it into spaces, and put a space before a word.
    pub fn boundaries(&self, tokens: &[u32], text: &[u8]) -> Option<Vec<u32>> {
        let mut boundaries = Vec::with_capacity(tokens.len() + 1);
        let mut rest = text;
        boundaries.push(0);
        for &token in tokens {
            let spelling = self.of(token)?;
            let is_first = boundaries.len() == 1;
            rest = match rest.strip_prefix(spelling) {
                Some(after) => after,
                // A space in front of a text that begins with a newline, say, is no part of it.
                None if is_first && !rest.starts_with(b" ") && spelling.starts_with(b" ") => {
                    skip_loosely(&spelling[1..], rest)?
                }
                None => skip_loosely(spelling, rest)?,
            };
            boundaries.push((text.len() - rest.len()) as u32);
        }
        rest.trim_ascii().is_empty().then_some(boundaries)
    }
}

/// What follows `spelling` at the start of `text`, if the two differ only in white space.
fn skip_loosely<'a>(spelling: &[u8], mut text: &'a [u8]) -> Option<&'a [u8]> {
    for &byte in spelling {
        if byte == b' ' {
            let is_in_text = text.first().is_some_and(u8::is_ascii_whitespace);
            text = &text[usize::from(is_in_text)..];
        } else {
            let found = text.iter().position(|own| *own == byte || !own.is_ascii_whitespace())?;
            text = text[found..].strip_prefix(&[byte])?;
        }
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spelling_of_any_length_is_stripped_only_if_the_text_has_all_of_it() {
        let spelling = |len| Vec::from_iter(1..=len);
        let spellings = Spellings::from_iter((0..20).map(spelling));
        for (token, text_len) in (0..20).flat_map(|token| (0..24).map(move |len| (token, len))) {
            for changed in 0..=text_len {
                let text = Vec::from_iter(
                    (1..=text_len).map(|byte| if byte == changed { 0 } else { byte }),
                );
                assert_eq!(
                    spellings.strip(token.into(), &text),
                    text.strip_prefix(&spelling(token)[..])
                );
            }
        }
        assert_eq!(spellings.strip(20, b"no such token"), None);
    }
}
