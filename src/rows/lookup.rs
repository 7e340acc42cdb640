//! Fetching for rows what a table has at their positions. It takes two scatters: the rows go to
//! the positions, and the values come back.

use std::ops::Range;

use sufflux_em::{
    RankContext, Result, Worker, bits_for, cpu,
    router::BATCH,
    scatter::{Scatter, Space},
};

use super::Rows;
use crate::text::{
    Addresses,
    table::{ChunkPosition, ChunkTable},
};

/// The names of the two scatters. They are in no journal, so the next commit deletes them.
const QUESTIONS: &str = "questions.0";
pub const ANSWERS: &str = "answers.0";

/// More than the scratch that a row takes in both scatters, with room for an uneven share.
const ROW_BYTES: u64 = 20;

/// The scratch that a wave may fill on every rank, less what extents that are not full waste.
/// Collective.
pub fn room(ctx: &RankContext, slots: u64) -> Result<u64> {
    ctx.comm.min(ctx.scratch.room().saturating_sub(waste(ctx.threads(), ctx.share(), slots)))
}

/// The most that such extents waste in the few scatters of a wave.
pub fn waste(threads: usize, share: usize, slots: u64) -> u64 {
    let buckets = (4 * slots).min(share as u64 / 2048 + 4);
    threads as u64 * buckets * 512 + (256 << 10)
}

/// Cuts each rank's `blocks` into the same number of even waves that fit scratch. Collective.
pub fn waves(
    ctx: &RankContext,
    rows: &Rows,
    blocks: Range<u64>,
) -> Result<impl Iterator<Item = Range<u64>> + use<>> {
    let most = ((room(ctx, rows.blocks())? / ROW_BYTES) >> rows.block_bits).max(1);
    let len = blocks.end - blocks.start;
    let count = ctx.comm.max(len.div_ceil(most))?;
    let edge = move |wave: u64| blocks.start + len * wave / count;
    Ok((0..count).map(move |wave| edge(wave)..edge(wave + 1)))
}

/// The values for some blocks.
pub struct Answers {
    blocks: Range<u64>,
    block_bits: usize,
    scatter: Scatter,
}

/// The choice of every row.
pub fn all(_: u64, chosen: &mut [u8]) -> Result<()> {
    chosen.fill(1);
    Ok(())
}

/// Looks up the rows of `blocks` for which `choose`, given a block, sets a byte that is not zero. The
/// last byte is for the row after the block. Collective.
pub fn lookup(
    ctx: &RankContext,
    (rows, blocks): (&Rows, Range<u64>),
    choose: impl Fn(u64, &mut [u8]) -> Result<()> + Sync,
    table: &impl ChunkTable,
    value: impl Fn(ChunkPosition) -> u64 + Sync,
) -> Result<Answers> {
    let (block_bits, places) = (rows.block_bits, Addresses::of_positions(&table.chunks()));
    let len = (blocks.end - blocks.start) << block_bits;
    let space = Space { index_bits: bits_for(ctx.comm.max(len)?), len, unit_bits: block_bits };
    let questions = table.scatter(ctx, QUESTIONS, 2)?;
    ctx.route(|worker| {
        let (mut buffer, mut chosen) = (rows.buffer(&worker.budget)?, rows.buffer(&worker.budget)?);
        let (mut sender, mut pairs) = (questions.sender(worker)?, [[0; 2]; BATCH]);
        while let Some(task) = worker.claim(blocks.end - blocks.start)? {
            let positions = rows.read(blocks.start + task, &mut buffer)?;
            let chosen = &mut chosen.cast_mut::<u8>()[..positions.len()];
            choose(blocks.start + task, chosen)?;
            let mut address = (worker.rank.index() as u64) << space.index_bits | task << block_bits;
            for (chosen, positions) in chosen.chunks(BATCH).zip(positions.chunks(BATCH)) {
                let mut count = 0;
                for (&chosen, &position) in chosen.iter().zip(positions) {
                    pairs[count % BATCH] = [position, address];
                    (count, address) = (count + usize::from(chosen != 0), address + 1);
                }
                pairs[..count].iter_mut().for_each(|pair| pair[0] = places.of(pair[0]));
                sender.push(pairs[..count].as_flattened())?;
            }
            sender.poll()?;
        }
        sender.finish()
    })?;

    let scatter = Scatter::create(ctx, ANSWERS, 2, space, ctx.share() as u64 / 3)?;
    ctx.route(|worker| {
        let (mut sender, mut pairs) = (scatter.sender(worker)?, [[0; 2]; BATCH]);
        table.join(worker, &questions, |loaded, records| {
            for batch in records.as_chunks::<2>().0.chunks(BATCH) {
                cpu::tuned(
                    #[inline(always)]
                    || {
                        for (pair, &[index, address]) in pairs.iter_mut().zip(batch) {
                            *pair = [address, value(loaded.at(index))];
                        }
                    },
                );
                sender.push(pairs[..batch.len()].as_flattened())?;
            }
            sender.poll()
        })?;
        sender.finish()
    })?;
    ctx.scratch.sweep(|name| name != QUESTIONS)?;
    Ok(Answers { blocks, block_bits, scatter })
}

impl Answers {
    /// For each worker of a step: shows it blocks with the values from their first row on. Those of
    /// rows that were not chosen mean nothing.
    pub fn drain(
        &self,
        worker: &Worker,
        mut visit: impl FnMut(u64, &mut [u64]) -> Result<()>,
    ) -> Result<()> {
        let window = self.scatter.window(worker.budget.free() as u64 * 2 / 3);
        let mut values = worker.budget.reserve("values", window as usize)?;
        self.scatter.drain(worker, window, &mut |window| {
            let values = &mut values[..(window.indices.end - window.indices.start) as usize];
            window.each(|index, pair| values[index] = pair[1])?;
            let first = self.blocks.start + (window.indices.start >> self.block_bits);
            for (block, values) in (first..).zip(values.chunks_exact_mut(1 << self.block_bits)) {
                visit(block, values)?;
                worker.watch.advance(1);
            }
            Ok(())
        })
    }
}
