//! Which words a `Metaspace` with the scheme `first` marks.
//!
//! Python marks each word that begins with a character that comes from the document's first character.
//! If a normalizer removes that character, no word is marked. If it makes several words of it, all of
//! them are marked. The library keeps no offsets, and always marks exactly the first word.
//!
//! So this module follows the **lead** through the normalizers. The lead is the characters at the
//! start of a text that come from the document's first character.

use std::borrow::Cow;

use fancy_regex::{Regex, RegexBuilder};
use serde_json::Value;
use tokenizers::{
    Result,
    normalizers::ReplacePattern,
    pipeline::{Normalize, Normalizer},
};

/// The normalizers that leave a lead of at least one character.
const KEEPERS_OF_THE_LEAD: [&str; 7] =
    ["NFC", "NFD", "NFKC", "NFKD", "Lowercase", "Prepend", "ByteLevel"];

/// Whether a normalizer, given as its JSON, may remove a text's lead.
pub fn may_remove_lead(normalizer: &Value) -> bool {
    match normalizer["normalizers"].as_array() {
        Some(members) => members.iter().any(may_remove_lead),
        None if normalizer.is_null() => false,
        None => !KEEPERS_OF_THE_LEAD.iter().any(|&keeper| normalizer["type"] == keeper),
    }
}

/// The part of `text` after its first `lead` characters.
pub fn after_lead(text: &str, lead: usize) -> &str {
    text.char_indices().nth(lead).map_or("", |(at, _)| &text[at..])
}

pub struct LeadTracker {
    /// For each normalizer that is a `Replace`, its pattern. The library does not show its matches.
    patterns: Vec<Option<Regex>>,
}

impl LeadTracker {
    pub fn new(normalizers: &[Normalizer]) -> Result<Self> {
        let compile = |normalizer: &Normalizer| {
            let Normalizer::Replace(replace) = normalizer else { return Ok(None) };
            let pattern = match replace.pattern() {
                ReplacePattern::String(text) if text.is_empty() => return Ok(None),
                ReplacePattern::String(text) => fancy_regex::escape(text),
                ReplacePattern::Regex(regex) => regex.pattern.as_str().into(),
                _ => return Err("a Replace has an unknown kind of pattern".into()),
            };
            Ok(Some(RegexBuilder::new(&pattern).oniguruma_mode(true).multi_line(true).build()?))
        };
        Ok(Self { patterns: normalizers.iter().map(compile).collect::<Result<_>>()? })
    }

    /// The number of characters in the lead of `document` after the `normalizers`, which are those that
    /// `new` was given.
    pub fn lead_of(&self, normalizers: &[Normalizer], document: &str) -> Result<usize> {
        let mut text = Cow::Borrowed(document);
        let mut lead = 1;
        for (index, (normalizer, pattern)) in normalizers.iter().zip(&self.patterns).enumerate() {
            let lead_text = &text[..text.len() - after_lead(&text, lead).len()];
            lead = match (normalizer, pattern) {
                (Normalizer::Replace(replace), Some(pattern)) => {
                    replaced_lead(&text, lead_text.len(), pattern, &replace.content)?
                }
                (Normalizer::Strip(strip), _) => {
                    let kept = if strip.strip_left { lead_text.trim_start() } else { lead_text };
                    kept.chars().count()
                }
                // Python gives the offsets of first characters that this removes to the next character.
                (Normalizer::Precompiled(_), _) if normalizer.normalize(lead_text)?.is_empty() => {
                    lead
                }
                _ => normalizer.normalize(lead_text)?.chars().count(),
            };
            if index + 1 < normalizers.len() {
                text = normalizer.normalize(&text)?.into_owned().into();
            }
        }
        Ok(lead)
    }
}

/// The number of characters in the lead after a `Replace`. Python takes a replacement to come from
/// the last character of its match.
fn replaced_lead(text: &str, lead_bytes: usize, pattern: &Regex, content: &str) -> Result<usize> {
    let mut lead = text[..lead_bytes].chars().count();
    for found in pattern.find_iter(text) {
        let found = found?;
        lead -= text[found.start().min(lead_bytes)..found.end().min(lead_bytes)].chars().count();
        if found.end() > lead_bytes {
            break;
        }
        lead += content.chars().count();
    }
    Ok(lead)
}
