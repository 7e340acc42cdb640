//! The summary of a search for repeats.

use std::{cmp::Ordering, ops::Range};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::dropping::{DroppedCounts, Dropping, Policy};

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
    /// The sum of the ranges' lengths.
    pub symbols_in_ranges: u64,
    /// The length of the text, without separators, ranges and dropped documents.
    pub symbols_out: u64,
    /// The number of documents, in a collection.
    pub documents_in: Option<u64>,
    /// The number of documents, without those that are dropped.
    pub documents_out: Option<u64>,
    /// The number of documents that lose all their text.
    pub emptied: u64,
    /// The documents that each policy has left out.
    pub dropped: DroppedCounts,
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
    counts: RangeCounts,
    by_beginning: HashMap<Vec<u8>, RepeatCount>,
}

#[derive(Default, Serialize, Deserialize)]
struct RangeCounts {
    ranges: u64,
    symbols: u64,
    emptied: u64,
    /// The documents with ranges that are left out, and their symbols outside those ranges.
    dropped: DroppedCounts,
    dropped_symbols: u64,
}

/// The final counts of the ranges, in a form that ranks can send each other.
#[derive(Serialize, Deserialize)]
pub struct Totals {
    counts: RangeCounts,
    /// Each of the costliest repeats: its beginning, its ranges and its symbols.
    costliest: Vec<(Vec<u8>, u64, u64)>,
}

impl Totals {
    pub fn summary(
        self,
        before: DocumentCounts,
        symbol_bytes: usize,
        is_collection: bool,
        dropping: Dropping,
    ) -> Summary {
        let RangeCounts { ranges, symbols, emptied, mut dropped, dropped_symbols } = self.counts;
        if dropping.empty && is_collection {
            dropped.add(Policy::Empty, before.empty);
        }
        let repeat =
            |(beginning, ranges, symbols)| Repeat { beginning, text: None, ranges, symbols };
        Summary {
            symbol_bytes,
            symbols_in: before.symbols,
            symbols_in_ranges: symbols,
            symbols_out: before.symbols - symbols - dropped_symbols,
            documents_in: is_collection.then_some(before.documents),
            documents_out: is_collection.then(|| before.documents - dropped.total()),
            emptied,
            dropped,
            ranges,
            costliest: self.costliest.into_iter().map(repeat).collect(),
            benchmark: None,
            warnings: Vec::new(),
        }
    }
}

/// Orders repeats from the costliest down.
fn by_cost(a: &Repeat, b: &Repeat) -> Ordering {
    b.symbols.cmp(&a.symbols).then_with(|| a.beginning.cmp(&b.beginning))
}

impl Tally {
    pub fn add_range(&mut self, range: &Range<u64>, beginning: Vec<u8>) {
        if self.by_beginning.len() == COUNTED {
            for Repeat { beginning, ranges, symbols, .. } in self.take_costliest(RETAINED) {
                self.by_beginning.insert(beginning, RepeatCount { ranges, symbols });
            }
        }
        let len = range.end - range.start;
        let count = self.by_beginning.entry(beginning).or_default();
        count.ranges += 1;
        count.symbols += len;
        self.counts.ranges += 1;
        self.counts.symbols += len;
    }

    /// Counts a document of `len` symbols, of which `in_ranges` are in ranges. That is at least one.
    pub fn add_document(&mut self, len: u64, in_ranges: u64, dropping: Dropping) {
        self.counts.emptied += u64::from(in_ranges == len);
        if let Some(policy) = dropping.policy_for(len, in_ranges) {
            self.counts.dropped.add(policy, 1);
            self.counts.dropped_symbols += len - in_ranges;
        }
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
        if count < all.len() {
            all.select_nth_unstable_by(count, by_cost);
            all.truncate(count);
        }
        all
    }

    pub fn finish(mut self) -> Totals {
        let parts = |Repeat { beginning, ranges, symbols, .. }| (beginning, ranges, symbols);
        let mut costliest = self.take_costliest(NAMED);
        costliest.sort_unstable_by(by_cost);
        let costliest = costliest.into_iter().map(parts).collect();
        Totals { counts: self.counts, costliest }
    }
}
