//! Matches that a query has had before.
//!
//! Where a query has a longer run than the text, a long match begins at nearly every symbol, and to search
//! for each would take quadratic time. The same holds for any period. But the match after one depends only
//! on that one's symbols, and on those that follow up to just past its own end. Equal rows and lengths
//! tell that the former are as before, so only the latter need comparing.

use std::collections::HashMap;

use sufflux_em::Result;

use super::maximal::{Hit, StrandRows};
use crate::search::{Comparer, Sequence};

/// A shorter match is searched for at no greater cost.
const LEAST_LENGTH: u64 = 64;
/// When so many are known, all are forgotten.
const MOST_KNOWN: usize = 1024;

/// What a match consists of.
#[derive(PartialEq, Eq, Hash)]
struct Content {
    rows: StrandRows,
    len: u64,
}

/// What has followed it.
struct Sequel {
    /// Of the match, at that time.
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
    /// For a match that holds the window which ends just after the last.
    pub fn note(&mut self, last: &Hit, next: &Hit) {
        let Some(content) = Content::of(last) else { return };
        if self.0.len() == MOST_KNOWN {
            self.0.clear();
        }
        self.0.insert(content, Sequel { end: last.range.end, next: next.clone() });
    }

    /// The match after the last, if the query has gone on so before. It has symbols up to `limit`.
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
