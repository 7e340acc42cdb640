//! The tasks: what one thread searches at a time.

use std::{borrow::Cow, ops::Range, sync::Arc};

use sufflux_corpus::tokenizer::Tokenizer;
use sufflux_em::{Error, ErrorKind, Result};
use sufflux_index::query::{Hit, MatchFinder, MaximalMatch};

use crate::queries::{Index, StoredQuery};

/// A byte of a name takes about this many times less of a task's memory than a symbol may.
const NAME_DIVISOR: usize = 64;

pub enum Task {
    Batch(Batch),
    Segment(Segment),
}

/// Short queries, with their names and their bytes laid end to end.
#[derive(Default)]
pub struct Batch {
    names: Vec<u8>,
    bytes: Vec<u8>,
    queries: Vec<ShortQuery>,
}

/// The offsets of a query in its batch.
struct ShortQuery {
    name: Range<usize>,
    bytes: Range<usize>,
    /// Whether the bytes are yet to be tokenized. That is left to the tasks, so that all threads do it.
    is_text: bool,
}

/// A part of a long query. Its task finds the matches that begin in `own`.
pub struct Segment {
    pub query: Arc<LongQuery>,
    pub own: Range<u64>,
}

pub struct LongQuery {
    pub name: Vec<u8>,
    pub symbols: StoredQuery,
    pub len: u64,
}

/// A task, and what it has found.
pub enum Outcome {
    /// The batch, and a result for each of its queries.
    Batch(Batch, Vec<Result<ShortResult>>),
    Segment(Segment, SegmentResult),
}

pub struct ShortResult {
    pub symbols: u64,
    pub matches: Vec<Finding>,
}

pub struct SegmentResult {
    pub matches: Vec<Finding>,
    /// The start of the next match after `matches`, if that match is open: it goes on for as far as
    /// the task has looked. The start may be the symbol before the segment, and the match then
    /// begins there or earlier.
    pub open: Option<u64>,
}

pub enum Finding {
    Described(MaximalMatch),
    /// A match for whose occurrences the task had no room.
    Bare(Hit),
}

impl Batch {
    pub fn add(&mut self, name: &[u8], bytes: &[u8], is_text: bool) {
        let append = |all: &mut Vec<u8>, more: &[u8]| {
            all.extend_from_slice(more);
            all.len() - more.len()..all.len()
        };
        let (name, bytes) = (append(&mut self.names, name), append(&mut self.bytes, bytes));
        self.queries.push(ShortQuery { name, bytes, is_text });
    }

    pub fn len(&self) -> usize {
        self.queries.len()
    }

    /// The memory that the batch takes in a task, counted in symbols.
    pub fn weight(&self) -> usize {
        self.bytes.len() + self.len() + self.names.len() / NAME_DIVISOR
    }

    pub fn name(&self, query: usize) -> &[u8] {
        &self.names[self.queries[query].name.clone()]
    }

    fn bytes(&self, query: usize) -> &[u8] {
        &self.bytes[self.queries[query].bytes.clone()]
    }
}

/// What all tasks share.
pub struct Searches<'a> {
    pub index: &'a Index,
    pub finder: MatchFinder<'a>,
    pub tokenizer: Option<&'a Tokenizer>,
    pub min_length: u64,
    /// The symbols in a segment. A task also looks this far past its segment, and lists at most
    /// this many occurrences.
    pub segment: u64,
}

impl Searches<'_> {
    pub fn symbol_bytes(&self) -> usize {
        self.index.symbol_bytes()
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
        let matcher = &mut self.finder.matcher()?;
        let room = &mut (self.segment as usize);
        let search = |query| {
            let symbols = self.symbols(batch, query)?;
            let mut matches = Vec::new();
            self.finder.scan(matcher, &symbols, self.min_length, u64::MAX, |hit| {
                matches.push(self.finding(hit, room)?);
                Ok(true)
            })?;
            matches.shrink_to_fit();
            Ok(ShortResult { symbols: (symbols.len() / self.symbol_bytes()) as u64, matches })
        };
        Ok((0..batch.len()).map(search).collect())
    }

    fn symbols<'b>(&self, batch: &'b Batch, query: usize) -> Result<Cow<'b, [u8]>> {
        let tokenizer = self.tokenizer.filter(|_| batch.queries[query].is_text);
        let Some(tokenizer) = tokenizer else { return Ok(batch.bytes(query).into()) };
        let text = str::from_utf8(batch.bytes(query));
        let text = text.map_err(|_| Error::new(ErrorKind::Input, "it is not UTF-8"));
        let name = batch.name(query).escape_ascii();
        let explain = |cause: &str| format!("the query {name}: {cause}");
        let symbols = text.and_then(|text| tokenizer.symbols_of(text));
        symbols.map(Cow::from).map_err(|error| error.reword(explain))
    }

    fn search_segment(&self, Segment { query, own }: &Segment) -> Result<SegmentResult> {
        // The symbol before the segment tells whether a match begins at the segment's start, or
        // earlier.
        let seen = own.start.saturating_sub(1)..query.len.min(own.end + self.segment);
        let bytes = self.symbol_bytes() as u64;
        let symbols = query.symbols.read(seen.start * bytes..seen.end * bytes)?;
        // A match that is longer than a segment shows up as open.
        let min_length = self.min_length.min(self.segment);
        let room = &mut (self.segment as usize);
        let mut result = SegmentResult { matches: Vec::new(), open: None };
        let matcher = &mut self.finder.matcher()?;
        self.finder.scan(matcher, &symbols, min_length, own.end - seen.start, |hit| {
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

    /// Lists the occurrences of `hit` if there is `room` for them, and then takes them from `room`.
    fn finding(&self, hit: Hit, room: &mut usize) -> Result<Finding> {
        let Some(left) = room.checked_sub(self.finder.listed(&hit)) else {
            return Ok(Finding::Bare(hit));
        };
        *room = left;
        self.finder.describe(&hit).map(Finding::Described)
    }
}
