//! A cache of the matches that followed earlier matches of a query.
//!
//! Where a query has a longer run than the text, a long match begins at nearly every symbol, and
//! searching for each would take quadratic time. The same holds for any period. But the next match
//! depends only on the symbols of the last match, and on the symbols after those, up to just past
//! the next match's end. A match with the same rows and length as an earlier one has the same
//! symbols, so only the symbols after it need to be compared.

use std::collections::HashMap;

use sufflux_em::Result;

use super::hit::{Hit, StrandRows};
use crate::search::{Comparer, Sequence};

/// Shorter matches are not cached, since searching for them costs no more.
const LEAST_LENGTH: u64 = 64;
/// The cache is emptied when it holds this many matches.
const MOST_KNOWN: usize = 1024;

/// Identifies the symbols of a match.
#[derive(PartialEq, Eq, Hash)]
struct Content {
    rows: StrandRows,
    len: u64,
}

/// What followed a match when it was last seen.
struct Sequel {
    /// The end of that match in the query.
    end: u64,
    next: Hit,
}

#[derive(Default)]
pub struct Repeats(HashMap<Content, Sequel>);

impl Content {
    fn of(hit: &Hit) -> Option<Self> {
        let len = hit.range.end - hit.range.start;
        (len >= LEAST_LENGTH).then(|| Self { rows: hit.rows.clone(), len })
    }
}

impl Repeats {
    /// Records that `next` followed `last`. `next` must hold the window that ends one symbol after
    /// `last`.
    pub fn note(&mut self, last: &Hit, next: &Hit) {
        let Some(content) = Content::of(last) else { return };
        if self.0.len() == MOST_KNOWN {
            self.0.clear();
        }
        self.0.insert(content, Sequel { end: last.range.end, next: next.clone() });
    }

    /// The match after `last`, if the query continues as it did after an earlier copy of `last`.
    /// The query's symbols end at `limit`.
    pub fn recall(
        &self,
        last: &Hit,
        query: &Sequence,
        limit: u64,
        comparer: &mut Comparer,
    ) -> Result<Option<Hit>> {
        let sequel = Content::of(last).and_then(|content| self.0.get(&content));
        let Some(Sequel { end, next }) = sequel else { return Ok(None) };
        let shift = last.range.end - end;
        let range = next.range.start + shift..next.range.end + shift;
        if range.end >= limit {
            return Ok(None);
        }
        let then = query.stretch(*end..next.range.end + 1);
        let now = query.stretch(last.range.end..range.end + 1);
        let is_same = comparer.compare(then, now)?.order.is_eq();
        Ok(is_same.then(|| Hit { range, rows: next.rows.clone() }))
    }
}
