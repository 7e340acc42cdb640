//! A bit for each position, set where a window begins that is to go. Each chunk has its bitmap.

use std::sync::Mutex;

use sufflux_em::{
    Buffer, RankContext, Result, Worker, lock, router::Outbox, scatter::Scatter, scratch::BlockFile,
};

use super::groups::{Fringe, Fringes};
use crate::{
    options::Keep,
    rows::Rows,
    text::{Addresses, Chunks},
};

const MARKED: &str = "marked";

pub struct Marks<'a> {
    ctx: &'a RankContext<'a>,
    chunks: Chunks,
    keep: Keep,
    fringes: Mutex<Fringes>,
    /// The bitmaps so far, and the waves that made them.
    shelf: Option<BlockFile>,
    waves: u64,
}

/// One worker's way of turning links into marks.
pub struct Linker<'a> {
    rows: &'a Rows,
    keep: Keep,
    fringes: &'a Mutex<Fringes>,
    places: Addresses,
    outbox: Outbox<'a>,
    buffer: Buffer,
}

impl Linker<'_> {
    /// Takes a block of rows, given which of them are linked to the next.
    #[inline]
    pub fn block(&mut self, block: u64, linked: impl Fn(usize) -> bool) -> Result<()> {
        let Self { rows, keep, places, outbox, .. } = self;
        let positions = rows.read(block, &mut self.buffer)?;
        let mark = &mut |position| outbox.put(places.of(position));
        let fringe = Fringe::of(
            *keep,
            rows.span(block).start,
            &positions[..positions.len() - 1],
            linked,
            mark,
        )?;
        self.insert(fringe)
    }

    fn insert(&mut self, fringe: Fringe) -> Result<()> {
        // Sending can wait for other workers, so it must not hold the lock.
        let mut marked = Vec::new();
        lock(self.fringes).insert(self.keep, fringe, &mut |position| {
            marked.push(position);
            Ok(())
        })?;
        marked.into_iter().try_for_each(|position| self.outbox.put(self.places.of(position)))?;
        self.outbox.poll()
    }
}

impl<'a> Marks<'a> {
    pub fn new(ctx: &'a RankContext, chunks: &Chunks, keep: Keep) -> Self {
        Self { ctx, chunks: *chunks, keep, fringes: Mutex::default(), shelf: None, waves: 0 }
    }

    /// Adds the marks of a wave, in which every worker does `link`. Collective.
    pub fn add(
        &mut self,
        rows: &Rows,
        link: impl Fn(&Worker, &mut Linker) -> Result<()> + Sync,
    ) -> Result<()> {
        let (ctx, places, keep, fringes) =
            (self.ctx, Addresses::of_positions(&self.chunks), self.keep, &self.fringes);
        let marked = Scatter::create(
            ctx,
            MARKED,
            1,
            places.space(ctx.comm.rank()),
            ctx.share() as u64 * 16,
        )?;
        ctx.route(|worker| {
            let (outbox, buffer) =
                (Outbox::new(marked.sender(worker)?)?, rows.buffer(&worker.budget)?);
            let mut linker = Linker { rows, keep, fringes, places, outbox, buffer };
            link(worker, &mut linker)?;
            linker.outbox.finish()
        })?;
        self.merge(&marked)
    }

    fn merge(&mut self, marked: &Scatter) -> Result<()> {
        let (ctx, words, name) =
            (self.ctx, self.chunks.size() / 64, |waves| format!("marks.{waves}"));
        let (earlier, places) = (self.shelf.take(), Addresses::of_positions(&self.chunks));
        let shelf = BlockFile::create(
            &ctx.scratch,
            &name(self.waves + 1),
            self.chunks.slots(ctx.comm.rank()),
        )?;
        ctx.run(|worker| {
            let window = marked.window(worker.budget.free() as u64 * 32);
            let mut bitmap = worker.budget.reserve("marks", window as usize / 64)?;
            marked.drain(worker, window, &mut |window| {
                let slots = places.slots(&window.indices);
                for (slot, bits) in slots.clone().zip(bitmap.chunks_exact_mut(words)) {
                    bits.fill(0);
                    earlier.iter().try_for_each(|earlier| earlier.get(slot, bits).map(drop))?;
                }
                window.each(|index, _| bitmap[index / 64] |= 1 << (index % 64))?;
                slots
                    .zip(bitmap.chunks_exact(words))
                    .try_for_each(|(slot, bits)| shelf.put(slot, bits))
            })
        })?;
        ctx.scratch.sweep(|file| file != MARKED && file != name(self.waves))?;
        (self.shelf, self.waves) = (Some(shelf), self.waves + 1);
        Ok(())
    }

    /// Has rank 0 take the links between the ranks' slices, and returns the bitmaps. Collective.
    pub fn finish(mut self, rows: &Rows) -> Result<BlockFile> {
        let (comm, mut edges) = (self.ctx.comm, Vec::new());
        let mut mine = std::mem::take(&mut *lock(&self.fringes));
        while let Some(round) =
            Some(comm.all_gather_value(&mine.pop())?).filter(|all| all.iter().any(Option::is_some))
        {
            edges.extend(round.into_iter().flatten().filter(|_| comm.is_root()));
        }
        self.add(rows, |worker, linker| {
            edges.iter().filter(|_| worker.index == 0).try_for_each(|&fringe| linker.insert(fringe))
        })?;
        Ok(self.shelf.expect("a wave has just been added"))
    }
}
