//! Sharing a scan of the source among the workers.

use std::{ops::Range, sync::Mutex};

use super::{Order, Pick, classify::Bounds};
use crate::{Result, Worker, lock};

/// A worker keeps to one stretch of parts, whose records then have close labels and pack well. At
/// its end it helps the others.
pub(super) struct Stretches {
    parts: u64,
    /// For each worker.
    left: Vec<Mutex<Range<u64>>>,
}

impl Stretches {
    pub(super) fn new(parts: u64, threads: usize) -> Self {
        let edge = |stretch: usize| parts * stretch as u64 / threads as u64;
        Self { parts, left: (0..threads).map(|at| Mutex::new(edge(at)..edge(at + 1))).collect() }
    }

    pub(super) fn next(&self, worker: &Worker) -> Result<Option<u64>> {
        worker.check()?;
        worker.watch.note_claim(self.parts);
        let (others, own) = self.left.split_at(worker.index);
        Ok(own.iter().chain(others).find_map(|stretch| lock(stretch).next()))
    }
}

pub(super) fn between<'a>(bounds: &'a Bounds, order: &Order) -> Pick<'a> {
    let (least, greatest) = bounds.first_words(order);
    Pick::Between {
        least,
        greatest,
        lower: bounds.lower.as_deref(),
        upper: bounds.upper.as_deref(),
    }
}
