//! What one thread searches at a time.

use std::{borrow::Cow, ops::Range, sync::Arc};

use sufflux_corpus::tokenizer::Tokenizer;
use sufflux_em::{Error, ErrorKind, Result};
use sufflux_index::query::{Hit, MaximalMatch, Query};

use super::store::Stored;

/// A name takes about so many times less of a task's memory than a symbol may.
const NAME_DIVISOR: usize = 64;

pub enum Task {
    Batch(Batch),
    Segment(Segment),
}

/// Short queries. With a tokenizer they are still text.
#[derive(Default)]
pub struct Batch {
    names: Vec<u8>,
    bytes: Vec<u8>,
    /// For each, in those two.
    spans: Vec<[Range<usize>; 2]>,
}

/// Of a long query, for the matches that begin there.
pub struct Segment {
    pub query: Arc<LongQuery>,
    pub own: Range<u64>,
}

pub struct LongQuery {
    pub name: Vec<u8>,
    pub symbols: Stored,
    pub len: u64,
}

/// A task, and what it has found.
pub enum Outcome {
    /// For each query.
    Batch(Batch, Vec<Result<ShortResult>>),
    Segment(Segment, SegmentResult),
}

pub struct ShortResult {
    pub symbols: u64,
    pub matches: Vec<Finding>,
}

pub struct SegmentResult {
    pub matches: Vec<Finding>,
    /// The start of the match after those, if that goes on for as far as the task has looked. It may be
    /// the symbol before the segment, and the match then begins there or earlier.
    pub open: Option<u64>,
}

pub enum Finding {
    Described(MaximalMatch),
    /// The task had no room for its occurrences.
    Bare(Hit),
}

impl Batch {
    pub fn add(&mut self, name: &[u8], bytes: &[u8]) {
        let append = |all: &mut Vec<u8>, more: &[u8]| {
            all.extend_from_slice(more);
            all.len() - more.len()..all.len()
        };
        self.spans.push([append(&mut self.names, name), append(&mut self.bytes, bytes)]);
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// What it takes of a task's memory, in symbols.
    pub fn weight(&self) -> usize {
        self.bytes.len() + self.len() + self.names.len() / NAME_DIVISOR
    }

    pub fn name(&self, query: usize) -> &[u8] {
        &self.names[self.spans[query][0].clone()]
    }

    fn bytes(&self, query: usize) -> &[u8] {
        &self.bytes[self.spans[query][1].clone()]
    }
}

/// What all tasks share.
pub struct Searches<'a> {
    pub index: &'a crate::queries::Index,
    pub query: Query<'a>,
    pub tokenizer: Option<&'a Tokenizer>,
    pub min_length: u64,
    /// The symbols of a segment. A task looks as far again past its end, and lists as many occurrences.
    pub segment: u64,
}

impl Searches<'_> {
    pub fn symbol_bytes(&self) -> usize {
        self.query.index.symbol_bytes()
    }

    pub fn run(&self, task: Task) -> Result<Outcome> {
        match task {
            Task::Batch(batch) => {
                self.search_batch(&batch).map(|found| Outcome::Batch(batch, found))
            }
            Task::Segment(part) => {
                self.search_segment(&part).map(|found| Outcome::Segment(part, found))
            }
        }
    }

    fn search_batch(&self, batch: &Batch) -> Result<Vec<Result<ShortResult>>> {
        let matcher = &mut self.query.matcher()?;
        let room = &mut (self.segment as usize);
        let search = |query| {
            let symbols = self.symbols(batch, query)?;
            let mut matches = Vec::new();
            self.query.scan(matcher, &symbols, self.min_length, u64::MAX, |hit| {
                matches.push(self.finding(hit, room)?);
                Ok(true)
            })?;
            matches.shrink_to_fit();
            Ok(ShortResult { symbols: (symbols.len() / self.symbol_bytes()) as u64, matches })
        };
        Ok((0..batch.len()).map(search).collect())
    }

    fn symbols<'b>(&self, batch: &'b Batch, query: usize) -> Result<Cow<'b, [u8]>> {
        let Some(tokenizer) = self.tokenizer else { return Ok(batch.bytes(query).into()) };
        let text = str::from_utf8(batch.bytes(query));
        let text = text.map_err(|_| Error::new(ErrorKind::Input, "it is not UTF-8"));
        let name = batch.name(query).escape_ascii();
        let explain = |cause: &str| format!("the query {name}: {cause}");
        let symbols = text.and_then(|text| tokenizer.symbols_of(text));
        symbols.map(Cow::from).map_err(|error| error.reword(explain))
    }

    fn search_segment(&self, Segment { query, own }: &Segment) -> Result<SegmentResult> {
        // One symbol before tells whether a match begins with the segment.
        let seen = own.start.saturating_sub(1)..query.len.min(own.end + self.segment);
        let bytes = self.symbol_bytes() as u64;
        let symbols = query.symbols.read(seen.start * bytes..seen.end * bytes)?;
        // Any longer match is seen to be open.
        let min_length = self.min_length.min(self.segment);
        let room = &mut (self.segment as usize);
        let mut result = SegmentResult { matches: Vec::new(), open: None };
        let matcher = &mut self.query.matcher()?;
        self.query.scan(matcher, &symbols, min_length, own.end - seen.start, |hit| {
            let range = seen.start + hit.range.start..seen.start + hit.range.end;
            if range.end == seen.end && seen.end < query.len {
                result.open = Some(range.start);
            } else if range.start >= own.start && range.end - range.start >= self.min_length {
                result.matches.push(self.finding(Hit { range, ..hit }, room)?);
            }
            Ok(result.open.is_none())
        })?;
        Ok(result)
    }

    /// With its occurrences, if there is room for so many.
    fn finding(&self, hit: Hit, room: &mut usize) -> Result<Finding> {
        let Some(left) = room.checked_sub(self.query.listed(&hit)) else {
            return Ok(Finding::Bare(hit));
        };
        *room = left;
        self.query.describe(&hit).map(Finding::Described)
    }
}
