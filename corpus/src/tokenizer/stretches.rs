//! Cutting a document that is too long to tokenize whole into **stretches**, which have the tokens
//! of the whole. A raw file is one document, and may be larger than the memory.
//!
//! ```text
//!   ........ one stretch ........|........ the next stretch ........
//!                   | context    | lookahead |
//!                               cut
//! ```
//!
//! A cut is tried at the end of a word. It holds if the context has the same tokens with and without
//! the lookahead, and if the stretch ends with the context's last tokens. The next stretch is then
//! tokenized with the context in front, and the context's tokens are left out. So whatever a
//! tokenizer does at the start of a text, such as adding a space, happens only once.

use std::path::Path;

use sufflux_em::{Error, Result};

use super::encoder::Tokenizer;
use crate::errors::bad_input;

/// A document of up to this many bytes is never cut, if a thread has the memory for it.
const USUAL_STRETCH: usize = 1 << 20;
const CONTEXT_BYTES: usize = 128;
const LOOKAHEAD_BYTES: usize = 128;
pub const SHORTEST_STRETCH: usize = 4 * (CONTEXT_BYTES + LOOKAHEAD_BYTES);
/// A stretch must end with this many of the context's tokens, or with half of them if that is fewer.
const COMPARED_TOKENS: usize = 4;
/// The number of places of each kind that are tried for a cut, before the stretch is made longer.
const MOST_TRIES: usize = 8;

/// A part of a document with its tokens. `text` and `tokens` both begin with those of the context.
pub struct Stretch<'t> {
    pub text: &'t str,
    pub tokens: Vec<u32>,
    pub context_bytes: usize,
    pub context_tokens: usize,
}

impl Stretch<'_> {
    pub fn own_text(&self) -> &str {
        &self.text[self.context_bytes..]
    }

    pub fn own_tokens(&self) -> &[u32] {
        &self.tokens[self.context_tokens..]
    }
}

/// Where a cut is tried.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Places {
    WordEnds,
    /// Between any two characters. The caller must check the tokens against those of the whole.
    Anywhere,
}

/// Cuts one document after another. Each text that it is given begins with the current context.
pub struct Cutter<'a> {
    tokenizer: &'a Tokenizer,
    /// The input, for messages.
    path: &'a Path,
    places: Places,
    usual_len: usize,
    /// A text that is longer than this is cut, if it can be.
    pub limit: usize,
    context_bytes: usize,
    context_tokens: Vec<u32>,
}

impl<'a> Cutter<'a> {
    pub fn new(tokenizer: &'a Tokenizer, path: &'a Path) -> Self {
        let usual_len = USUAL_STRETCH.min(tokenizer.allowance.thread_text);
        Self {
            tokenizer,
            path,
            places: Places::WordEnds,
            usual_len,
            limit: usual_len,
            context_bytes: 0,
            context_tokens: Vec::new(),
        }
    }

    /// A cutter that divides the text of `stretch` into the shortest stretches.
    pub fn within(
        tokenizer: &'a Tokenizer,
        path: &'a Path,
        stretch: &Stretch,
        places: Places,
    ) -> Self {
        Self {
            tokenizer,
            path,
            places,
            usual_len: SHORTEST_STRETCH,
            limit: SHORTEST_STRETCH,
            context_bytes: stretch.context_bytes,
            context_tokens: stretch.tokens[..stretch.context_tokens].to_vec(),
        }
    }

    /// Gives `emit` the stretches of `text` but for the last, and returns what is left of `text`.
    /// That is longer than `limit` only if it begins with a word that is too long to tokenize.
    pub fn cut<'t>(
        &mut self,
        mut text: &'t str,
        mut emit: impl FnMut(Stretch<'t>) -> Result<()>,
    ) -> Result<&'t str> {
        while text.len() > self.limit {
            let head = &text[..floor_boundary(text, self.limit)];
            if let Some(stretch) = self.cut_once(head)? {
                let context_start = stretch.text.len() - self.context_bytes;
                emit(stretch)?;
                text = &text[context_start..];
                self.limit = self.grown(head.len() - context_start).max(self.usual_len);
            } else if self.limit < self.tokenizer.allowance.longest_text {
                self.limit = self.grown(self.limit);
            } else {
                break;
            }
        }
        Ok(text)
    }

    /// The document's last stretch, given the `text` that [`cut`](Self::cut) has left.
    pub fn finish<'t>(&mut self, text: &'t str) -> Result<Stretch<'t>> {
        let stretch = self.stretch(text);
        self.restart();
        stretch
    }

    /// Forgets the document so far.
    pub fn restart(&mut self) {
        self.limit = self.usual_len;
        self.context_bytes = 0;
        self.context_tokens.clear();
    }

    pub fn refusal(&self, cause: &str) -> Error {
        bad_input(format!("cannot tokenize a document of {}: {cause}", self.path.display()))
    }

    /// The limit to try after `len`. Doubling keeps the time linear. A thread's own share is tried
    /// before any more, for which the other threads would have to wait.
    fn grown(&self, len: usize) -> usize {
        let allowance = &self.tokenizer.allowance;
        let is_in_share = len < allowance.thread_text;
        (2 * len).min(if is_in_share { allowance.thread_text } else { allowance.longest_text })
    }

    fn stretch<'t>(&self, text: &'t str) -> Result<Stretch<'t>> {
        let tokens = self.tokenizer.encode(text, self.path)?;
        if !tokens.starts_with(&self.context_tokens) {
            let cause = "its tokens depend on text that is too far off to read it in stretches";
            return Err(self.refusal(cause));
        }
        let context_tokens = self.context_tokens.len();
        Ok(Stretch { text, tokens, context_bytes: self.context_bytes, context_tokens })
    }

    /// The stretch up to the best cut that holds. The context of that cut becomes the current one.
    fn cut_once<'t>(&mut self, text: &'t str) -> Result<Option<Stretch<'t>>> {
        for cut in self.candidates(text) {
            let start = floor_boundary(text, cut - CONTEXT_BYTES);
            let context = self.tokenizer.encode(&text[start..cut], self.path)?;
            if context.is_empty()
                || !self.tokenizer.encode(&text[start..], self.path)?.starts_with(&context)
            {
                continue;
            }
            let stretch = self.stretch(&text[..cut])?;
            let compared = COMPARED_TOKENS.min(context.len().div_ceil(2));
            if stretch.tokens.ends_with(&context[context.len() - compared..]) {
                self.context_bytes = cut - start;
                self.context_tokens = context;
                return Ok(Some(stretch));
            }
        }
        Ok(None)
    }

    /// The offsets at which to try a cut, the best first. Each leaves room for a lookahead, and for a
    /// new context after the current one.
    fn candidates<'t>(&self, text: &'t str) -> impl Iterator<Item = usize> + use<'t> {
        let first = self.context_bytes + CONTEXT_BYTES;
        let last_places = move |is_place: fn(char, char) -> bool, count| {
            let pairs = text.char_indices().rev().zip(text.chars().rev().skip(1));
            pairs
                .skip_while(move |((at, _), _)| at + LOOKAHEAD_BYTES > text.len())
                .take_while(move |((at, _), _)| *at > first)
                .filter(move |&((_, after), before)| is_place(before, after))
                .map(|((at, _), _)| at)
                .take(count)
        };
        let before_space =
            |before: char, after: char| !before.is_whitespace() && after.is_whitespace();
        let after_letter =
            |before: char, after: char| before.is_alphanumeric() && !after.is_alphanumeric();
        let tries_if = |is_tried| if is_tried { MOST_TRIES } else { 0 };
        // A unigram model takes the best of all ways to split a word, and any part of the word can
        // change which that is. Its words end only at white space.
        last_places(before_space, MOST_TRIES)
            .chain(last_places(after_letter, tries_if(!self.tokenizer.is_unigram)))
            .chain(last_places(|_, _| true, tries_if(self.places == Places::Anywhere)))
    }
}

/// The last boundary between characters at or before `offset`.
pub fn floor_boundary(text: &str, offset: usize) -> usize {
    (0..=offset).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0)
}

/// The first boundary between characters at or after `offset`.
pub fn ceil_boundary(text: &str, offset: usize) -> usize {
    (offset..text.len()).find(|&at| text.is_char_boundary(at)).unwrap_or(text.len())
}
