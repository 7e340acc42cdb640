//! Turning documents into tokens, with a `tokenizer.json` of Hugging Face.
//!
//! Rank 0 finds the [`file`], perhaps on the [`hub`], and takes its [`census`] without loading it. Each rank
//! then loads its [`config`] under a [`loan`] from its budget. The [`engine`] runs that in one call to the
//! library, or else [`stepwise`], following the [`lead`]. The library takes a whole string at once, so a long
//! document is cut into [`stretches`]. A [`sink`] does that for a parser, and [`offsets`] leads back from
//! tokens to the text.

mod census;
#[cfg(feature = "tokenizer")]
mod config;
#[cfg_attr(not(feature = "tokenizer"), path = "no_engine.rs")]
mod engine;
mod file;
#[cfg(feature = "tokenizer")]
mod hub;
#[cfg(feature = "tokenizer")]
mod hub_client;
#[cfg(feature = "tokenizer")]
mod lead;
mod loan;
mod offsets;
mod sink;
#[cfg(feature = "tokenizer")]
mod stepwise;
mod stretches;

use std::path::Path;

use sufflux_em::Result;

use self::engine::Engine;
pub use self::{
    file::{TokenizerFile, TokenizerId},
    loan::LoadedTokenizer,
    sink::tokenizing,
};
use super::{element::Element, errors::bad_input, kind::all_ones};

pub struct Tokenizer {
    engine: Engine,
    symbol_bytes: usize,
    /// Whether it takes the best of all ways to split a word, which any part of that can change.
    is_unigram: bool,
    /// The most bytes that a thread has the memory to tokenize at once.
    longest_stretch: usize,
    /// The most threads that may do so.
    threads: usize,
}

impl Tokenizer {
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// The tokens of a text, as the bytes of symbols.
    pub fn symbols_of(&self, text: &str) -> Result<Vec<u8>> {
        let mut tokens = Vec::new();
        let mut symbols = Vec::new();
        self.encode(text, &mut tokens, Path::new("a pattern"))?;
        self.spell(&tokens, &mut symbols);
        Ok(symbols)
    }

    /// The text of such bytes. A character that they cut is U+FFFD.
    pub fn text_of(&self, symbols: &[u8]) -> Option<String> {
        let token = |bytes| Element::unsigned(self.symbol_bytes).read(bytes) as u32;
        self.engine.decode(&Vec::from_iter(symbols.chunks_exact(self.symbol_bytes).map(token)))
    }

    /// Replaces `tokens` by those of some text from an input.
    fn encode(&self, text: &str, tokens: &mut Vec<u32>, input: &Path) -> Result<()> {
        let refuse = |cause| bad_input(format!("cannot tokenize {}: {cause}", input.display()));
        self.engine.encode(text, tokens).map_err(refuse)?;
        match tokens.iter().max().filter(|&&token| token >= all_ones(self.symbol_bytes)) {
            Some(token) => Err(refuse(format!("the token {token} is not in the vocabulary"))),
            None => Ok(()),
        }
    }

    /// Replaces `symbols` by the bytes of some tokens.
    fn spell(&self, tokens: &[u32], symbols: &mut Vec<u8>) {
        symbols.clear();
        if self.symbol_bytes == size_of::<u16>() {
            symbols.extend(tokens.iter().flat_map(|&token| (token as u16).to_le_bytes()));
        } else {
            symbols.extend_from_slice(bytemuck::cast_slice(tokens));
        }
    }
}
