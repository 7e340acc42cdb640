//! In place of the library that tokenizes, in a build without that feature.

use std::path::PathBuf;

use sufflux_em::Watch;

use crate::{errors::missing_feature, reading::Rules};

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

    pub fn encode(&self, _: &str, _: &mut Vec<u32>) -> Result<(), String> {
        match *self {}
    }

    pub fn decode(&self, _: &[u32]) -> Option<String> {
        match *self {}
    }

    pub fn word_caches(&self) -> u64 {
        match *self {}
    }

    pub fn byte_lengths(&self) -> &[u32] {
        match *self {}
    }
}
