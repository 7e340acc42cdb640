//! Fetching for each row what a table holds at the row's position. It takes two scatters: a
//! question goes from the row to the position, and an answer comes back.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use sufflux_em::{
    RankContext, Record, Result, Worker, bits_for, cpu,
    router::{BATCH, BucketRouter},
    scatter::{Scatter, Space},
    sizes::KIB,
};

use super::rows::{BLOCK_BELOW_CHUNK_BITS, RowReader};
use crate::text::{
    Addresses, Chunks,
    table::{self, BUCKET_DIVISOR, ChunkPosition, ChunkTable},
};

/// A fetch has two steps: asking and answering.
const FETCHING_STEPS: u32 = 2;
/// The units of progress for a block of rows: one for each step of the fetch, and one for reading
/// the answers.
pub const UNITS_OF_A_BLOCK: u64 = FETCHING_STEPS as u64 + 1;

/// The names of the two scatters. They are in no journal, so the next commit deletes them.
const QUESTIONS: &str = "questions.0";
const ANSWERS: &str = "answers.0";
/// The scatters' names without their number.
pub const LOOKUP_STEPS: [&str; 2] = ["questions", "answers"];

/// An upper bound on the bytes that a row takes in both scatters, with a margin for uneven shares.
pub const ROW_BYTES: u64 = 20;

/// The most scatters that a wave holds at once.
const SCATTERS: u64 = 4;
/// A worker's share has room for one bucket of the scatters for every `SHARE_FOR_A_BUCKET` words,
/// since a bucket's buffer has a least size.
const SHARE_FOR_A_BUCKET: u64 = 2048;
/// The bytes that a worker's last extent of a bucket can waste.
const EXTENT_WASTE: u64 = 512;
/// The bytes that the scatters' files waste besides.
const FILE_WASTE: u64 = 256 * KIB;

/// Asks for the value at a position. It is addressed to that position, and says which row asks.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Question {
    address: u64,
    row_address: u64,
}

/// The value for a row, addressed to that row.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Answer {
    row_address: u64,
    value: u64,
}

impl Record for Question {}
impl Record for Answer {}

/// The bytes of scratch that a wave may fill on every rank, after allowing for `waste`. Collective.
pub fn room(ctx: &RankContext, slots: u64) -> Result<u64> {
    ctx.comm.min(ctx.scratch.room().saturating_sub(waste(ctx.threads(), ctx.share(), slots)))
}

/// The most bytes that partly filled extents waste in a wave's scatters, on a rank with `slots`
/// chunks or blocks.
pub fn waste(threads: usize, share: usize, slots: u64) -> u64 {
    let buckets = (SCATTERS * slots).min(share as u64 / SHARE_FOR_A_BUCKET + SCATTERS);
    threads as u64 * buckets * EXTENT_WASTE + FILE_WASTE
}

/// The `waste` for the rows of a text with these `chunks`, for use before its array is opened.
pub fn waste_for_text(threads: usize, share: usize, chunks: &Chunks) -> u64 {
    waste(threads, share, chunks.stripes() << BLOCK_BELOW_CHUNK_BITS)
}

/// Cuts this rank's `blocks` into even waves that fit scratch. All ranks get the same number of
/// waves. Collective.
pub fn waves(
    ctx: &RankContext,
    rows: &RowReader,
    blocks: Range<u64>,
) -> Result<impl Iterator<Item = Range<u64>> + use<>> {
    let most = ((room(ctx, rows.blocks())? / ROW_BYTES) >> rows.block_bits).max(1);
    let len = blocks.end - blocks.start;
    let count = ctx.comm.max(len.div_ceil(most))?;
    let edge = move |wave: u64| blocks.start + len * wave / count;
    Ok((0..count).map(move |wave| edge(wave)..edge(wave + 1)))
}

/// Chooses every row, as the argument `choose` of [`Answers::fetch`].
pub fn every_row(_: u64, chosen: &mut [u8]) -> Result<()> {
    chosen.fill(1);
    Ok(())
}

/// The values that were fetched for some blocks of rows.
pub struct Answers {
    blocks: Range<u64>,
    block_bits: usize,
    scatter: Scatter,
}

impl Answers {
    /// Looks up some rows of `blocks` in `table`. `choose` gets a block's number and a byte for
    /// each row, and sets those of the wanted rows to anything but zero. The last byte is for the
    /// row after the block. `value` gives the answer for a position. Collective.
    pub fn fetch(
        ctx: &RankContext,
        rows: &RowReader,
        blocks: Range<u64>,
        choose: impl Fn(u64, &mut [u8]) -> Result<()> + Sync,
        table: &impl ChunkTable,
        value: impl Fn(ChunkPosition) -> u64 + Sync,
    ) -> Result<Self> {
        let units = u64::from(FETCHING_STEPS) * (blocks.end - blocks.start);
        let fetch = || Self::ask_and_answer(ctx, rows, blocks, choose, table, value);
        ctx.watch.advance_during(units, FETCHING_STEPS, fetch)
    }

    fn ask_and_answer(
        ctx: &RankContext,
        rows: &RowReader,
        blocks: Range<u64>,
        choose: impl Fn(u64, &mut [u8]) -> Result<()> + Sync,
        table: &impl ChunkTable,
        value: impl Fn(ChunkPosition) -> u64 + Sync,
    ) -> Result<Self> {
        let block_bits = rows.block_bits;
        let len = (blocks.end - blocks.start) << block_bits;
        let space = Space { index_bits: bits_for(ctx.comm.max(len)?), len, unit_bits: block_bits };

        let questions = table.scatter(ctx, QUESTIONS, Question::WIDTH)?;
        let addresses = table.addresses();
        ctx.route(|worker| {
            let mut buffer = rows.buffer(&worker.budget)?;
            let mut chosen = rows.buffer(&worker.budget)?;
            let mut sender = questions.sender(worker)?;
            while let Some(task) = worker.claim(blocks.end - blocks.start)? {
                let positions = rows.read(blocks.start + task, &mut buffer)?;
                let chosen = &mut chosen.cast_mut::<u8>()[..positions.len()];
                choose(blocks.start + task, chosen)?;
                let first = (worker.rank.index() as u64) << space.index_bits | task << block_bits;
                ask(positions, chosen, first, &addresses, &mut sender)?;
            }
            sender.finish()
        })?;

        let window_len = (ctx.share() / BUCKET_DIVISOR) as u64;
        let scatter = Scatter::create(ctx, ANSWERS, Answer::WIDTH, space, window_len)?;
        ctx.route(|worker| {
            let mut sender = scatter.sender(worker)?;
            let mut answers = [Answer::default(); BATCH];
            table.join(worker, &questions, |loaded, records| {
                for batch in Question::all_in(records).chunks(BATCH) {
                    cpu::tuned(
                        #[inline(always)]
                        || {
                            for (answer, &Question { address, row_address }) in
                                answers.iter_mut().zip(batch)
                            {
                                *answer = Answer { row_address, value: value(loaded.at(address)) };
                            }
                        },
                    );
                    sender.push(Answer::words_of(&answers[..batch.len()]))?;
                }
                sender.poll()
            })?;
            sender.finish()
        })?;
        ctx.scratch.sweep(|name| name != QUESTIONS)?;
        Ok(Self { blocks, block_bits, scatter })
    }

    /// Runs on each worker of a step. For each block that the worker claims, it calls `visit` with
    /// the block's number and its rows' values. The values of rows that were not chosen mean
    /// nothing.
    pub fn drain(
        &self,
        worker: &Worker,
        mut visit: impl FnMut(u64, &mut [u64]) -> Result<()>,
    ) -> Result<()> {
        let window_len = self.scatter.window(table::window_words(worker) as u64);
        let mut values = worker.budget.reserve("values", window_len as usize)?;
        self.scatter.drain(worker, window_len, &mut |window| {
            let values = &mut values[..(window.indices.end - window.indices.start) as usize];
            window.each(|index, words| values[index] = Answer::from_words(words).value)?;
            let first = self.blocks.start + (window.indices.start >> self.block_bits);
            for (block, values) in (first..).zip(values.chunks_exact_mut(1 << self.block_bits)) {
                visit(block, values)?;
                worker.watch.advance(1);
            }
            Ok(())
        })
    }

    /// Deletes the answers from scratch.
    pub fn discard(self, ctx: &RankContext) -> Result<()> {
        ctx.scratch.sweep(|name| name != ANSWERS)
    }
}

/// Sends a question for each chosen row of a block. `row_address` is the address of the block's
/// first row.
#[inline]
fn ask(
    positions: &[u64],
    chosen: &[u8],
    mut row_address: u64,
    addresses: &Addresses,
    sender: &mut BucketRouter,
) -> Result<()> {
    let mut questions = [Question::default(); BATCH];
    for (chosen, positions) in chosen.chunks(BATCH).zip(positions.chunks(BATCH)) {
        let mut count = 0;
        for (&chosen, &position) in chosen.iter().zip(positions) {
            questions[count % BATCH] = Question { address: position, row_address };
            count += usize::from(chosen != 0);
            row_address += 1;
        }
        // An address takes a division, so it is computed only for the chosen rows.
        for question in &mut questions[..count] {
            question.address = addresses.of(question.address);
        }
        sender.push(Question::words_of(&questions[..count]))?;
    }
    sender.poll()
}
