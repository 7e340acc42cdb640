//! The marks: a bit for each position, set if the window that begins there is to be removed. Each
//! chunk of the text has its own bitmap.

use std::{ops::Range, sync::Mutex};

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sufflux_dcx::{
    array::RowReader,
    text::{Addresses, Chunks},
};
use sufflux_em::{
    Buffer, RankContext, Record, Result, Worker, failpoint, journal::Journal, lock, router::Outbox,
    scatter::Scatter, scratch::BlockFile,
};

use super::groups::{Keep, LinkedRows, LinkedStretches};

/// The scatter of a wave's marks.
const MARKED: &str = "marked.0";
/// The journal's entry for the progress of the waves. It is valid only together with the entry of
/// their bitmaps.
const LINKED: &str = "linked";
const BITMAPS_PREFIX: &str = "marks.";
pub const MARK_STEPS: [&str; 2] = ["marked", "marks"];

/// A word of a bitmap holds 64 marks. The scatter's buckets are sized for a quarter of a worker's
/// share, and a worker that reads them fills up to half of its free memory.
const BUCKET_MARKS_FOR_A_WORD: u64 = 64 / 4;
const WINDOW_MARKS_FOR_A_WORD: u64 = 64 / 2;

/// The name of the bitmaps after `waves` waves.
fn bitmaps_file(waves: u64) -> String {
    format!("{BITMAPS_PREFIX}{waves}")
}

pub struct Marks<'a> {
    ctx: &'a RankContext<'a>,
    journal: &'a Journal,
    chunks: Chunks,
    keep: Keep,
    linked: Linked,
}

#[derive(Default, Serialize, Deserialize)]
struct Linked {
    waves: u64,
    /// The blocks of this rank's rows that are done. With `--against`, it counts the benchmark's
    /// jobs instead.
    blocks: u64,
    stretches: Mutex<LinkedStretches>,
    /// Whether the links between the ranks are done too.
    is_finished: bool,
}

impl Linked {
    /// The progress in `journal`. If the bitmaps were damaged and forgotten, all waves are done
    /// again.
    fn of(journal: &Journal) -> Result<Self> {
        let has_bitmaps = |linked: &Self| journal.has(|entry| entry == bitmaps_file(linked.waves));
        Ok(journal.get(LINKED)?.filter(has_bitmaps).unwrap_or_default())
    }
}

/// The record in which the marks of 64 consecutive positions travel.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct MarkedWord {
    /// The address of the first position. Bit `i` of `bits` marks the position `i` after it.
    address: u64,
    bits: u64,
}

impl Record for MarkedWord {}

/// Takes one worker's marks, as ranges of consecutive positions.
pub struct RunMarker<'a> {
    addresses: Addresses,
    outbox: Outbox<'a>,
}

impl RunMarker<'_> {
    pub fn mark(&mut self, Range { mut start, end }: Range<u64>) -> Result<()> {
        while start < end {
            let first = start / 64 * 64;
            let until = end.min(first + 64);
            let bits = u64::MAX >> (64 - (until - start)) << (start - first);
            self.outbox.put(MarkedWord { address: self.addresses.of(first), bits })?;
            start = until;
        }
        Ok(())
    }

    /// Must be called now and then, since other workers may be waiting for this worker.
    pub fn poll(&mut self) -> Result<()> {
        self.outbox.poll()
    }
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
    /// Marks the copies in a `block` of rows. `linked(index)` says whether that row is linked to
    /// the next.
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
    /// The entry of the bitmaps, if an earlier run has made all marks.
    pub fn finished(journal: &Journal) -> Result<Option<String>> {
        let linked = Linked::of(journal)?;
        Ok(linked.is_finished.then(|| bitmaps_file(linked.waves)))
    }

    pub fn is_entry(entry: &str) -> bool {
        entry == LINKED || entry.starts_with(BITMAPS_PREFIX)
    }

    pub fn resume(
        ctx: &'a RankContext,
        journal: &'a Journal,
        chunks: &Chunks,
        keep: Keep,
    ) -> Result<Self> {
        Ok(Self { ctx, journal, chunks: *chunks, keep, linked: Linked::of(journal)? })
    }

    /// The number of this rank's blocks of rows that are done, or of its jobs with `--against`.
    pub fn blocks(&self) -> u64 {
        self.linked.blocks
    }

    /// Adds and commits the marks of a wave that ends before block `end`. Every worker calls
    /// `link`. Collective.
    pub fn add(
        &mut self,
        rows: &RowReader,
        end: u64,
        link: impl Fn(&Worker, &mut Linker) -> Result<()> + Sync,
    ) -> Result<()> {
        self.add_wave(rows, link)?;
        self.linked.blocks = end;
        self.commit(|_| false)
    }

    /// Adds the marks of a wave that ends before job `end`. Every worker calls `mark`, and their
    /// results are returned. Collective.
    pub fn add_runs<T: Send>(
        &mut self,
        end: u64,
        mark: impl Fn(&Worker, &mut RunMarker) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let addresses = Addresses::of_positions(&self.chunks);
        let marked = self.scatter(MarkedWord::WIDTH)?;
        let results = self.ctx.route(|worker| {
            let mut marker = RunMarker { addresses, outbox: marked.outbox(worker)? };
            let result = mark(worker, &mut marker)?;
            marker.outbox.finish().map(|()| result)
        })?;
        self.merge(&marked, |_, record| MarkedWord::from_words(record).bits)?;
        self.linked.blocks = end;
        Ok(results)
    }

    /// Commits the waves so far, and deletes the steps that are `consumed`. Collective.
    pub fn commit(&self, consumed: impl Fn(&str) -> bool) -> Result<()> {
        let waves = self.linked.waves;
        self.journal.note(LINKED, &self.linked);
        let is_unneeded = |entry: &str| entry == bitmaps_file(waves - 1) || consumed(entry);
        self.journal.commit(self.ctx, &bitmaps_file(waves), &(), is_unneeded)
    }

    fn add_wave(
        &mut self,
        rows: &RowReader,
        link: impl Fn(&Worker, &mut Linker) -> Result<()> + Sync,
    ) -> Result<()> {
        let Self { ctx, keep, .. } = *self;
        let stretches = &self.linked.stretches;
        let addresses = Addresses::of_positions(&self.chunks);
        let marked = self.scatter(u64::WIDTH)?;
        ctx.route(|worker| {
            let outbox = marked.outbox(worker)?;
            let buffer = rows.buffer(&worker.budget)?;
            let mut linker = Linker { rows, keep, stretches, addresses, outbox, buffer };
            link(worker, &mut linker)?;
            linker.outbox.finish()
        })?;
        self.merge(&marked, |index, _| 1 << (index % 64))
    }

    /// The scatter for a wave's records, which have `width` words each.
    fn scatter(&self, width: usize) -> Result<Scatter> {
        let space = Addresses::of_positions(&self.chunks).space(self.ctx.comm.rank());
        let window_len = self.ctx.share() as u64 * BUCKET_MARKS_FOR_A_WORD;
        Scatter::create(self.ctx, MARKED, width, space, window_len)
    }

    /// Makes the next bitmaps from the last bitmaps and the `marked` records. `bits` gets a
    /// record's index and words, and returns the bits to set in the bitmap's word for that index.
    fn merge(
        &mut self,
        marked: &Scatter,
        bits: impl Fn(usize, &[u64]) -> u64 + Sync,
    ) -> Result<()> {
        failpoint("dups-linked");
        let ctx = self.ctx;
        let chunk_words = self.chunks.size() / 64;
        let addresses = Addresses::of_positions(&self.chunks);
        let waves = self.linked.waves;
        let earlier =
            (waves > 0).then(|| BlockFile::open(&ctx.scratch, &bitmaps_file(waves))).transpose()?;
        let slots = self.chunks.slots(ctx.comm.rank());
        let bitmaps = BlockFile::create(&ctx.scratch, &bitmaps_file(waves + 1), slots)?;
        ctx.run(|worker| {
            let window_len = marked.window(worker.budget.free() as u64 * WINDOW_MARKS_FOR_A_WORD);
            let mut bitmap = worker.budget.reserve("marks", window_len as usize / 64)?;
            marked.drain(worker, window_len, &mut |window| {
                let slots = addresses.slots(&window.indices);
                for (slot, words) in slots.clone().zip(bitmap.chunks_exact_mut(chunk_words)) {
                    match &earlier {
                        Some(earlier) => earlier.get_sparse(slot, words)?,
                        None => words.fill(0),
                    }
                }
                window.each(|index, record| bitmap[index / 64] |= bits(index, record))?;
                slots
                    .zip(bitmap.chunks_exact(chunk_words))
                    .try_for_each(|(slot, words)| bitmaps.put_sparse(slot, words))
            })
        })?;
        self.linked.waves += 1;
        Ok(())
    }

    /// Has rank 0 process the links between the ranks' slices, and returns the entry of the
    /// bitmaps. The commit deletes the steps that are `consumed`. Collective.
    pub fn finish(mut self, rows: &RowReader, consumed: impl Fn(&str) -> bool) -> Result<String> {
        let comm = self.ctx.comm;
        let mut mine = std::mem::take(&mut *lock(&self.linked.stretches));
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
        self.add_wave(rows, |worker, linker| match worker.index {
            0 => all.iter().try_for_each(|&stretch| linker.insert(stretch)),
            _ => Ok(()),
        })?;
        self.close(consumed)
    }

    /// Commits the last wave, and returns the entry of the bitmaps. Collective.
    pub fn close(mut self, consumed: impl Fn(&str) -> bool) -> Result<String> {
        self.linked.is_finished = true;
        self.commit(consumed)?;
        Ok(bitmaps_file(self.linked.waves))
    }
}
