//! Showing the tasks' results in order, and adding them up for the summary.

use sufflux_em::Result;
use sufflux_index::query::Scan;

use super::{
    results::{MatchSummary, Matched, Show},
    tasks::{Finding, LongQuery, Outcome, Searches, Segment, SegmentResult, ShortResult},
};

pub struct Collector<'a, 's> {
    searches: &'a Searches<'a>,
    show: Show<'s>,
    pub summary: MatchSummary,
    /// The end of the current query's last match, if it has had one.
    matched_to: Option<u64>,
    /// The scan of a long query whose last segment had an open match.
    scan: Option<Scan>,
    /// The first barrier after the last open match, or else the query's end.
    barrier: Option<u64>,
}

impl<'a, 's> Collector<'a, 's> {
    pub fn new(searches: &'a Searches<'a>, show: Show<'s>) -> Self {
        let summary = MatchSummary { symbol_bytes: searches.symbol_bytes(), ..Default::default() };
        Self { searches, show, summary, matched_to: None, scan: None, barrier: None }
    }

    pub fn take(&mut self, outcome: Outcome) -> Result<()> {
        match outcome {
            Outcome::Batch(batch, results) => {
                for (query, result) in results.into_iter().enumerate() {
                    let ShortResult { symbols, matches } = result?;
                    matches
                        .into_iter()
                        .try_for_each(|found| self.show(batch.name(query), found))?;
                    self.end_query(symbols);
                }
            }
            Outcome::Segment(segment, SegmentResult { matches, open }) => {
                matches.into_iter().try_for_each(|found| self.show(&segment.query.name, found))?;
                match open {
                    Some(start) => self.follow(&segment, start)?,
                    None => self.scan = None,
                }
                if segment.own.end == segment.query.len {
                    self.end_query(segment.query.len);
                }
            }
        }
        Ok(())
    }

    /// Finds the matches of a segment from the open match at `start` on. One scan serves all
    /// consecutive segments that have an open match, so that a long match is compared only once.
    fn follow(&mut self, Segment { query, own }: &Segment, start: u64) -> Result<()> {
        let Searches { finder, min_length, .. } = self.searches;
        let mut scan = match self.scan.take().filter(|scan| start < scan.symbols.end) {
            Some(scan) => scan,
            None => Scan::new(start..self.barrier_after(query, start)?, *min_length),
        };
        let sequence = query.symbols.sequence(self.searches.symbol_bytes());
        let matcher = &mut finder.matcher()?;
        while let Some(hit) = matcher.next_before(&mut scan, sequence, own.end)? {
            if hit.range.start >= start.max(own.start) {
                self.show(&query.name, Finding::Bare(hit))?;
            }
        }
        self.scan = Some(scan);
        Ok(())
    }

    /// The position of the first barrier after `start`, or else the query's end.
    fn barrier_after(&mut self, query: &LongQuery, start: u64) -> Result<u64> {
        if let Some(known) = self.barrier.filter(|&barrier| barrier > start) {
            return Ok(known);
        }
        let bytes = self.searches.symbol_bytes() as u64;
        for block in query.symbols.blocks(start * bytes) {
            let (offset, symbols) = block?;
            if let Some(at) = self.searches.index.inner.barriers(&symbols).next() {
                return Ok(*self.barrier.insert(offset / bytes + at));
            }
        }
        Ok(*self.barrier.insert(query.len))
    }

    fn show(&mut self, query: &[u8], finding: Finding) -> Result<()> {
        let found = match finding {
            Finding::Described(found) => found,
            Finding::Bare(hit) => self.searches.finder.describe(&hit)?,
        };
        let new_from = found.range.start.max(self.matched_to.replace(found.range.end).unwrap_or(0));
        self.summary.matched_symbols += found.range.end - new_from;
        self.summary.matches += 1;
        let index = self.searches.index;
        (self.show)(Matched { query, number: self.summary.queries, found, index })
    }

    fn end_query(&mut self, symbols: u64) {
        self.summary.queries += 1;
        self.summary.symbols += symbols;
        self.summary.matched_queries += u64::from(self.matched_to.take().is_some());
        self.summary.too_short += u64::from(symbols < self.searches.min_length);
        self.scan = None;
        self.barrier = None;
    }
}
