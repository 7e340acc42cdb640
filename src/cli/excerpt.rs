//! Parts of an index's text, in the form in which they are printed.

use std::ops::Range;

use serde_json::{Value, json};

use super::{Result, console::escaped};
use crate::api::{Index, command::Encoding};

/// A long range is read in parts of about this many symbols.
const PART_SYMBOLS: u64 = 1 << 16;
/// A UTF-8 character has at most this many bytes after its first, and so spans no more further
/// tokens.
const MOST_CONTINUED: u64 = 3;

pub enum Excerpt {
    /// Bytes, or the text that tokens spell.
    Text(Vec<u8>),
    Ids(Vec<u32>),
}

/// Reads excerpts from an index.
#[derive(Clone, Copy)]
pub struct Excerpts<'a> {
    index: &'a Index,
    are_ids: bool,
}

impl Excerpt {
    pub fn for_column(&self) -> String {
        match self {
            Self::Text(text) => escaped(text),
            Self::Ids(ids) => Vec::from_iter(ids.iter().map(u32::to_string)).join(","),
        }
    }

    pub fn for_json(&self) -> Value {
        match self {
            Self::Text(text) => json!(String::from_utf8_lossy(text)),
            Self::Ids(ids) => json!(ids),
        }
    }
}

/// The ids of the tokens in `symbols`, which have `symbol_bytes` bytes each.
pub fn ids_of(symbols: &[u8], symbol_bytes: usize) -> Vec<u32> {
    Encoding::numeric(symbol_bytes).symbols(symbols).collect()
}

impl<'a> Excerpts<'a> {
    /// Tokens are printed as ids if the index has no tokenizer, or if `ids` is set.
    pub fn new(index: &'a Index, ids: bool) -> Result<Self> {
        Ok(Self { index, are_ids: index.shows_ids(ids)? })
    }

    pub fn are_ids(self) -> bool {
        self.are_ids
    }

    pub fn at(self, positions: Range<u64>) -> Result<Excerpt> {
        let index = self.index;
        Ok(match index.symbol_bytes() {
            1 => Excerpt::Text(index.text(positions)?),
            bytes if self.are_ids => Excerpt::Ids(ids_of(&index.text(positions)?, bytes)),
            _ => Excerpt::Text(index.detokenize(positions)?.into()),
        })
    }

    /// Calls `visit` with the excerpt at `positions`, in parts that cut no character.
    pub fn each_part(
        self,
        mut positions: Range<u64>,
        mut visit: impl FnMut(Excerpt) -> Result<()>,
    ) -> Result<()> {
        while !positions.is_empty() {
            let least = positions.end.min(positions.start + PART_SYMBOLS);
            let most = positions.end.min(least + MOST_CONTINUED);
            let mut end = least;
            while end < most && self.cuts_character(positions.start, end)? {
                end += 1;
            }
            visit(self.at(positions.start..end)?)?;
            positions.start = end;
        }
        Ok(())
    }

    /// Whether the long part from `start` to `end` would cut a character at its end.
    fn cuts_character(self, start: u64, end: u64) -> Result<bool> {
        if self.index.symbol_bytes() == 1 {
            return self.index.inner.is_within_character(end);
        }
        let last = start.max(end - MOST_CONTINUED - 1)..end;
        Ok(!self.are_ids && self.index.detokenize(last)?.ends_with(char::REPLACEMENT_CHARACTER))
    }
}
