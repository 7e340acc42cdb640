//! Stands in for the engine in a build without the feature `tokenizer`.

use std::path::PathBuf;

use sufflux_em::Watch;

use crate::{Rules, errors::missing_feature};

/// It has no values: loading always fails.
pub enum Engine {}

pub fn check_feature() -> sufflux_em::Result<()> {
    Err(missing_feature("a tokenizer", "tokenizer"))
}

pub fn fetch(name: &str, _: &Watch) -> sufflux_em::Result<PathBuf> {
    check_feature().map(|()| name.into())
}

impl Engine {
    pub fn load(_: &[u8], _: Rules) -> Result<Self, String> {
        Err("the feature is missing".into())
    }

    pub fn encode(&self, _: &str) -> Result<Vec<u32>, String> {
        match *self {}
    }

    pub fn decode(&self, _: &[u32]) -> Result<String, String> {
        match *self {}
    }

    pub fn word_caches(&self) -> u64 {
        match *self {}
    }

    pub fn spellings(&self) -> std::iter::Empty<Vec<u8>> {
        match *self {}
    }
}
