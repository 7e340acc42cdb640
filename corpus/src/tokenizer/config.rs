//! Rewriting a `tokenizer.json` so that the library gives Python's tokens. The vocabulary is passed
//! on unparsed.

use std::collections::BTreeMap;

use serde_json::{Value, json, value::RawValue};
use tokenizers::{EncodeOptions, Result, Token, Tokenizer};

use crate::Rules;

/// Llama 3's pattern, before and after its rule for digits.
const BEFORE_DIGITS: &str = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|";
const AFTER_DIGITS: &str = r"| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+";
/// The library has a fast path for Llama 3's pattern, which mistakes these rules for `THREE_DIGITS`.
const MISREAD_DIGITS: [&str; 2] = [r"\p{N}{1,2}", r"\p{N}+"];
const THREE_DIGITS: &str = r"\p{N}{1,3}";

type RawObject<'a> = BTreeMap<String, &'a RawValue>;

/// The parts of the file that decide a document's tokens and their text. Post-processors, padding and
/// truncation are left out.
pub struct Config<'a> {
    pub added_tokens: Vec<Value>,
    pub normalizer: Value,
    /// The pre-tokenizers in the order in which they run. A `Sequence` is replaced by its members.
    pub pre_tokenizers: Vec<Value>,
    /// The keys that are passed on as they are.
    kept: RawObject<'a>,
    model: RawObject<'a>,
}

impl<'a> Config<'a> {
    pub fn parse(json: &'a [u8], rules: Rules) -> Result<Self> {
        let mut file: RawObject = serde_json::from_slice(json)?;
        let mut take = |key: &str| file.remove(key).map_or("null", RawValue::get);
        let added_tokens: Option<_> = serde_json::from_str(take("added_tokens"))?;
        let normalizer = serde_json::from_str(take("normalizer"))?;
        let mut pre_tokenizers = flattened(serde_json::from_str(take("pre_tokenizer"))?);
        for step in &mut pre_tokenizers {
            mend_digits(step, rules);
        }
        let mut model: RawObject = serde_json::from_str(take("model"))?;
        // Dropout leaves out merges at random, which is for training.
        model.remove("dropout");
        file.retain(|key, _| ["version", "piece_normalizer", "decoder"].contains(&key.as_str()));
        let added_tokens = added_tokens.unwrap_or_default();
        Ok(Self { added_tokens, normalizer, pre_tokenizers, kept: file, model })
    }

    /// Loads the file's model and decoder with the given parts in place of the file's own.
    pub fn load_with(
        &self,
        added_tokens: &[Value],
        normalizer: &Value,
        pre_tokenizers: &[Value],
    ) -> Result<Tokenizer> {
        #[derive(serde::Serialize)]
        struct File<'a> {
            added_tokens: &'a [Value],
            normalizer: &'a Value,
            pre_tokenizer: Value,
            model: &'a RawObject<'a>,
            #[serde(flatten)]
            kept: &'a RawObject<'a>,
        }
        let pre_tokenizer = sequence_of(pre_tokenizers);
        let file =
            File { added_tokens, normalizer, pre_tokenizer, model: &self.model, kept: &self.kept };
        let canonical = tokenizers::canonicalize_str(&serde_json::to_string(&file)?)?;
        sufflux_em::allocator::trim_small_blocks();
        tokenizers::from_json(&canonical)
    }
}

pub fn tokens_of(tokenizer: &Tokenizer, text: &str, options: &EncodeOptions) -> Result<Vec<u32>> {
    // Few texts have more than a token for every two bytes.
    let mut tokens = Vec::with_capacity(text.len() / 2);
    tokenizer.encode_into(text, options, &mut tokens)?;
    Ok(tokens.into_iter().map(Token::id).collect())
}

/// Whether a pre-tokenizer is a `Metaspace` that marks only the start of a document.
pub fn marks_only_first(pre_tokenizer: &Value) -> bool {
    pre_tokenizer["prepend_scheme"] == "first"
}

/// One pre-tokenizer that runs all of `pre_tokenizers`.
pub fn sequence_of(pre_tokenizers: &[Value]) -> Value {
    match pre_tokenizers {
        [] => Value::Null,
        [only] => only.clone(),
        _ => json!({"type": "Sequence", "pretokenizers": pre_tokenizers}),
    }
}

fn flattened(mut pre_tokenizer: Value) -> Vec<Value> {
    match pre_tokenizer.get_mut("pretokenizers").map(Value::take) {
        Some(Value::Array(members)) => members.into_iter().flat_map(flattened).collect(),
        _ if pre_tokenizer.is_null() => Vec::new(),
        _ => vec![pre_tokenizer],
    }
}

/// Wraps a pattern that the fast path would misread in a group, so that the regex engine runs it. An
/// index of earlier rules holds the misread tokens, and its queries must get the same tokens.
fn mend_digits(pre_tokenizer: &mut Value, rules: Rules) {
    let Some(mut regex) = pre_tokenizer.pointer_mut("/pattern/Regex") else { return };
    // Version 2 of the format has the pattern beside the name of its syntax.
    if regex.is_object() {
        regex = &mut regex["pattern"];
    }
    let Some(pattern) = regex.as_str() else { return };
    let digits =
        pattern.strip_prefix(BEFORE_DIGITS).and_then(|rest| rest.strip_suffix(AFTER_DIGITS));
    if digits.is_some_and(|digits| MISREAD_DIGITS.contains(&digits)) {
        *regex = match rules >= Rules::V4 {
            true => format!("(?:{pattern})").into(),
            false => [BEFORE_DIGITS, THREE_DIGITS, AFTER_DIGITS].concat().into(),
        };
    }
}
