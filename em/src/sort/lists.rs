//! Lists, which let many waves share one scan of the source.
//!
//! The scan writes a list for each wave, with a **stub** of every record that this rank will make
//! for that wave. A stub is too little to sort by, but enough to make the record again.

use std::collections::VecDeque;

use super::{
    classify::{Bounds, Splitters},
    scan::{PartRanges, between},
    task::SortTask,
};
use crate::{
    RankContext, Result, Worker, cpu,
    router::{BATCH, Emit, Partition},
    scratch::{Shape, Spill, SpillReader, SpillWriter},
};

pub(super) struct Lists {
    /// A bucket for each wave.
    spill: Spill,
    /// For each wave that is yet to come, the index in the sample at which it ends.
    ends: VecDeque<u64>,
}

/// One wave's list.
#[derive(Clone, Copy)]
pub(super) struct List<'a> {
    spill: &'a Spill,
    bucket: usize,
}

impl Lists {
    /// Writes a list for each wave that the splitters `edges` cut `bounds` into. Returns `None` if
    /// the lists take more than `room` bytes on some rank. Collective.
    pub(super) fn write(
        ctx: &RankContext,
        task: &SortTask,
        bounds: &Bounds,
        edges: &[u64],
        ends: VecDeque<u64>,
        room: u64,
    ) -> Result<Option<Self>> {
        let SortTask { source, order, .. } = *task;
        let masks = &source.stub_masks();
        let waves = &Splitters::new(order, bounds, edges);
        let shape = Shape { width: masks.len(), ..order.shape };
        let mut spill = Spill::unnamed(&ctx.scratch, shape, ctx.workers(), room)?;
        spill.keeps_order = true;
        spill.reset(waves.len());
        let parts = PartRanges::new(source.parts(), ctx.threads());
        ctx.run(|worker| {
            let mut scan = source.open(&worker.budget)?;
            let mut stubs = worker.budget.reserve("stubs", BATCH * masks.len())?;
            let mut writer = SpillWriter::open(worker, &spill, usize::MAX)?;
            let mut lists = [0; BATCH];
            while let Some(part) = parts.next(worker)? {
                scan.part(part, between(bounds, &order), &mut |records| {
                    for batch in records.chunks(BATCH * order.shape.width) {
                        let lists = &mut lists[..batch.len() / order.shape.width];
                        waves.classify(batch, lists);
                        cut_stubs(batch, order.shape.width, masks, &mut stubs);
                        writer.push_to(&stubs[..lists.len() * masks.len()], lists)?;
                    }
                    Ok(())
                })?;
            }
            writer.finish(None)
        })?;
        Ok(ctx.comm.all(!spill.files.overflowed())?.then_some(Self { spill, ends }))
    }

    /// Moves on to the next listed wave, and returns the index in the sample at which it ends.
    /// `current` then gives its list.
    pub(super) fn next_end(&mut self) -> Option<u64> {
        self.ends.pop_front()
    }

    pub(super) fn current(&self) -> List<'_> {
        List { spill: &self.spill, bucket: self.spill.buckets() - self.ends.len() - 1 }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.spill.files.bytes()
    }
}

impl<'a> List<'a> {
    /// Returns a function that passes one worker's share of the stubs to a callback. Every worker
    /// of a step opens the list, and the list is empty afterwards.
    pub(super) fn open(self, worker: &'a Worker) -> Result<impl FnOnce(Emit) -> Result<()>> {
        let mut reader = SpillReader::open(&worker.budget, self.spill)?;
        Ok(move |visit: Emit| reader.consume(self.bucket, |stubs| visit(stubs)))
    }
}

/// Makes each record's stub: its last `masks.len()` words, each under its mask.
fn cut_stubs(records: &[u64], width: usize, masks: &[u64], stubs: &mut [u64]) {
    for (word, &mask) in masks.iter().enumerate() {
        let from = width - masks.len() + word;
        cpu::for_width(
            width,
            #[inline(always)]
            |width| {
                for (index, record) in records.chunks_exact(width).enumerate() {
                    stubs[index * masks.len() + word] = record[from] & mask;
                }
            },
        );
    }
}
