//! A bit for each position, set where a window begins that is to go. Each chunk has its bitmap.

use std::sync::Mutex;

use sufflux_em::{
    Buffer, RankContext, Record, Result, Worker, lock, router::Outbox, scatter::Scatter,
    scratch::BlockFile,
};

use super::groups::{Keep, LinkedRows, LinkedStretches};
use crate::{
    index::RowReader,
    text::{Addresses, Chunks},
};

/// The scatter of a wave's marks.
const MARKED: &str = "marked";

/// A word of a bitmap holds 64 marks. The scatter's buckets are sized for a quarter of a worker's
/// share, and a worker that reads them fills up to half of what it has left.
const BUCKET_MARKS_FOR_A_WORD: u64 = 64 / 4;
const WINDOW_MARKS_FOR_A_WORD: u64 = 64 / 2;

/// The name of the bitmaps after so many waves.
fn bitmaps_file(waves: u64) -> String {
    format!("marks.{waves}")
}

pub struct Marks<'a> {
    ctx: &'a RankContext<'a>,
    chunks: Chunks,
    keep: Keep,
    stretches: Mutex<LinkedStretches>,
    /// The bitmaps so far, and the waves that made them.
    bitmaps: Option<BlockFile>,
    waves: u64,
}

/// Turns one worker's links into marks.
pub struct Linker<'a> {
    rows: &'a RowReader,
    keep: Keep,
    stretches: &'a Mutex<LinkedStretches>,
    addresses: Addresses,
    outbox: Outbox<'a>,
    buffer: Buffer,
}

impl Linker<'_> {
    /// Takes a block of rows, given which of them are linked to the next.
    #[inline]
    pub fn block(&mut self, block: u64, linked: impl Fn(usize) -> bool) -> Result<()> {
        let Self { rows, keep, addresses, outbox, .. } = self;
        let positions = rows.read(block, &mut self.buffer)?;
        let mark = &mut |position| outbox.put(addresses.of(position));
        let own_positions = &positions[..positions.len() - 1];
        let stretch = LinkedRows::of(*keep, rows.span(block).start, own_positions, linked, mark)?;
        self.insert(stretch)
    }

    fn insert(&mut self, stretch: LinkedRows) -> Result<()> {
        // Sending can wait for other workers, so it must not hold the lock.
        let mut marked = Vec::new();
        lock(self.stretches).insert(self.keep, stretch, &mut |position| {
            marked.push(position);
            Ok(())
        })?;
        marked.into_iter().try_for_each(|position| self.outbox.put(self.addresses.of(position)))?;
        self.outbox.poll()
    }
}

impl<'a> Marks<'a> {
    pub fn new(ctx: &'a RankContext, chunks: &Chunks, keep: Keep) -> Self {
        Self { ctx, chunks: *chunks, keep, stretches: Mutex::default(), bitmaps: None, waves: 0 }
    }

    /// Adds the marks of a wave, in which every worker does `link`. Collective.
    pub fn add(
        &mut self,
        rows: &RowReader,
        link: impl Fn(&Worker, &mut Linker) -> Result<()> + Sync,
    ) -> Result<()> {
        let Self { ctx, keep, ref stretches, .. } = *self;
        let addresses = Addresses::of_positions(&self.chunks);
        let window_len = ctx.share() as u64 * BUCKET_MARKS_FOR_A_WORD;
        let marked =
            Scatter::create(ctx, MARKED, u64::WIDTH, addresses.space(ctx.comm.rank()), window_len)?;
        ctx.route(|worker| {
            let outbox = marked.outbox(worker)?;
            let buffer = rows.buffer(&worker.budget)?;
            let mut linker = Linker { rows, keep, stretches, addresses, outbox, buffer };
            link(worker, &mut linker)?;
            linker.outbox.finish()
        })?;
        self.merge(&marked)
    }

    fn merge(&mut self, marked: &Scatter) -> Result<()> {
        let ctx = self.ctx;
        let chunk_words = self.chunks.size() / 64;
        let addresses = Addresses::of_positions(&self.chunks);
        let earlier = self.bitmaps.take();
        let slots = self.chunks.slots(ctx.comm.rank());
        let bitmaps = BlockFile::create(&ctx.scratch, &bitmaps_file(self.waves + 1), slots)?;
        ctx.run(|worker| {
            let window_len = marked.window(worker.budget.free() as u64 * WINDOW_MARKS_FOR_A_WORD);
            let mut bitmap = worker.budget.reserve("marks", window_len as usize / 64)?;
            marked.drain(worker, window_len, &mut |window| {
                let slots = addresses.slots(&window.indices);
                for (slot, words) in slots.clone().zip(bitmap.chunks_exact_mut(chunk_words)) {
                    words.fill(0);
                    if let Some(earlier) = &earlier {
                        earlier.get(slot, words)?;
                    }
                }
                window.each(|index, _| bitmap[index / 64] |= 1 << (index % 64))?;
                slots
                    .zip(bitmap.chunks_exact(chunk_words))
                    .try_for_each(|(slot, words)| bitmaps.put(slot, words))
            })
        })?;
        ctx.scratch.sweep(|file| file != MARKED && file != bitmaps_file(self.waves))?;
        self.bitmaps = Some(bitmaps);
        self.waves += 1;
        Ok(())
    }

    /// Has rank 0 take the links between the ranks' slices, and returns the bitmaps. Collective.
    pub fn finish(mut self, rows: &RowReader) -> Result<BlockFile> {
        let comm = self.ctx.comm;
        let mut mine = std::mem::take(&mut *lock(&self.stretches));
        let mut all = Vec::new();
        loop {
            let round = comm.all_gather_value(&mine.pop())?;
            if round.iter().all(Option::is_none) {
                break;
            }
            if comm.is_root() {
                all.extend(round.into_iter().flatten());
            }
        }
        self.add(rows, |worker, linker| match worker.index {
            0 => all.iter().try_for_each(|&stretch| linker.insert(stretch)),
            _ => Ok(()),
        })?;
        Ok(self.bitmaps.expect("a wave has just been added"))
    }
}
