//! Sharing a scan of the source among the workers.

use std::{ops::Range, sync::Mutex};

use super::{classify::Bounds, source::Pick};
use crate::{Result, Worker, lock, record::order::Order};

/// The source's parts that are still to be scanned. Each worker has its own range of consecutive
/// parts, whose records are alike and so pack well. When its range is done, a worker helps with the
/// others.
pub(super) struct PartRanges {
    parts: u64,
    /// For each worker, what is left of its range.
    left: Vec<Mutex<Range<u64>>>,
}

impl PartRanges {
    pub(super) fn new(parts: u64, threads: usize) -> Self {
        let edge = |worker: usize| parts * worker as u64 / threads as u64;
        Self { parts, left: (0..threads).map(|at| Mutex::new(edge(at)..edge(at + 1))).collect() }
    }

    pub(super) fn next(&self, worker: &Worker) -> Result<Option<u64>> {
        worker.check()?;
        worker.watch.note_claim(self.parts);
        let (others, own) = self.left.split_at(worker.index);
        Ok(own.iter().chain(others).find_map(|range| lock(range).next()))
    }
}

/// Picks the records that may lie within `bounds`.
pub(super) fn between<'a>(bounds: &'a Bounds, order: &Order) -> Pick<'a> {
    let (least, greatest) = bounds.first_words(order);
    Pick::Between {
        least,
        greatest,
        lower: bounds.lower.as_deref(),
        upper: bounds.upper.as_deref(),
    }
}
