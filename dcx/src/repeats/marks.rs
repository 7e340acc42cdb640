//! Bitmaps with a bit for each position. Any rank can mark any range, and the owner of each chunk keeps that
//! chunk's bits, as a block of a file.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use sufflux_em::{
    RankContext, Record, Result, Worker, failpoint, router::Outbox, scatter::Scatter,
    scratch::BlockFile,
};

use crate::text::{Addresses, Chunks};

/// The name of the scatter. It is in no journal.
const MARKED: &str = "marked.0";

/// A word of a bitmap holds 64 marks. The scatter's buckets are sized for a quarter of a worker's share, and a
/// worker that reads them fills up to half of its free memory.
const BUCKET_MARKS_FOR_A_WORD: u64 = 64 / 4;
const WINDOW_MARKS_FOR_A_WORD: u64 = 64 / 2;

/// Windows are joined while they are fewer than this, so that their count fits a record.
const MOST_JOINED: u64 = 1 << 20;

/// Consecutive positions within one chunk.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct MarkedRange {
    address: u64,
    len: u64,
}

impl Record for MarkedRange {}

/// Marks on their way to the owners of their chunks. They must be stored before the next commit.
pub struct MarkScatter {
    scatter: Scatter,
    chunks: Chunks,
}

/// Takes one worker's marks.
pub struct Marker<'a> {
    addresses: Addresses,
    outbox: Outbox<'a>,
}

/// Joins consecutive windows that are yet to be marked. It holds their first positions.
#[derive(Default)]
pub(super) struct JoinedWindows(Range<u64>);

impl JoinedWindows {
    /// Adds `windows` from `position` on. If they cannot be joined to the windows so far, it returns those.
    #[inline(always)]
    pub(super) fn add(&mut self, position: u64, windows: u32) -> Option<Range<u64>> {
        let Range { start, end } = self.0;
        let is_joined = end == position && end - start < MOST_JOINED;
        self.0 = if is_joined { start } else { position }..position + u64::from(windows);
        (!is_joined && start < end).then_some(start..end)
    }

    /// Returns the windows so far, if there are any.
    pub(super) fn take(&mut self) -> Option<Range<u64>> {
        Some(std::mem::take(&mut self.0)).filter(|starts| !starts.is_empty())
    }
}

impl MarkScatter {
    /// Collective.
    pub fn create(ctx: &RankContext, chunks: Chunks) -> Result<Self> {
        let space = Addresses::of_positions(&chunks).space(ctx.comm.rank());
        let window_len = ctx.share() as u64 * BUCKET_MARKS_FOR_A_WORD;
        Ok(Self {
            scatter: Scatter::create(ctx, MARKED, MarkedRange::WIDTH, space, window_len)?,
            chunks,
        })
    }

    /// Every worker of a routed step opens one marker, and finishes it.
    pub fn marker<'a>(&'a self, worker: &'a Worker) -> Result<Marker<'a>> {
        let addresses = Addresses::of_positions(&self.chunks);
        Ok(Marker { addresses, outbox: self.scatter.outbox(worker)? })
    }

    /// Writes the bitmap `name`, with these marks and those of the bitmap `earlier`.
    pub fn store(self, ctx: &RankContext, name: &str, earlier: Option<&str>) -> Result<()> {
        failpoint("dups-marked");
        let Self { scatter, chunks } = &self;
        let chunk_words = chunks.size() / 64;
        let addresses = Addresses::of_positions(chunks);
        let earlier = earlier.map(|name| BlockFile::open(&ctx.scratch, name)).transpose()?;
        let blocks = BlockFile::create(&ctx.scratch, name, chunks.slots(ctx.comm.rank()))?;
        ctx.run(|worker| {
            let window_len = scatter.window(worker.budget.free() as u64 * WINDOW_MARKS_FOR_A_WORD);
            let mut bitmap = worker.budget.reserve("marks", window_len as usize / 64)?;
            scatter.drain(worker, window_len, &mut |window| {
                let slots = addresses.slots(&window.indices);
                for (slot, words) in slots.clone().zip(bitmap.chunks_exact_mut(chunk_words)) {
                    match &earlier {
                        Some(earlier) => earlier.get_sparse(slot, words)?,
                        None => words.fill(0),
                    }
                }
                window.each(|index, record| {
                    set_bits(
                        &mut bitmap,
                        index..index + MarkedRange::from_words(record).len as usize,
                    );
                })?;
                let words = &mut bitmap[..(slots.end - slots.start) as usize * chunk_words];
                blocks.put_sparse(slots.start, words, chunk_words)
            })
        })?;
        Ok(())
    }
}

/// Sets the bits at `indices`, which is not empty.
#[inline]
fn set_bits(bitmap: &mut [u64], indices: Range<usize>) {
    let head = u64::MAX << (indices.start % 64);
    let tail = u64::MAX >> (63 - (indices.end - 1) % 64);
    match &mut bitmap[indices.start / 64..indices.end.div_ceil(64)] {
        [first, between @ .., last] => {
            *first |= head;
            between.fill(u64::MAX);
            *last |= tail;
        }
        words => words[0] |= head & tail,
    }
}

impl Marker<'_> {
    #[inline]
    pub fn mark(&mut self, Range { mut start, end }: Range<u64>) -> Result<()> {
        while start < end {
            let until = end.min((start | ((1 << self.addresses.unit_bits) - 1)) + 1);
            self.outbox
                .put(MarkedRange { address: self.addresses.of(start), len: until - start })?;
            start = until;
        }
        Ok(())
    }

    /// Must be called now and then, since other ranks may be waiting for this worker.
    pub fn poll(&mut self) -> Result<()> {
        self.outbox.poll()
    }

    pub fn finish(self) -> Result<()> {
        self.outbox.finish()
    }
}
