//! How much each suffix shares with the one in the next row.
//!
//! A [`hint`] for each row settles the short lengths, and says which long ones are irreducible.
//! Only those are compared in the text ([`pairs`]), and their lengths sum to O(n log n). Where the
//! match of position j ends never falls as j grows, and it stays put at a reducible one. So the
//! greatest end up to j ([`ends`]) gives every long length, for its row to look up.

pub mod ends;

mod pairs;

use std::sync::Mutex;

use serde::{Deserialize, Serialize};
use sufflux_em::{RankContext, Result, lock};

use self::{ends::Ends, pairs::Comparer};
use crate::{
    dcx::hint,
    rows::{Rows, lookup},
    text::{
        Text,
        table::{ChunkPosition, PackedText},
    },
};

/// The journal's entry for the `Progress`.
pub const ENTRY: &str = "compared";

/// Reads the hints of a block of rows.
pub type Hints<'a> = &'a (dyn Fn(u64, &mut [u8]) -> Result<()> + Sync);

/// How far the comparisons have come on one rank.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Progress {
    pub waves: u64,
    /// The blocks of rows that are done.
    blocks: u64,
}

/// The least scratch for each rank, with the text.
pub fn least_scratch(text: &Text, threads: usize, share: usize) -> u64 {
    let (slots, size) = (text.chunks.stripes(), text.chunks.size() as u64);
    // The ends are there twice while a wave's are merged in.
    text.bytes()
        + 2 * ends::bytes(&text.chunks)
        + slots * size
        + lookup::waste(threads, share, 4 * slots)
}

/// Compares the irreducible pairs, in waves that fit scratch. After each, `commit` must keep the
/// files of `ends::entry(progress.waves)`, and delete the earlier waves'. Collective.
pub fn compare(
    ctx: &RankContext,
    symbols: &PackedText,
    (rows, hints): (&Rows, Hints),
    mut progress: Progress,
    commit: impl Fn(Progress) -> Result<()>,
) -> Result<Ends> {
    let chunks = &symbols.text.chunks;
    ctx.watch.expect(rows.blocks());
    ctx.watch.advance(progress.blocks);
    while progress.waves == 0 || ctx.comm.max(rows.blocks() - progress.blocks)? > 0 {
        let (comparer, size) = (Comparer::new(ctx, symbols)?, 1 << rows.block_bits);
        // The next block, and the pairs that the wave still has room for.
        let turn = Mutex::new((progress.blocks, comparer.capacity().max(size)));
        let claim = |unused: u64| {
            let (next, room) = &mut *lock(&turn);
            *room += unused;
            *room = room.checked_sub(size).filter(|_| *next < rows.blocks())?;
            Some(std::mem::replace(next, *next + 1))
        };
        let settled = comparer.settle(ctx, |worker, asker| {
            let (mut buffer, mut bytes) =
                (rows.buffer(&worker.budget)?, rows.buffer(&worker.budget)?);
            let mut unused = 0;
            while let Some(block) = claim(unused) {
                worker.check()?;
                let positions = rows.read(block, &mut buffer)?;
                let bytes = &mut bytes.cast_mut()[..positions.len() - 1];
                hints(block, bytes)?;
                unused = size;
                for index in memchr::memchr_iter(hint::IRREDUCIBLE, bytes) {
                    asker.ask(positions[index], positions[index + 1])?;
                    unused -= 1;
                }
                asker.poll()?;
                worker.watch.advance(1);
            }
            Ok(())
        })?;
        let earlier = (progress.waves > 0).then(|| Ends::open(ctx, chunks, progress.waves));
        progress = Progress { waves: progress.waves + 1, blocks: lock(&turn).0 };
        ends::merge(ctx, chunks, earlier.transpose()?, &settled, progress.waves)?;
        drop(settled);
        commit(progress)?;
    }
    Ends::open(ctx, chunks, progress.waves)
}

/// Looks up the lengths of the rows of `blocks` whose hints are long. Collective.
pub fn long_lengths(
    ctx: &RankContext,
    (rows, hints): (&Rows, Hints),
    blocks: std::ops::Range<u64>,
    ends: &Ends,
) -> Result<lookup::Answers> {
    let choose = |block, bytes: &mut [u8]| {
        let (bytes, after) = bytes.split_at_mut(bytes.len() - 1);
        after.fill(0);
        hints(block, bytes)?;
        bytes.iter_mut().for_each(|byte| *byte = hint::is_long(*byte).into());
        Ok(())
    };
    let length =
        |spot: ChunkPosition| ends::end_at(spot.chunk, spot.offset).saturating_sub(spot.position);
    lookup::lookup(ctx, (rows, blocks), choose, ends, length)
}
