//! A loaded tokenizer, which threads share within its allowance.
//!
//! Threads tokenize side by side as long as each text fits a thread's share. A longer text gets the
//! memory of all threads, and the others wait. The library keeps its buffers at the size of the
//! longest text so far, and frees them only when it is dropped. So the engine is loaded again
//! before such a text, and after it.

use std::{
    path::Path,
    sync::{OnceLock, PoisonError, RwLock},
};

use sufflux_em::{Error, Result, allocator};

use super::{allowance::Allowance, engine::Engine, spellings::Spellings};
use crate::{
    element::Element,
    errors::{bad_input, too_little_memory},
    kind::all_ones,
};

/// The engine, or why it could not be loaded.
type Loaded = Result<Engine, String>;

pub struct Tokenizer {
    pub(super) engine: RwLock<Loaded>,
    /// The file, for loading the engine again.
    pub(super) source: Source,
    pub(super) allowance: Allowance,
    pub(super) symbol_bytes: usize,
    pub(super) is_unigram: bool,
    pub(super) spellings: OnceLock<Spellings>,
}

pub struct Source {
    pub json: Vec<u8>,
    pub rules: crate::Rules,
}

impl Source {
    pub fn load(&self) -> Loaded {
        allocator::trim_small_blocks();
        let json = self.json.strip_prefix(crate::BYTE_ORDER_MARK).unwrap_or(&self.json);
        let engine = Engine::load(json, self.rules);
        allocator::trim_small_blocks();
        engine
    }
}

impl Tokenizer {
    /// The most threads that may use it.
    pub fn threads(&self) -> usize {
        self.allowance.threads
    }

    /// The most memory that it takes with those threads.
    pub fn memory_bytes(&self) -> u64 {
        self.allowance.bytes
    }

    /// The tokens of a pattern, as little-endian symbols.
    pub fn symbols_of(&self, text: &str) -> Result<Vec<u8>> {
        let mut symbols = Vec::new();
        self.write_symbols(&self.encode(text, Path::new("a pattern"))?, &mut symbols);
        Ok(symbols)
    }

    /// The text that little-endian symbols stand for. A character that they cut becomes U+FFFD.
    pub fn text_of(&self, symbols: &[u8]) -> Option<String> {
        let token = |bytes| Element::unsigned(self.symbol_bytes).read(bytes) as u32;
        let tokens = Vec::from_iter(symbols.chunks_exact(self.symbol_bytes).map(token));
        self.with_engine(|engine| engine.decode(&tokens)).ok()
    }

    /// The tokens of `text`. Errors name `input`.
    pub(super) fn encode(&self, text: &str, input: &Path) -> Result<Vec<u32>> {
        let tokens = if text.len() <= self.allowance.thread_text {
            self.with_engine(|engine| engine.encode(text))
        } else if text.len() <= self.allowance.longest_text {
            self.encode_alone(text)
        } else {
            return Err(self.too_long(text.len(), input));
        };
        let refuse = |cause| bad_input(format!("cannot tokenize {}: {cause}", input.display()));
        let tokens = tokens.map_err(refuse)?;
        match tokens.iter().max().filter(|&&token| token >= all_ones(self.symbol_bytes)) {
            Some(token) => Err(refuse(format!("the token {token} is not in the vocabulary"))),
            None => Ok(tokens),
        }
    }

    /// The error for `len` bytes of `input` that have to be tokenized at once, and do not fit.
    pub(super) fn too_long(&self, len: usize, input: &Path) -> Error {
        let purpose = format!("tokenizing a word of about {len} bytes");
        too_little_memory(input, &purpose, self.allowance.free_for(len), self.allowance.free)
    }

    /// Replaces `symbols` by `tokens` in little-endian order.
    pub(super) fn write_symbols(&self, tokens: &[u32], symbols: &mut Vec<u8>) {
        symbols.clear();
        if self.symbol_bytes == size_of::<u16>() {
            symbols.extend(tokens.iter().flat_map(|&token| (token as u16).to_le_bytes()));
        } else {
            symbols.extend_from_slice(bytemuck::cast_slice(tokens));
        }
    }

    pub(super) fn spellings(&self) -> &Spellings {
        let collect = |engine: &Engine| Ok(Spellings::from_iter(engine.spellings()));
        self.spellings.get_or_init(|| self.with_engine(collect).unwrap_or_default())
    }

    fn with_engine<T>(&self, call: impl FnOnce(&Engine) -> Result<T, String>) -> Result<T, String> {
        call(self.engine.read().unwrap_or_else(PoisonError::into_inner).as_ref()?)
    }

    fn encode_alone(&self, text: &str) -> Result<Vec<u32>, String> {
        let mut shared = self.engine.write().unwrap_or_else(PoisonError::into_inner);
        // There is room for only one engine at a time.
        *shared = Err("the tokenizer is not loaded".into());
        let tokens = self.source.load().and_then(|engine| engine.encode(text));
        *shared = self.source.load();
        tokens
    }
}
