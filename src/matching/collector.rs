//! Showing the tasks' results in order, and summing them up.

use sufflux_em::Result;
use sufflux_index::query::Scan;

use super::{
    MatchSummary, Matched, Show,
    tasks::{Finding, LongQuery, Outcome, Searches, Segment, SegmentResult, ShortResult},
};

pub struct Collector<'a, 's> {
    searches: &'a Searches<'a>,
    show: Show<'s>,
    pub summary: MatchSummary,
    /// Of the query's last match, if it has had any.
    matched_to: Option<u64>,
    /// For a long query whose last segment had an open match.
    scan: Option<Scan>,
    /// The first barrier after any such match so far, or else the query's end.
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

    /// Finds a segment's matches from an open one on. One scan serves all segments that follow each other
    /// with such a match, so that a long one is compared only once.
    fn follow(&mut self, Segment { query, own }: &Segment, start: u64) -> Result<()> {
        let Searches { query: asker, min_length, .. } = self.searches;
        let mut scan = match self.scan.take().filter(|scan| start < scan.symbols.end) {
            Some(scan) => scan,
            None => Scan::new(start..self.barrier_after(query, start)?, *min_length),
        };
        let sequence = query.symbols.sequence(self.searches.symbol_bytes());
        let matcher = &mut asker.matcher()?;
        while let Some(hit) = matcher.next_before(&mut scan, sequence, own.end)? {
            if hit.range.start >= start.max(own.start) {
                self.show(&query.name, Finding::Bare(hit))?;
            }
        }
        self.scan = Some(scan);
        Ok(())
    }

    fn barrier_after(&mut self, query: &LongQuery, start: u64) -> Result<u64> {
        if let Some(known) = self.barrier.filter(|&barrier| barrier > start) {
            return Ok(known);
        }
        let bytes = self.searches.symbol_bytes() as u64;
        for block in query.symbols.blocks(start * bytes) {
            let (offset, symbols) = block?;
            if let Some(at) = self.searches.query.barriers(&symbols).next() {
                return Ok(*self.barrier.insert(offset / bytes + at));
            }
        }
        Ok(*self.barrier.insert(query.len))
    }

    fn show(&mut self, query: &[u8], finding: Finding) -> Result<()> {
        let found = match finding {
            Finding::Described(found) => found,
            Finding::Bare(hit) => self.searches.query.describe(&hit)?,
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
