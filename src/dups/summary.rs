//! The summary of a search for repeats.

use std::{collections::HashMap, ops::Range};

use serde::{Deserialize, Serialize};

/// Once `COUNTED` different beginnings have been seen, only the `RETAINED` costliest are kept.
const COUNTED: usize = 4096;
const RETAINED: usize = COUNTED / 2;
/// The number of repeats that a summary names.
const NAMED: usize = 5;

/// What a search for repeats found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Summary {
    /// The bytes of a symbol: 1, or 2 or 4 for tokens.
    pub symbol_bytes: usize,
    /// The length of the text, without separators.
    pub symbols_in: u64,
    /// The length of the text, without separators and without the ranges.
    pub symbols_out: u64,
    /// The number of documents, in a collection.
    pub documents_in: Option<u64>,
    /// The number of documents, without those that are dropped for being empty.
    pub documents_out: Option<u64>,
    /// The number of documents that lose all their text.
    pub emptied: u64,
    /// The number of ranges.
    pub ranges: u64,
    /// The few repeats that cover the most symbols, in descending order.
    pub costliest: Vec<Repeat>,
    /// The counts of the benchmark's documents, if the text was searched for a benchmark.
    pub benchmark: Option<BenchmarkCounts>,
    /// Warnings about things that were allowed, but may not be meant.
    pub warnings: Vec<String>,
}

/// The counts of the documents in a benchmark that a text was searched for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BenchmarkCounts {
    /// The number of all documents.
    pub documents: u64,
    /// The number of documents that share a passage with the text.
    pub found: u64,
    /// The number of documents that are shorter than a passage, and so cannot be found.
    pub too_short: u64,
}

/// The ranges that begin with the same bytes. Only frequent beginnings are counted throughout, so
/// the counts may lack some early ranges.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Repeat {
    /// The first bytes of the ranges.
    pub beginning: Vec<u8>,
    /// The text that those tokens spell, if the index has a tokenizer and the memory holds it.
    pub text: Option<String>,
    /// The number of ranges.
    pub ranges: u64,
    /// The sum of the ranges' lengths.
    pub symbols: u64,
}

#[derive(Default)]
struct RepeatCount {
    ranges: u64,
    symbols: u64,
}

/// The counts of some documents, before anything is removed.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct DocumentCounts {
    pub documents: u64,
    empty: u64,
    symbols: u64,
}

impl DocumentCounts {
    /// For a summary that drops no documents, and so needs no count of the empty ones.
    pub fn new(documents: u64, symbols: u64) -> Self {
        Self { documents, empty: 0, symbols }
    }

    pub fn add(&mut self, len: u64) {
        self.documents += 1;
        self.empty += u64::from(len == 0);
        self.symbols += len;
    }
}

impl std::iter::Sum for DocumentCounts {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), |sum, more| Self {
            documents: sum.documents + more.documents,
            empty: sum.empty + more.empty,
            symbols: sum.symbols + more.symbols,
        })
    }
}

/// The running counts of the ranges.
#[derive(Default)]
pub struct Tally {
    ranges: u64,
    symbols: u64,
    emptied: u64,
    by_beginning: HashMap<Vec<u8>, RepeatCount>,
}

/// The final counts of the ranges, in a form that ranks can send each other.
#[derive(Serialize, Deserialize)]
pub struct Totals {
    ranges: u64,
    symbols: u64,
    emptied: u64,
    /// Each of the costliest repeats: its beginning, its ranges and its symbols.
    costliest: Vec<(Vec<u8>, u64, u64)>,
}

impl Totals {
    pub fn summary(
        self,
        before: DocumentCounts,
        symbol_bytes: usize,
        is_collection: bool,
        drop_empty: bool,
    ) -> Summary {
        let dropped = if drop_empty { before.empty + self.emptied } else { 0 };
        let repeat =
            |(beginning, ranges, symbols)| Repeat { beginning, text: None, ranges, symbols };
        Summary {
            symbol_bytes,
            symbols_in: before.symbols,
            symbols_out: before.symbols - self.symbols,
            documents_in: is_collection.then_some(before.documents),
            documents_out: is_collection.then(|| before.documents - dropped),
            emptied: self.emptied,
            ranges: self.ranges,
            costliest: self.costliest.into_iter().map(repeat).collect(),
            benchmark: None,
            warnings: Vec::new(),
        }
    }
}

impl Tally {
    pub fn add_range(&mut self, range: &Range<u64>, beginning: Vec<u8>, is_whole_document: bool) {
        if self.by_beginning.len() == COUNTED {
            for Repeat { beginning, ranges, symbols, .. } in self.take_costliest(RETAINED) {
                self.by_beginning.insert(beginning, RepeatCount { ranges, symbols });
            }
        }
        let len = range.end - range.start;
        let count = self.by_beginning.entry(beginning).or_default();
        count.ranges += 1;
        count.symbols += len;
        self.ranges += 1;
        self.symbols += len;
        self.emptied += u64::from(is_whole_document);
    }

    /// Empties `by_beginning`, and returns the `count` repeats that cover the most symbols.
    fn take_costliest(&mut self, count: usize) -> Vec<Repeat> {
        let repeat = |(beginning, RepeatCount { ranges, symbols })| Repeat {
            beginning,
            text: None,
            ranges,
            symbols,
        };
        let mut all: Vec<_> = self.by_beginning.drain().map(repeat).collect();
        all.sort_unstable_by(|a, b| {
            b.symbols.cmp(&a.symbols).then_with(|| a.beginning.cmp(&b.beginning))
        });
        all.truncate(count);
        all
    }

    pub fn finish(mut self) -> Totals {
        let parts = |Repeat { beginning, ranges, symbols, .. }| (beginning, ranges, symbols);
        let costliest = self.take_costliest(NAMED).into_iter().map(parts).collect();
        Totals { ranges: self.ranges, symbols: self.symbols, emptied: self.emptied, costliest }
    }
}
