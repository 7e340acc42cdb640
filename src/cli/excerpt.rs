//! Some of an index's text, in the form in which it is printed.

use std::ops::Range;

use serde_json::{Value, json};

use super::{Result, console::escaped};
use crate::api::{Error, ErrorKind, Index, command::Encoding};

/// A long stretch is read in parts of so many symbols.
const PART_SYMBOLS: u64 = 1 << 16;
/// A character goes on for at most so many more bytes, and so for no more tokens.
const MOST_CONTINUED: u64 = 3;

pub enum Excerpt {
    /// Bytes, or what tokens spell.
    Text(Vec<u8>),
    Ids(Vec<u32>),
}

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

/// The ids of some tokens of so many bytes each.
pub fn ids_of(symbols: &[u8], symbol_bytes: usize) -> Vec<u32> {
    Encoding::numeric(symbol_bytes).symbols(symbols).collect()
}

impl<'a> Excerpts<'a> {
    /// Tokens are their ids if there is no tokenizer, or `--ids` was given.
    pub fn new(index: &'a Index, ids: bool) -> Result<Self> {
        if ids && index.symbol_bytes() == 1 {
            let message =
                format!("--ids is for tokens, and {} is of bytes", index.path().display());
            return Err(Error::new(ErrorKind::Usage, message));
        }
        Ok(Self { index, are_ids: index.symbol_bytes() > 1 && (ids || !index.has_tokenizer()) })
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

    /// Shows `visit` the same in parts, which cut no character.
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

    /// Whether a long part does that ends before a position.
    fn cuts_character(self, start: u64, end: u64) -> Result<bool> {
        const CONTINUATIONS: Range<u8> = 0x80..0xC0;
        if self.index.symbol_bytes() == 1 {
            return Ok(CONTINUATIONS.contains(&self.index.text(end..end + 1)?[0]));
        }
        let last = start.max(end - MOST_CONTINUED - 1)..end;
        Ok(!self.are_ids && self.index.detokenize(last)?.ends_with(char::REPLACEMENT_CHARACTER))
    }
}
