//! A tokenizer's file, which only rank 0 has to see.

use std::{
    fs,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Result, Watch, comm::Comm};

use super::{
    Tokenizer,
    census::Census,
    engine::{self, Engine},
};
use crate::{
    errors::{bad_input, unreadable},
    file::path_bytes,
    parse::BYTE_ORDER_MARK,
    reading::Rules,
};

/// In a model's folder.
pub const FILE_NAME: &str = "tokenizer.json";

/// What an index and a stopped run know their tokenizer by.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenizerId {
    /// XXH3 of the file, in hexadecimal.
    pub checksum: String,
    pub symbol_bytes: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TokenizerFile {
    #[serde(with = "path_bytes")]
    pub path: PathBuf,
    pub id: TokenizerId,
    /// Those of the index that its tokens are for.
    rules: Rules,
    is_unigram: bool,
    /// The most bytes that loading it takes at once.
    pub(super) loading_bytes: u64,
}

/// Whether it has the form of a model's name: a word, or an owner's and that.
fn is_model_name(name: &str) -> bool {
    let is_word = |word: &str| {
        word.starts_with(|first: char| first.is_ascii_alphanumeric())
            && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    name.split('/').count() <= 2 && name.split('/').all(is_word) && !name.ends_with(".json")
}

impl TokenizerFile {
    /// That which a user has named: a file, a model's folder, or a model on the hub. Collective.
    pub fn find(comm: &Comm, given: &Path, watch: &Watch) -> Result<Self> {
        comm.on_root(|| {
            engine::check_feature()?;
            let path = match given.to_str().filter(|name| !given.exists() && is_model_name(name)) {
                Some(name) => engine::fetch(name, watch)?,
                None if given.is_dir() => given.join(FILE_NAME),
                None => given.into(),
            };
            Self::examine(path)
        })
    }

    /// The copy that an index keeps. Collective.
    pub fn of_index(comm: &Comm, path: PathBuf, id: &TokenizerId) -> Result<Self> {
        comm.on_root(|| engine::check_feature().and_then(|()| Self::of_copy(path, id)))
    }

    /// The same as this rank sees it, whether or not it can be loaded.
    pub fn of_copy(path: PathBuf, id: &TokenizerId) -> Result<Self> {
        let file = Self::examine(path)?;
        if file.id == *id {
            return Ok(file);
        }
        let path = file.path.display();
        let message = format!("{path} is not the tokenizer that the index was built with");
        Err(Error::new(ErrorKind::Mismatch, message))
    }

    fn examine(path: PathBuf) -> Result<Self> {
        if path.exists() && !path.is_file() {
            return Err(unreadable(&path, "a tokenizer must be a regular file"));
        }
        let file = fs::File::open(&path).map_err(|cause| unreadable(&path, cause))?;
        let census = Census::take(file).map_err(|cause| match cause.is_io() {
            true => unreadable(&path, cause),
            false => no_tokenizer(&path, cause),
        })?;
        let id =
            TokenizerId { checksum: spell(census.checksum), symbol_bytes: census.symbol_bytes };
        let Census { is_unigram, loading_bytes, .. } = census;
        Ok(Self { path, id, rules: Rules::LATEST, is_unigram, loading_bytes })
    }

    /// The same for a text whose symbols are at least as wide as its own.
    pub fn with_symbol_bytes(self, symbol_bytes: usize) -> Self {
        Self { id: TokenizerId { symbol_bytes, ..self.id }, ..self }
    }

    /// The same for an index or a stopped run that has these rules.
    pub fn under(self, rules: Rules) -> Self {
        Self { rules, ..self }
    }

    /// The file's bytes, on all ranks. It fails if they have changed. Collective.
    pub fn read(&self, comm: &Comm) -> Result<Vec<u8>> {
        let read = || {
            let bytes = fs::read(&self.path).map_err(|cause| unreadable(&self.path, cause))?;
            if spell(sufflux_em::checksum(0, &bytes)) != self.id.checksum {
                return Err(bad_input(format!("{} changed during the run", self.path.display())));
            }
            Ok(bytes)
        };
        let mut bytes = comm.agree(if comm.is_root() { read() } else { Ok(Vec::new()) })?;
        comm.broadcast_bytes(&mut bytes)?;
        Ok(bytes)
    }

    /// With no limit on memory. Collective.
    pub fn load(&self, comm: &Comm) -> Result<Tokenizer> {
        let json = self.read(comm)?;
        let engine = Engine::load(json.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&json), self.rules);
        let engine = comm.agree(engine.map_err(|cause| no_tokenizer(&self.path, cause)))?;
        Ok(Tokenizer {
            engine,
            symbol_bytes: self.id.symbol_bytes,
            is_unigram: self.is_unigram,
            longest_stretch: u32::MAX as usize,
            threads: usize::MAX,
        })
    }
}

fn spell(checksum: u64) -> String {
    format!("{checksum:016x}")
}

fn no_tokenizer(path: &Path, cause: impl std::fmt::Display) -> Error {
    bad_input(format!("{} is no {FILE_NAME} that can be used: {cause}", path.display()))
}
