//! Tokenizing a document of any length, a stretch at a time, with the tokens that all of it would get.
//!
//! A cut is tried at the end of a word. Some bytes before it are its **context**. The cut holds if the
//! context's tokens are the same with what follows it as without, and end as the stretch's do. The next
//! stretch is then tokenized with that context in front, whose tokens are left out. So whatever a
//! tokenizer does at the start of a text happens only once.

use std::path::Path;

use sufflux_em::{Error, ErrorKind, Result};

use super::Tokenizer;
use crate::errors::bad_input;

/// A document of up to so many bytes is never cut, memory allowing.
const USUAL_STRETCH: usize = 1 << 20;
/// The bytes of a context, and the least that must follow a cut.
const CONTEXT_BYTES: usize = 128;
const LOOKAHEAD_BYTES: usize = 128;
pub const SHORTEST_STRETCH: usize = 4 * (CONTEXT_BYTES + LOOKAHEAD_BYTES);
/// A context's last so many tokens must be the stretch's, if it has twice as many.
const COMPARED_TOKENS: usize = 4;
/// After so many cuts that do not hold, a stretch grows.
const MOST_TRIES: usize = 8;

/// Some text with its tokens, both after their context.
pub struct Stretch<'a> {
    pub text: &'a str,
    pub tokens: &'a [u32],
    /// In bytes and in tokens.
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

pub type Emit<'a> = &'a mut dyn FnMut(Stretch) -> Result<()>;

pub struct Stretches<'a> {
    tokenizer: &'a Tokenizer,
    /// The input, for messages.
    path: &'a Path,
    usual: usize,
    /// The context, and what has come since.
    text: Vec<u8>,
    context_bytes: usize,
    context_tokens: Vec<u32>,
    /// The length at which a cut is tried.
    due: usize,
    tokens: Vec<u32>,
}

impl<'a> Stretches<'a> {
    pub fn new(tokenizer: &'a Tokenizer, path: &'a Path) -> Self {
        Self::of_length(tokenizer, path, USUAL_STRETCH)
    }

    pub fn of_length(tokenizer: &'a Tokenizer, path: &'a Path, usual: usize) -> Self {
        let usual = usual.min(tokenizer.longest_stretch);
        Self {
            tokenizer,
            path,
            usual,
            text: Vec::new(),
            context_bytes: 0,
            context_tokens: Vec::new(),
            due: usual,
            tokens: Vec::new(),
        }
    }

    /// Forgets the document so far.
    pub fn clear(&mut self) {
        self.text.clear();
        self.context_bytes = 0;
        self.context_tokens.clear();
        self.due = self.usual;
    }

    /// Takes more of a document, which is UTF-8.
    pub fn push(&mut self, mut bytes: &[u8], emit: Emit) -> Result<()> {
        loop {
            let (now, later) = bytes.split_at(bytes.len().min(self.due - self.text.len()));
            self.text.extend_from_slice(now);
            bytes = later;
            if bytes.is_empty() {
                return Ok(());
            }
            let longest = self.tokenizer.longest_stretch;
            if self.try_to_cut(emit)? {
                self.due = (self.text.len() + self.usual).min(longest);
            } else if self.due < longest {
                self.due = (2 * self.due).min(longest);
            } else {
                let path = self.path.display();
                let message = format!(
                    "{path} has a document with no end of a word in {longest} bytes, and no more can be \
                     tokenized at once; raise --memory, or lower --threads"
                );
                return Err(Error::new(ErrorKind::Memory, message));
            }
        }
    }

    /// Ends the document.
    pub fn finish(&mut self, emit: Emit) -> Result<()> {
        let text = std::mem::take(&mut self.text);
        let valid = str::from_utf8(&text).map_err(|_| self.refusal("it is not UTF-8"))?;
        self.encode(valid)?;
        emit(self.stretch(valid))?;
        self.text = text;
        self.clear();
        Ok(())
    }

    fn refusal(&self, cause: &str) -> Error {
        bad_input(format!("cannot tokenize a document of {}: {cause}", self.path.display()))
    }

    /// Sets `tokens` for some text that begins with the context.
    fn encode(&mut self, text: &str) -> Result<()> {
        self.tokenizer.encode(text, &mut self.tokens, self.path)?;
        if self.tokens.starts_with(&self.context_tokens) {
            return Ok(());
        }
        Err(self.refusal("its tokens depend on text that is too far off to read it in stretches"))
    }

    fn stretch<'s>(&'s self, text: &'s str) -> Stretch<'s> {
        Stretch {
            text,
            tokens: &self.tokens,
            context_bytes: self.context_bytes,
            context_tokens: self.context_tokens.len(),
        }
    }

    /// Emits a stretch, and says whether it could.
    fn try_to_cut(&mut self, emit: Emit) -> Result<bool> {
        let mut bytes = std::mem::take(&mut self.text);
        // The last character may not be whole.
        let text = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        let mut context_start = None;
        for cut in word_ends(text, self.context_bytes, self.tokenizer.is_unigram) {
            let start = boundary_to(text, cut - CONTEXT_BYTES);
            if let Some(context_tokens) = self.context_if_sound(text, start, cut)? {
                emit(self.stretch(&text[..cut]))?;
                self.context_bytes = cut - start;
                self.context_tokens = context_tokens;
                context_start = Some(start);
                break;
            }
        }
        bytes.drain(..context_start.unwrap_or(0));
        self.text = bytes;
        Ok(context_start.is_some())
    }

    /// The tokens of the context from `start` to a cut, if that holds. Then `tokens` are the stretch's.
    fn context_if_sound(
        &mut self,
        text: &str,
        start: usize,
        cut: usize,
    ) -> Result<Option<Vec<u32>>> {
        let mut context = Vec::new();
        self.tokenizer.encode(&text[start..cut], &mut context, self.path)?;
        self.tokenizer.encode(&text[start..], &mut self.tokens, self.path)?;
        if context.is_empty() || !self.tokens.starts_with(&context) {
            return Ok(None);
        }
        self.encode(&text[..cut])?;
        let compared = COMPARED_TOKENS.min(context.len().div_ceil(2));
        Ok(self.tokens.ends_with(&context[context.len() - compared..]).then_some(context))
    }
}

/// Where to try to cut, the best first: before white space, and then after any other letter or digit
/// that ends a word. Each has room for a context after the one of so many bytes.
fn word_ends(text: &str, context_bytes: usize, is_unigram: bool) -> impl Iterator<Item = usize> {
    let ends = move |is_end: fn(char, char) -> bool| {
        let pairs = text.char_indices().rev().zip(text.chars().rev().skip(1));
        pairs
            .skip_while(move |((at, _), _)| at + LOOKAHEAD_BYTES > text.len())
            .take_while(move |((at, _), _)| *at > context_bytes + CONTEXT_BYTES)
            .filter(move |&((_, after), before)| is_end(before, after))
            .map(|((at, _), _)| at)
            .take(MOST_TRIES)
    };
    let before_space = ends(|before, after| !before.is_whitespace() && after.is_whitespace());
    let after_letter = ends(|before, after| before.is_alphanumeric() && !after.is_alphanumeric());
    before_space.chain(after_letter.take(if is_unigram { 0 } else { MOST_TRIES }))
}

/// The last boundary of a character up to an offset.
pub fn boundary_to(text: &str, offset: usize) -> usize {
    (0..=offset).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0)
}

/// The first from an offset on.
pub fn boundary_from(text: &str, offset: usize) -> usize {
    (offset..text.len()).find(|&at| text.is_char_boundary(at)).unwrap_or(text.len())
}
