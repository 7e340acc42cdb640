//! The maximal matches of a query in memory, with their counts and occurrences.

use std::ops::Range;

use sufflux_em::{Error, ErrorKind, Result};

use super::{
    hit::{self, Hit},
    locate::{self, Occurrence},
    maximal::{Matcher, Scan},
    options::Query,
};

/// Each occurrence of a match is compared with the text for this many symbols. Comparing whole matches
/// could take quadratic time.
const CHECKED_SYMBOLS: u64 = 64;

/// A stretch of a query that occurs within a document of the index, and lies in no longer such stretch.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MaximalMatch {
    /// The positions of the match in the query.
    pub range: Range<u64>,
    /// How often the match occurs in the text.
    pub count: u64,
    /// The first occurrences in the text, if a limit was given.
    pub occurrences: Vec<Occurrence>,
}

impl Query<'_> {
    /// The maximal matches of `query` that have at least `min_length` symbols, ordered by their starts.
    /// The query is folded to upper case if the text was.
    pub fn matches(&self, query: &[u8], min_length: u64) -> Result<Vec<MaximalMatch>> {
        check_min_length(min_length)?;
        let query = self.prepared(query, &|| "the query".into())?;
        let finder = MatchFinder(*self);
        let mut matches = Vec::new();
        finder.scan(&mut finder.matcher()?, &query, min_length, u64::MAX, |hit| {
            matches.push(finder.describe(&hit)?);
            Ok(true)
        })?;
        Ok(matches)
    }
}

/// The steps of [`Query::matches`], for a caller that divides them among threads. They are not methods of
/// [`Query`], since that type is part of the public API.
#[derive(Clone, Copy)]
pub struct MatchFinder<'a>(pub Query<'a>);

impl<'a> MatchFinder<'a> {
    /// One thread's state for [`scan`](Self::scan). It fails if an index of tokens is asked for both
    /// strands.
    pub fn matcher(&self) -> Result<Matcher<'a>> {
        let Self(query) = self;
        Ok(Matcher::new(query.index.searcher(), query.complements()?, query.stop))
    }

    /// Calls `visit` with each match of `symbols` that begins before `before`, until `visit` returns
    /// false. The symbols must already be folded.
    pub fn scan(
        &self,
        matcher: &mut Matcher,
        symbols: &[u8],
        min_length: u64,
        before: u64,
        mut visit: impl FnMut(Hit) -> Result<bool>,
    ) -> Result<()> {
        let sequence = self.0.sequence(symbols);
        let mut start = 0;
        for end in self.0.index.barriers(symbols).chain([sequence.len]) {
            let scan = &mut Scan::new(start..end, min_length);
            while let Some(hit) = matcher.next_before(scan, sequence, before)? {
                if !visit(hit)? {
                    return Ok(());
                }
            }
            start = end + 1;
        }
        Ok(())
    }

    /// The number of occurrences that [`describe`](Self::describe) lists for `hit`.
    #[inline]
    pub fn listed(&self, hit: &Hit) -> usize {
        self.0.limit.unwrap_or(0).min(hit::count(&hit.rows) as usize)
    }

    /// Counts the occurrences of `hit`, and lists the first up to the query's limit.
    #[inline]
    pub fn describe(&self, hit: &Hit) -> Result<MaximalMatch> {
        let occurrences = match self.listed(hit) {
            0 => Vec::new(),
            limit => self.checked_occurrences(hit, limit)?,
        };
        Ok(MaximalMatch { range: hit.range.clone(), count: hit::count(&hit.rows), occurrences })
    }

    /// Each occurrence must begin as the first row of its strand does, which the search has compared.
    fn checked_occurrences(&self, hit: &Hit, limit: usize) -> Result<Vec<Occurrence>> {
        let check = &|| self.0.check();
        let index = self.0.index;
        let searcher = &mut index.searcher();
        let occurrences =
            locate::first_occurrences(searcher.array, &index.minima, &hit.rows, limit, check)?;
        let text = searcher.text;
        let len = CHECKED_SYMBOLS.min(hit.range.end - hit.range.start);
        let [forward, reverse] = hit.rows.clone().map(|rows| {
            let start = if rows.is_empty() { 0 } else { searcher.position(rows.start, rows)? };
            Ok::<_, Error>(text.stretch(start..start + len))
        });
        locate::check_occurrences(searcher, &occurrences, [forward?, reverse?], check)?;
        Ok(occurrences)
    }
}

pub fn check_min_length(min_length: u64) -> Result<()> {
    match min_length {
        0 => Err(Error::new(ErrorKind::Usage, "a match has at least one symbol")),
        _ => Ok(()),
    }
}
