//! The figures of a search for repeats.

use std::{collections::HashMap, ops::Range};

/// The most beginnings that are counted at once, and those that stay when there are more.
const COUNTED: usize = 4096;
const RETAINED: usize = COUNTED / 2;
/// Those that a summary names.
const NAMED: usize = 5;

/// What a search for repeats found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Summary {
    /// The bytes of a symbol: 1, or 2 or 4 for tokens.
    pub symbol_bytes: usize,
    /// The length of the text, without separators.
    pub symbols_in: u64,
    /// The same, without the ranges.
    pub symbols_out: u64,
    /// The number of documents, in a collection.
    pub documents_in: Option<u64>,
    /// The same, without those that are dropped for being empty.
    pub documents_out: Option<u64>,
    /// The documents that lose all their text.
    pub emptied: u64,
    /// The number of ranges.
    pub ranges: u64,
    /// The few repeats that cover most, the greatest first.
    pub costliest: Vec<Repeat>,
    /// What was allowed but may not be meant.
    pub warnings: Vec<String>,
}

/// The ranges that begin alike. Some from before it stood out may be missing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Repeat {
    /// Their first bytes.
    pub beginning: Vec<u8>,
    /// Their number.
    pub ranges: u64,
    /// The sum of their lengths.
    pub symbols: u64,
}

#[derive(Default)]
struct RepeatCount {
    ranges: u64,
    symbols: u64,
}

pub struct Tally {
    summary: Summary,
    by_beginning: HashMap<Vec<u8>, RepeatCount>,
}

impl Tally {
    pub fn new(symbol_bytes: usize, is_collection: bool) -> Self {
        let documents = is_collection.then_some(0);
        let summary = Summary {
            symbol_bytes,
            documents_in: documents,
            documents_out: documents,
            ..Summary::default()
        };
        Self { summary, by_beginning: HashMap::new() }
    }

    pub fn add_range(&mut self, range: &Range<u64>, beginning: &[u8]) {
        if self.by_beginning.len() == COUNTED {
            for Repeat { beginning, ranges, symbols } in self.take_costliest(RETAINED) {
                self.by_beginning.insert(beginning, RepeatCount { ranges, symbols });
            }
        }
        let count = self.by_beginning.entry(beginning.into()).or_default();
        count.ranges += 1;
        count.symbols += range.end - range.start;
        self.summary.ranges += 1;
    }

    pub fn add_document(&mut self, len: u64, removed: u64, drop_empty: bool) {
        let summary = &mut self.summary;
        let stays = !drop_empty || removed < len;
        summary.symbols_in += len;
        summary.symbols_out += len - removed;
        summary.emptied += u64::from(len > 0 && removed == len);
        summary.documents_in = summary.documents_in.map(|count| count + 1);
        summary.documents_out = summary.documents_out.map(|count| count + u64::from(stays));
    }

    /// Empties the counts, and returns the greatest.
    fn take_costliest(&mut self, count: usize) -> Vec<Repeat> {
        let repeat =
            |(beginning, RepeatCount { ranges, symbols })| Repeat { beginning, ranges, symbols };
        let mut all: Vec<_> = self.by_beginning.drain().map(repeat).collect();
        all.sort_unstable_by(|a, b| {
            b.symbols.cmp(&a.symbols).then_with(|| a.beginning.cmp(&b.beginning))
        });
        all.truncate(count);
        all
    }

    pub fn finish(mut self) -> Summary {
        Summary { costliest: self.take_costliest(NAMED), ..self.summary }
    }
}
