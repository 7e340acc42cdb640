//! Running pre-tokenizers one at a time, where the library cannot run them together.
//!
//! The library refuses some orders, such as a `ByteLevel` that adds a space to the words of a `Split`,
//! or that feeds a unigram model. It also cannot follow a document's [`lead`](super::lead).
//!
//! So each pre-tokenizer, or **step**, becomes a tokenizer of its own. The library shows only tokens
//! and never words, so a step gets a model whose tokens are the bytes of its words.

use std::collections::HashMap;

use serde_json::{Map, Value, json};
use tokenizers::{EncodeOptions, Result, Tokenizer};

use super::{
    config::{Config, marks_only_first, sequence_of, tokens_of},
    lead::{LeadTracker, after_lead},
};

/// In a step's model, a byte's token is its value. `BYTES` is added for the last byte of a word.
const BYTES: u32 = 256;
const WORD_END: &str = "</w>";

pub struct Stepwise {
    /// A tokenizer whose tokens are the bytes of the normalized text, and the added tokens in it.
    normalizer: Tokenizer,
    /// From an added token's id in `normalizer` to its id in the file's vocabulary.
    added_ids: HashMap<u32, u32>,
    /// Present if a step marks only the first word.
    lead_tracker: Option<LeadTracker>,
    steps: Vec<Step>,
    /// The character that stands for each byte in a byte-level vocabulary.
    characters: Vec<char>,
}

struct Step {
    splitter: Tokenizer,
    /// Whether the step is a `ByteLevel`, which replaces each byte by a character.
    spells_bytes: bool,
    is_metaspace: bool,
    /// The mark, if the step is a `Metaspace` that marks only the text's first word.
    first_mark: Option<String>,
}

impl Stepwise {
    /// Loads the steps. Also returns a tokenizer with only the file's model and decoder, which is
    /// given one word at a time.
    pub fn load(config: &Config) -> Result<(Self, Tokenizer)> {
        // The model must not look for added tokens again. The library can turn that search off only
        // for special tokens.
        let mut special_tokens = config.added_tokens.clone();
        for token in special_tokens.iter_mut().filter_map(Value::as_object_mut) {
            token.insert("special".into(), true.into());
        }
        let model = config.load_with(&special_tokens, &Value::Null, &[])?;

        let fallback_names = (0..BYTES).map(|byte| (format!("<{byte:#04X}>"), byte.into()));
        let vocab = Map::from_iter(fallback_names);
        let mut contents = config.added_tokens.iter().filter_map(|token| token["content"].as_str());
        if contents.any(|content| vocab.contains_key(content)) {
            return Err("its pre-tokenizers cannot run beside added tokens such as <0x00>".into());
        }
        let normalizer = load(json!({
            "added_tokens": config.added_tokens,
            "normalizer": config.normalizer,
            "model": {"type": "BPE", "vocab": vocab, "merges": [], "byte_fallback": true},
        }))?;
        let declared = normalizer.get_added_vocabulary().get_added_tokens_decoder();
        let added_ids = declared
            .filter_map(|(id, token)| Some((id, model.token_to_id(&token.content)?)))
            .collect();
        let characters = byte_characters();
        let steps = config.pre_tokenizers.iter().map(|step| Step::load(step.clone(), &characters));
        let steps: Vec<_> = steps.collect::<Result<_>>()?;
        let needs_lead = steps.iter().any(|step| step.first_mark.is_some());
        let lead_tracker =
            needs_lead.then(|| LeadTracker::new(normalizer.get_normalizers())).transpose()?;
        Ok((Self { normalizer, added_ids, lead_tracker, steps, characters }, model))
    }

    /// The number of caches of words for each thread: one for the normalizer, and one for each step.
    pub fn word_caches(&self) -> u64 {
        1 + self.steps.len() as u64
    }

    /// The tokens of `text`. `model` is the tokenizer that `load` returned.
    pub fn encode(&self, model: &Tokenizer, text: &str) -> Result<Vec<u32>> {
        let mut tokens = Vec::new();
        let as_words = &EncodeOptions::no_specials().with_encode_special_tokens(true);
        let normalized = tokens_of(&self.normalizer, text, &EncodeOptions::no_specials())?;
        let mut lead = match &self.lead_tracker {
            Some(tracker) => tracker.lead_of(self.normalizer.get_normalizers(), text)?,
            None => 0,
        };
        for run in normalized.chunk_by(|&a, &b| a < BYTES && b < BYTES) {
            let lead = std::mem::take(&mut lead);
            if run[0] >= BYTES {
                tokens.push(*self.added_ids.get(&run[0]).ok_or("an added token has no id")?);
                continue;
            }
            let piece = String::from_utf8(run.iter().map(|&byte| byte as u8).collect())?;
            let visit =
                &mut |word: &str| tokens_of(model, word, as_words).map(|ids| tokens.extend(ids));
            self.split(&self.steps, &piece, lead, visit)?;
        }
        Ok(tokens)
    }

    /// Calls `visit` with each word that `steps` make of `word`. The first `lead` characters of `word`
    /// belong to the document's lead.
    fn split(
        &self,
        steps: &[Step],
        word: &str,
        mut lead: usize,
        visit: &mut dyn FnMut(&str) -> Result<()>,
    ) -> Result<()> {
        let Some((step, later)) = steps.split_first() else { return visit(word) };
        let lacks = |mark: &&str| lead > 0 && !word.starts_with(' ') && !word.starts_with(mark);
        let mark = step.first_mark.as_deref().filter(lacks).unwrap_or_default();
        let tokens =
            tokens_of(&step.splitter, &[mark, word].concat(), &EncodeOptions::no_specials())?;
        if lead > 0 && step.respells() {
            // The lead is all that does not come from the word's later characters. That includes a
            // prefix that the step has added.
            let after = after_lead(word, lead);
            let respelled_after =
                if step.spells_bytes { after.len() } else { after.chars().count() };
            lead = self.text_of(step, &tokens)?.chars().count() - respelled_after;
        }
        let mut rest = word;
        for part in tokens.split_inclusive(|&token| token >= BYTES) {
            let part = self.text_of(step, part)?;
            if lead > 0
                && !step.respells()
                && let Some((removed, after)) = rest.split_once(&part)
            {
                lead = lead.saturating_sub(removed.chars().count());
                rest = after;
            }
            self.split(later, &part, lead, visit)?;
            lead -= part.chars().take(lead).count();
        }
        Ok(())
    }

    /// The text that the tokens of a step's model stand for.
    fn text_of(&self, step: &Step, tokens: &[u32]) -> Result<String> {
        let bytes = tokens.iter().map(|token| (token % BYTES) as u8);
        Ok(match step.spells_bytes {
            true => bytes.map(|byte| self.characters[usize::from(byte)]).collect(),
            false => String::from_utf8(bytes.collect())?,
        })
    }
}

impl Step {
    fn load(mut pre_tokenizer: Value, characters: &[char]) -> Result<Self> {
        let mut first_mark = None;
        if marks_only_first(&pre_tokenizer) {
            pre_tokenizer["prepend_scheme"] = "never".into();
            first_mark = pre_tokenizer["replacement"].as_str().map(String::from);
        }
        let spells_bytes = pre_tokenizer["type"] == "ByteLevel";
        let is_metaspace = pre_tokenizer["type"] == "Metaspace";
        let mut members = vec![pre_tokenizer];
        if !spells_bytes {
            members
                .push(json!({"type": "ByteLevel", "add_prefix_space": false, "use_regex": false}));
        }
        let within = characters.iter().map(char::to_string);
        let at_end = characters.iter().map(|byte| format!("{byte}{WORD_END}"));
        let vocab = Map::from_iter(within.chain(at_end).zip((0u32..).map(Value::from)));
        let splitter = load(json!({
            "pre_tokenizer": sequence_of(&members),
            "model": {"type": "BPE", "vocab": vocab, "merges": [], "end_of_word_suffix": WORD_END},
        }))?;
        Ok(Self { splitter, spells_bytes, is_metaspace, first_mark })
    }

    /// Whether the step replaces a word's characters, and removes none. Other steps only split and
    /// remove.
    fn respells(&self) -> bool {
        self.spells_bytes || self.is_metaspace
    }
}

fn load(file: Value) -> Result<Tokenizer> {
    tokenizers::from_str(&file.to_string())
}

/// The character for each byte in a byte-level vocabulary. A visible character of Latin-1 stands for
/// its own byte. The other bytes take the characters from U+0100 on.
pub fn byte_characters() -> Vec<char> {
    let mut others = '\u{100}'..;
    let spell = |byte| match byte {
        b'!'..=b'~' | 0xA1..=0xAC | 0xAE.. => Some(char::from(byte)),
        _ => others.next(),
    };
    (0..=u8::MAX).filter_map(spell).collect()
}
