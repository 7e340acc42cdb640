//! Sharing a scan of the source among the workers.

use std::{ops::Range, sync::Mutex};

use super::classify::Bounds;
use crate::{
    Result, Worker, lock,
    record::order::Order,
    router::{BucketRouter, Destinations, Emit},
};

/// Which records of a part to make.
#[derive(Clone, Copy)]
pub enum Pick<'a> {
    /// Each row with the probability `rate`, as a record with no tail. Such a record may become a
    /// splitter, so its row must be the first row of a record in every wave.
    Random { rate: f64, seed: u64 },
    /// At least the records from `lower` up to `upper`, where `None` means no bound. Their first
    /// words are from `least` to `greatest`, inclusive.
    Between { least: u64, greatest: u64, lower: Option<&'a [u64]>, upper: Option<&'a [u64]> },
}

/// One worker's reader of a source.
pub trait Scan {
    /// Makes the records of `part` that `pick` asks for, and passes them to `emit`.
    fn part(&mut self, part: u64, pick: Pick, emit: Emit) -> Result<()>;
}

/// What a worker needs to bring its share of a wave to the buckets.
pub struct Distributor<'a> {
    pub worker: &'a Worker<'a>,
    /// The wave's records.
    pub pick: Pick<'a>,
    pub(super) to: Destinations<'a>,
    pub(super) parts: &'a PartRanges,
}

impl<'a> Distributor<'a> {
    /// Opens the worker's router, which takes all but `left` of the worker's free words.
    pub fn router(&self, left: usize) -> Result<BucketRouter<'a>> {
        BucketRouter::leaving(self.worker, self.to, left)
    }

    /// Scans parts until none is left, and returns the number of records made.
    pub(super) fn scan(self, scan: &mut dyn Scan) -> Result<u64> {
        let mut router = self.router(0)?;
        let mut words = 0;
        while let Some(part) = self.parts.next(self.worker)? {
            scan.part(part, self.pick, &mut |records| {
                words += records.len();
                router.push(records)
            })?;
            router.poll()?;
        }
        router.finish()?;
        Ok((words / self.to.spill.width()) as u64)
    }
}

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

    fn next(&self, worker: &Worker) -> Result<Option<u64>> {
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
