//! The calls to the `tokenizers` library. An error is the library's message, also for a panic.

use std::collections::HashMap;

use serde_json::Value;
use tokenizers::{DecodeOptions, EncodeOptions, Tokenizer};

pub use super::hub::fetch;
use super::{
    config::{Config, marks_only_first, tokens_of},
    lead::may_remove_lead,
    stepwise::{Stepwise, byte_characters},
};
use crate::{Rules, panics::catch_foreign};

/// The character that stands for a space in a vocabulary of SentencePiece.
const SPACE_MARK: char = '\u{2581}';

pub struct Engine {
    tokenizer: Tokenizer,
    /// The normalizer and the pre-tokenizers, if the library cannot run the file as a whole.
    /// `tokenizer` then has only the model.
    stepwise: Option<Stepwise>,
    /// Whether each character of a token stands for one byte.
    is_byte_level: bool,
}

/// Fails in a build without the feature `tokenizer`.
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
            let is_byte_level = pre_tokenizers.iter().any(|step| step["type"] == "ByteLevel");
            Ok(Self { tokenizer, stepwise, is_byte_level })
        })
    }

    /// The tokens of a document, with no special tokens added and no truncation.
    pub fn encode(&self, text: &str) -> Result<Vec<u32>, String> {
        guarded(|| match &self.stepwise {
            Some(stepwise) => stepwise.encode(&self.tokenizer, text),
            None => tokens_of(&self.tokenizer, text, &EncodeOptions::no_specials()),
        })
    }

    pub fn decode(&self, tokens: &[u32]) -> Result<String, String> {
        guarded(|| self.tokenizer.decode(tokens, &DecodeOptions::keep_specials()))
    }

    /// The number of caches of words that the library keeps for each thread.
    pub fn word_caches(&self) -> u64 {
        1 + self.stepwise.as_ref().map_or(0, Stepwise::word_caches)
    }

    /// The text that each token usually stands for, in the order of their ids. A wrong guess does no
    /// harm, because a spelling is used only where the text has it.
    pub fn spellings(&self) -> impl Iterator<Item = Vec<u8>> {
        let bytes: HashMap<char, u8> = byte_characters().into_iter().zip(0..=u8::MAX).collect();
        (0..self.tokenizer.get_vocab_size(true) as u32).map(move |id| {
            let token = self.tokenizer.id_to_token(id).unwrap_or_default();
            let as_bytes = match self.is_byte_level {
                true => token.chars().map(|character| bytes.get(&character).copied()).collect(),
                false => fallback_byte(&token).map(|byte| vec![byte]),
            };
            as_bytes.unwrap_or_else(|| token.replace(SPACE_MARK, " ").into_bytes())
        })
    }
}

/// The byte that a token such as `<0x0A>` stands for.
fn fallback_byte(token: &str) -> Option<u8> {
    u8::from_str_radix(token.strip_prefix("<0x")?.strip_suffix('>')?, 16).ok()
}

/// Whether the library gives the right tokens if it takes the file as a whole.
fn may_run_whole(config: &Config, rules: Rules) -> bool {
    let steps = &config.pre_tokenizers;
    // Among other steps, the library either refuses to add this space, or forgets a `Metaspace`.
    let adds_space = |step: &Value| step["type"] == "ByteLevel" && step["add_prefix_space"] == true;
    let misplaces_space = steps.len() > 1 && steps.iter().any(adds_space);
    // An index of earlier rules holds the misplaced marks, and its queries must get the same tokens.
    let misplaces_mark = rules >= Rules::V4
        && steps.iter().any(marks_only_first)
        && may_remove_lead(&config.normalizer);
    !misplaces_space && !misplaces_mark
}
