//! Finding a `tokenizer.json`, and loading it.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::{OnceLock, RwLock},
};

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Result, Watch};

use super::{
    allowance::Footprint,
    encoder::{Source, Tokenizer},
    engine,
    scan::{FILE_NAME, Scan},
};
use crate::{
    errors::{bad_input, too_little_memory, unreadable},
    file::path_bytes,
    reading::{Rules, TokenizerId},
};

/// A tokenizer's file that has been scanned, but not loaded.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TokenizerJson {
    #[serde(with = "path_bytes")]
    pub path: PathBuf,
    pub id: TokenizerId,
    /// The rules of the index that the tokens are for.
    pub rules: Rules,
    is_unigram: bool,
    footprint: Footprint,
}

/// Whether `name` has the form of a model's name on the hub: `model` or `owner/model`.
fn is_model_name(name: &str) -> bool {
    let is_word = |word: &str| {
        word.starts_with(|first: char| first.is_ascii_alphanumeric())
            && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    name.split('/').count() <= 2 && name.split('/').all(is_word) && !name.ends_with(".json")
}

impl TokenizerJson {
    /// The tokenizer that a user has named: a file, a model's folder, or a model on the hub.
    pub fn find(given: &Path, watch: &Watch) -> Result<Self> {
        engine::check_feature()?;
        Self::scan(match given.to_str().filter(|name| !given.exists() && is_model_name(name)) {
            Some(name) => engine::fetch(name, watch)?,
            None if given.is_dir() => given.join(FILE_NAME),
            None => given.into(),
        })
    }

    /// The copy that an index keeps at `path`. Fails unless it has the `id` that the index gives.
    pub fn of_index(path: PathBuf, id: &TokenizerId) -> Result<Self> {
        engine::check_feature()?;
        let file = Self::scan(path)?;
        if file.id == *id {
            return Ok(file);
        }
        let path = file.path.display();
        let message = format!("{path} is not the tokenizer that the index was built with");
        Err(Error::new(ErrorKind::Mismatch, message))
    }

    fn scan(path: PathBuf) -> Result<Self> {
        if path.exists() && !path.is_file() {
            return Err(unreadable(&path, "a tokenizer must be a regular file"));
        }
        let file = fs::File::open(&path).map_err(|cause| unreadable(&path, cause))?;
        let scan = Scan::of(file).map_err(|cause| match cause.is_io() {
            true => unreadable(&path, cause),
            false => unusable(&path, cause),
        })?;
        let id = TokenizerId { checksum: in_hex(scan.checksum), symbol_bytes: scan.symbol_bytes };
        let footprint = Footprint::of(&scan);
        Ok(Self { path, id, rules: Rules::LATEST, is_unigram: scan.is_unigram, footprint })
    }

    /// The file's bytes. Fails if they have changed since the scan.
    pub fn read(&self) -> Result<Vec<u8>> {
        let bytes = fs::read(&self.path).map_err(|cause| unreadable(&self.path, cause))?;
        if in_hex(sufflux_em::checksum(0, &bytes)) != self.id.checksum {
            return Err(bad_input(format!("{} changed during the run", self.path.display())));
        }
        Ok(bytes)
    }

    /// Memory in which the tokenizer can be loaded, and used by one thread.
    pub fn enough_bytes(&self) -> u64 {
        self.footprint.least_bytes(1)
    }

    /// Fails unless `memory` is enough to load the tokenizer.
    pub fn check_fits(&self, memory: u64) -> Result<()> {
        self.check_need(self.enough_bytes(), memory)
    }

    fn check_need(&self, needed: u64, memory: u64) -> Result<()> {
        match needed <= memory {
            true => Ok(()),
            false => Err(too_little_memory(&self.path, "tokenizing", needed, memory)),
        }
    }

    /// Loads the `json` that [`read`](Self::read) gave, for up to `threads` threads. Loading may take
    /// all of `free`, which has passed [`check_fits`](Self::check_fits). From then on the tokenizer
    /// takes its [`memory_bytes`](Tokenizer::memory_bytes).
    pub fn load(&self, json: Vec<u8>, free: u64, threads: usize) -> Result<Tokenizer> {
        let source = Source { json, rules: self.rules };
        let engine = source.load().map_err(|cause| unusable(&self.path, cause))?;
        // Only loading shows whether the pre-tokenizers run one at a time, each with a cache.
        let caches = engine.word_caches();
        self.check_need(self.footprint.least_bytes(caches), free)?;
        Ok(Tokenizer {
            engine: RwLock::new(Ok(engine)),
            source,
            allowance: self.footprint.allowance(free, threads, caches),
            symbol_bytes: self.id.symbol_bytes,
            is_unigram: self.is_unigram,
            spellings: OnceLock::new(),
        })
    }
}

fn in_hex(checksum: u64) -> String {
    format!("{checksum:016x}")
}

fn unusable(path: &Path, cause: impl std::fmt::Display) -> Error {
    bad_input(format!("{} is no {FILE_NAME} that can be used: {cause}", path.display()))
}
