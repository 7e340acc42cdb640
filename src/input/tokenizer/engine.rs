//! The library that tokenizes.

use std::panic::AssertUnwindSafe;

use serde_json::{Map, Value};
use tokenizers::pipeline::{EncodeOptions, Override, PipelineToken, PipelineTokenizer};

pub use super::hub::fetch;
use crate::sys::panics::catch_foreign;

/// A document is its tokens, all of them and no others.
const OPTIONS: EncodeOptions = EncodeOptions {
    add_special_tokens: false,
    encode_special_tokens: false,
    padding: Override::Off,
    truncation: Override::Off,
};

/// An error is the library's message.
pub struct Engine {
    pipeline: AssertUnwindSafe<PipelineTokenizer>,
    /// For each token, the bytes that it stands for, where a vocabulary is of bytes.
    lengths: Vec<u32>,
    /// The id of the first token that stands in for a byte, and the byte of each.
    stand_ins: Option<(u32, Vec<u8>)>,
}

pub fn check_feature() -> sufflux_em::Result<()> {
    Ok(())
}

fn guarded<T>(call: impl FnOnce() -> tokenizers::Result<T>) -> Result<T, String> {
    catch_foreign(call)?.map_err(|cause| cause.to_string())
}

impl Engine {
    /// Each form of the file is dropped before the next but one is made.
    pub fn load(json: Vec<u8>) -> Result<Self, String> {
        guarded(|| {
            let mut config: Value = serde_json::from_slice(&json)?;
            drop(json);
            tokenizers::canonicalize_value(&mut config)?;
            // Merges that are left out at random are for training.
            if let Some(dropout) = config["model"].get_mut("dropout") {
                dropout.take();
            }
            let lengths = byte_lengths(&config).unwrap_or_default();
            let stand_ins = add_stand_ins(&mut config);
            let canonical = config.to_string();
            drop(config);
            sufflux_em::allocator::trim_small_blocks();
            let pipeline = AssertUnwindSafe(tokenizers::from_json(&canonical)?);
            Ok(Self { pipeline, lengths, stand_ins })
        })
    }

    pub fn encode(&self, text: &str, tokens: &mut Vec<u32>) -> Result<(), String> {
        let mut encoded = Vec::with_capacity(tokens.capacity().min(text.len()));
        guarded(|| self.pipeline.encode_into(text, &OPTIONS, &mut encoded))?;
        tokens.clear();
        tokens.extend_from_slice(PipelineToken::cast_slice(&encoded));
        let missing_byte = self.stand_ins.as_ref().and_then(|(first, bytes)| {
            tokens.iter().find_map(|token| bytes.get(token.checked_sub(*first)? as usize))
        });
        missing_byte.map_or(Ok(()), |byte| Err(format!("the vocabulary lacks the byte {byte:02X}")))
    }

    pub fn decode(&self, tokens: &[u32]) -> Option<String> {
        guarded(|| self.pipeline.decode(tokens, false)).ok()
    }

    /// For each token its bytes, or none at all.
    pub fn byte_lengths(&self) -> &[u32] {
        &self.lengths
    }
}

/// The model's tokens and the added ones, if it is a model of bytes.
fn byte_vocabulary(config: &Value) -> Option<(&Map<String, Value>, &[Value])> {
    let model = &config["model"];
    let vocabulary = model["vocab"].as_object().filter(|_| model["byte_level"] == true)?;
    let added = config["added_tokens"].as_array().map_or(&[][..], Vec::as_slice);
    Some((vocabulary, added))
}

/// A vocabulary of bytes spells each byte as one character, but for its added tokens.
fn byte_lengths(config: &Value) -> Option<Vec<u32>> {
    let (vocabulary, added) = byte_vocabulary(config)?;
    let mut lengths = vec![0; vocabulary.len() + added.len()];
    for (token, id) in vocabulary {
        *lengths.get_mut(id.as_u64()? as usize)? = token.chars().count() as u32;
    }
    for token in added {
        *lengths.get_mut(token["id"].as_u64()? as usize)? = token["content"].as_str()?.len() as u32;
    }
    Some(lengths)
}

/// The library refuses a vocabulary of bytes that lacks some, though few texts have those. So each gets a
/// token after the last, unless added tokens have their ids there.
fn add_stand_ins(config: &mut Value) -> Option<(u32, Vec<u8>)> {
    let (vocabulary, added) = byte_vocabulary(config)?;
    let first = vocabulary.values().filter_map(Value::as_u64).max()? + 1;
    let is_missing = |(_, spelling): &(u8, String)| !vocabulary.contains_key(spelling);
    let missing = Vec::from_iter(byte_spellings().filter(is_missing));
    if missing.is_empty() || added.iter().any(|token| token["id"].as_u64() >= Some(first)) {
        return None;
    }
    for ((_, spelling), id) in missing.iter().zip(first..) {
        config["model"]["vocab"][spelling] = id.into();
    }
    Some((first as u32, missing.into_iter().map(|(byte, _)| byte).collect()))
}

/// A visible character of Latin-1 spells its own byte. The other bytes take the characters after those.
fn byte_spellings() -> impl Iterator<Item = (u8, String)> {
    let mut others = '\u{100}'..;
    (0..=u8::MAX).filter_map(move |byte| {
        let is_visible = matches!(byte, b'!'..=b'~' | 0xA1..=0xAC | 0xAE..);
        Some((byte, if is_visible { byte.into() } else { others.next()? }.to_string()))
    })
}
