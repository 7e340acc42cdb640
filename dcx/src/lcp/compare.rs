//! From hints to long lengths: comparing the irreducible pairs in waves, and looking the rest up.

use std::{ops::Range, sync::Mutex};

use serde::{Deserialize, Serialize};
use sufflux_em::{Buffer, RankContext, Result, Worker, journal::Journal, lock, scratch::Traffic};

use super::{
    ends::{self, Ends},
    hint::LcpHint,
    pairs::{PairComparer, PairSender},
};
use crate::{
    array::{
        RowReader,
        lookup::{self, Answers},
    },
    text::{
        DividedFile, Text,
        table::{ChunkPosition, PackedText},
    },
};

/// The journal's entry for how far the waves have come. It is committed together with the entry of
/// their ends.
const ENTRY: &str = "compared";

/// The steps of progress in a wave: a few rounds of three steps each, and the merge.
const STEPS_OF_A_WAVE: u32 = 12;

/// A rank's rows, and what is known of their lengths.
#[derive(Clone, Copy)]
pub struct HintedRows<'a> {
    pub rows: &'a RowReader,
    /// The hints that the sort wrote beside the array.
    pub hints: &'a DividedFile,
    pub traffic: &'a Traffic,
}

/// How far the comparisons have come on one rank.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Compared {
    waves: u64,
    /// The blocks of rows that are done.
    blocks: u64,
}

/// The least bytes of scratch that each rank needs, including its chunks of `text`.
pub fn least_scratch(text: &Text, threads: usize, share: usize) -> u64 {
    let chunks = &text.chunks;
    // While a wave's ends are merged in, both the old and the new file of ends exist.
    let ends = 2 * ends::most_bytes(chunks);
    // Room for a byte for each position keeps the number of waves small.
    let wave = chunks.stripes() * chunks.size() as u64;
    text.bytes() + ends + wave + lookup::waste_for_text(threads, share, chunks)
}

/// The work that a wave's workers may still claim.
struct WaveQuota {
    blocks: Range<u64>,
    /// The pairs that the wave still has room for.
    pairs: u64,
}

impl WaveQuota {
    /// Claims the next block, if the wave has room even for all of the block's rows to be
    /// irreducible.
    fn claim(&mut self, rows: &RowReader) -> Option<u64> {
        self.pairs = self.pairs.checked_sub(1 << rows.block_bits)?;
        self.blocks.next()
    }
}

impl HintedRows<'_> {
    /// Reads the hints of `block` into `buffer`, which comes from `RowReader::buffer`.
    pub fn read_hints<'b>(&self, block: u64, buffer: &'b mut Buffer) -> Result<&'b [LcpHint]> {
        let hints = &mut buffer.cast_mut()[..self.rows.span(block).count()];
        self.fill_with_hints(block, hints)?;
        Ok(bytemuck::cast_slice(hints))
    }

    fn fill_with_hints(&self, block: u64, bytes: &mut [u8]) -> Result<()> {
        self.hints.read(self.traffic, self.rows.span(block).start, bytes)
    }

    /// Whether `entry` is one of the journal's entries that `compare` makes.
    pub fn is_entry(entry: &str) -> bool {
        entry == ENTRY || ends::is_entry(entry)
    }

    /// Compares the irreducible pairs that no earlier run has compared. It works in waves that fit
    /// scratch, and commits each wave. Collective.
    pub fn compare(
        &self,
        ctx: &RankContext,
        journal: &Journal,
        packed: &PackedText,
    ) -> Result<Ends> {
        // The journal forgets damaged ends, and all waves are then done again.
        let has_ends = |noted: &Compared| journal.has(|entry| entry == ends::entry(noted.waves));
        let mut done: Compared = journal.get(ENTRY)?.filter(has_ends).unwrap_or_default();
        let rows = self.rows;
        // A block counts as one unit of progress when its pairs are sent, and as another when they
        // are settled.
        ctx.watch.expect(2 * rows.blocks());
        ctx.watch.advance(2 * done.blocks);
        while done.waves == 0 || ctx.comm.any(done.blocks < rows.blocks())? {
            let comparer = PairComparer::new(ctx, packed)?;
            let pairs = comparer.capacity().max(1 << rows.block_bits);
            let blocks = done.blocks..rows.blocks();
            let least_blocks = (pairs >> rows.block_bits).min(blocks.end - blocks.start);
            let wave =
                || self.compare_wave(ctx, packed, &comparer, WaveQuota { blocks, pairs }, done);
            let next = ctx.watch.advance_during(least_blocks, STEPS_OF_A_WAVE, wave)?;
            ctx.watch.advance((next.blocks - done.blocks).saturating_sub(least_blocks));
            done = next;
            journal.note(ENTRY, &done);
            let earlier = ends::entry(done.waves - 1);
            journal.commit(ctx, &ends::entry(done.waves), &(), |entry| entry == earlier)?;
        }
        Ends::open(ctx, &packed.text.chunks, done.waves)
    }

    /// Compares the pairs that `quota` allows, and merges their ends with those of the waves that
    /// are `done`.
    fn compare_wave(
        &self,
        ctx: &RankContext,
        packed: &PackedText,
        comparer: &PairComparer,
        quota: WaveQuota,
        done: Compared,
    ) -> Result<Compared> {
        let chunks = &packed.text.chunks;
        let quota = Mutex::new(quota);
        let settled =
            comparer.settle(ctx, |worker, sender| self.send_pairs(worker, &quota, sender))?;
        let earlier = (done.waves > 0).then(|| Ends::open(ctx, chunks, done.waves)).transpose()?;
        let next = Compared { waves: done.waves + 1, blocks: lock(&quota).blocks.start };
        ends::merge(ctx, chunks, earlier, &settled, next.waves)?;
        Ok(next)
    }

    /// Sends the irreducible pairs of the blocks that `worker` claims from `quota`.
    fn send_pairs(
        &self,
        worker: &Worker,
        quota: &Mutex<WaveQuota>,
        sender: &mut PairSender,
    ) -> Result<()> {
        let rows = self.rows;
        let mut position_buffer = rows.buffer(&worker.budget)?;
        let mut hint_buffer = rows.buffer(&worker.budget)?;
        let claim = |unused: u64| {
            let mut quota = lock(quota);
            quota.pairs += unused;
            quota.claim(rows)
        };
        let mut unused = 0;
        while let Some(block) = claim(unused) {
            worker.check()?;
            let positions = rows.read(block, &mut position_buffer)?;
            let hints = bytemuck::cast_slice(self.read_hints(block, &mut hint_buffer)?);
            unused = 1 << rows.block_bits;
            for index in memchr::memchr_iter(LcpHint::IRREDUCIBLE.0, hints) {
                sender.send(positions[index], positions[index + 1])?;
                unused -= 1;
            }
            sender.poll()?;
            worker.watch.advance(1);
        }
        Ok(())
    }

    /// Looks up the lengths of the rows of `blocks` whose hints are long. Collective.
    pub fn long_lengths(
        &self,
        ctx: &RankContext,
        blocks: Range<u64>,
        ends: &Ends,
    ) -> Result<Answers> {
        let choose = |block, chosen: &mut [u8]| {
            let (chosen, next_row) = chosen.split_at_mut(chosen.len() - 1);
            next_row.fill(0);
            self.fill_with_hints(block, chosen)?;
            chosen.iter_mut().for_each(|byte| *byte = LcpHint(*byte).is_long().into());
            Ok(())
        };
        let length =
            |at: ChunkPosition| ends::end_at(at.chunk, at.offset).saturating_sub(at.position);
        Answers::fetch(ctx, self.rows, blocks, choose, ends, length)
    }
}
