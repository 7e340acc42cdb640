//! The library that tokenizes.

use std::panic::AssertUnwindSafe;

use serde_json::Value;
use tokenizers::{DecodeOptions, EncodeOptions, Tokenizer};

pub use super::hub::fetch;
use super::{
    config::{Config, append_tokens, marks_only_first},
    lead::may_remove_lead,
    stepwise::Stepwise,
};
use crate::{panics::catch_foreign, reading::Rules};

/// An error is the library's message.
pub struct Engine {
    tokenizer: AssertUnwindSafe<Tokenizer>,
    /// If the library cannot run the file as a whole. `tokenizer` is then only the model.
    stepwise: AssertUnwindSafe<Option<Stepwise>>,
    /// For each token, the bytes that it stands for, where a vocabulary is of bytes.
    lengths: Vec<u32>,
}

pub fn check_feature() -> sufflux_em::Result<()> {
    Ok(())
}

fn guarded<T>(call: impl FnOnce() -> tokenizers::Result<T>) -> Result<T, String> {
    catch_foreign(call)?.map_err(|cause| cause.to_string())
}

impl Engine {
    pub fn load(json: &[u8], rules: Rules) -> Result<Self, String> {
        guarded(|| {
            let config = &Config::parse(json, rules)?;
            let Config { added_tokens, normalizer, pre_tokenizers, .. } = config;
            let whole = may_run_whole(config, rules)
                .then(|| config.load_with(added_tokens, normalizer, pre_tokenizers));
            let (stepwise, tokenizer) = match whole {
                Some(Ok(whole)) => (None, whole),
                _ => Stepwise::load(config).map(|(steps, model)| (Some(steps), model))?,
            };
            let is_of_bytes = pre_tokenizers.iter().any(|step| step["type"] == "ByteLevel");
            let lengths = (is_of_bytes && stepwise.is_none())
                .then(|| byte_lengths(&tokenizer, added_tokens))
                .flatten();
            Ok(Self {
                tokenizer: AssertUnwindSafe(tokenizer),
                stepwise: AssertUnwindSafe(stepwise),
                lengths: lengths.unwrap_or_default(),
            })
        })
    }

    /// Replaces `tokens` by those of a document: all of them, and no others.
    pub fn encode(&self, text: &str, tokens: &mut Vec<u32>) -> Result<(), String> {
        tokens.clear();
        guarded(|| match &*self.stepwise {
            Some(stepwise) => stepwise.encode(&self.tokenizer, text, tokens),
            None => append_tokens(&self.tokenizer, text, &EncodeOptions::no_specials(), tokens),
        })
    }

    pub fn decode(&self, tokens: &[u32]) -> Option<String> {
        guarded(|| self.tokenizer.decode(tokens, &DecodeOptions::keep_specials())).ok()
    }

    /// The caches of words that the library keeps for each thread.
    pub fn word_caches(&self) -> u64 {
        1 + self.stepwise.as_ref().map_or(0, Stepwise::tokenizers) as u64
    }

    /// For each token its bytes, or none at all.
    pub fn byte_lengths(&self) -> &[u32] {
        &self.lengths
    }
}

/// Whether the library gives the right tokens, if it takes the file as a whole.
fn may_run_whole(config: &Config, rules: Rules) -> bool {
    let steps = &config.pre_tokenizers;
    // The library either refuses to add this space among other steps, or forgets a `Metaspace` for it.
    let adds_space = |step: &Value| step["type"] == "ByteLevel" && step["add_prefix_space"] == true;
    let misplaces_space = steps.len() > 1 && steps.iter().any(adds_space);
    // An index of earlier rules holds the misplaced marks, and its queries must get the same.
    let misplaces_mark = rules >= Rules::V4
        && steps.iter().any(marks_only_first)
        && may_remove_lead(&config.normalizer);
    !misplaces_space && !misplaces_mark
}

/// A vocabulary of bytes spells each byte as one character, but for its added tokens.
fn byte_lengths(tokenizer: &Tokenizer, added_tokens: &[Value]) -> Option<Vec<u32>> {
    let mut lengths = vec![0; tokenizer.get_vocab_size(true)];
    for (token, id) in tokenizer.get_vocab(false) {
        *lengths.get_mut(id as usize)? = token.chars().count() as u32;
    }
    for content in added_tokens.iter().filter_map(|token| token["content"].as_str()) {
        *lengths.get_mut(tokenizer.token_to_id(content)? as usize)? = content.len() as u32;
    }
    Some(lengths)
}
