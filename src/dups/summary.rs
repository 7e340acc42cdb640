//! The figures of a search for repeats.

use std::{collections::HashMap, ops::Range};

/// The most beginnings that are counted at once, and those that a summary names.
const COUNTED: usize = 4096;
const NAMED: usize = 5;

#[derive(Debug, Default)]
pub struct Summary {
    pub symbol_bytes: usize,
    /// Without separators.
    pub symbols_in: u64,
    pub symbols_out: u64,
    /// In and out, for a collection.
    pub documents: Option<(u64, u64)>,
    /// The documents that lose all their text.
    pub emptied: u64,
    pub ranges: u64,
    pub costliest: Vec<Repeat>,
}

/// The ranges that begin alike. Some from before it stood out may be missing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Repeat {
    pub beginning: Vec<u8>,
    pub ranges: u64,
    pub symbols: u64,
}

pub struct Tally {
    summary: Summary,
    /// The symbols and the ranges with each beginning.
    counts: HashMap<Vec<u8>, (u64, u64)>,
}

impl Tally {
    pub fn new(symbol_bytes: usize, collection: bool) -> Self {
        let summary =
            Summary { symbol_bytes, documents: collection.then_some((0, 0)), ..Summary::default() };
        Self { summary, counts: HashMap::new() }
    }

    pub fn add_range(&mut self, range: &Range<u64>, beginning: &[u8]) {
        if self.counts.len() == COUNTED {
            let kept = self.costliest(COUNTED / 2).into_iter();
            self.counts
                .extend(kept.map(|repeat| (repeat.beginning, (repeat.symbols, repeat.ranges))));
        }
        let (symbols, ranges) = self.counts.entry(beginning.into()).or_default();
        (*symbols, *ranges) = (*symbols + range.end - range.start, *ranges + 1);
        self.summary.ranges += 1;
    }

    pub fn add_document(&mut self, len: u64, removed: u64, drop_empty: bool) {
        let summary = &mut self.summary;
        summary.symbols_in += len;
        summary.symbols_out += len - removed;
        summary.emptied += u64::from(len > 0 && removed == len);
        if let Some((before, after)) = &mut summary.documents {
            (*before, *after) = (*before + 1, *after + u64::from(!drop_empty || removed < len));
        }
    }

    /// Empties the counts, and returns the greatest.
    fn costliest(&mut self, count: usize) -> Vec<Repeat> {
        let repeat = |(beginning, (symbols, ranges))| Repeat { beginning, ranges, symbols };
        let mut all: Vec<_> = self.counts.drain().map(repeat).collect();
        all.sort_unstable_by(|a, b| (b.symbols, &a.beginning).cmp(&(a.symbols, &b.beginning)));
        all.truncate(count);
        all
    }

    pub fn finish(mut self) -> Summary {
        Summary { costliest: self.costliest(NAMED), ..self.summary }
    }
}
