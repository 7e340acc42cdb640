//! Hints for a finished array, whose keys are gone. They say only whether a row may share a given
//! least length with the next row. A hash of each suffix's window, its first symbols of that
//! length, rules out most rows.
//!
//! Each row fetches a signature from its position, and compares it with the next row's:
//!
//! ```text
//! ┌──────────────────────┬──────────────────┬──────────┐
//! │ position is not 0: 1 │ preceding symbol │ hash: 12 │
//! └──────────────────────┴──────────────────┴──────────┘
//! ```

use sufflux_em::{RankContext, Result, journal::Journal, scratch::BlockFile};

use super::hint::{HintSource, LcpHint};
use crate::{
    array::{
        RowReader,
        lookup::{self, Answers},
    },
    text::{
        GOLDEN_FACTOR, bits,
        table::{ChunkPosition, PackedText},
    },
};

/// The bits of a window's hash. If two windows have the same hash by chance, that only costs a
/// comparison.
const HASH_BITS: usize = 12;
/// An odd factor with irregular bits, which mixes in a window's second end.
const SECOND_FACTOR: u64 = 0xD6E8_FEB8_6659_FD93;
/// The most bits of each end that are hashed: what one unaligned read gives.
const END_BITS: usize = 56;

/// A hint is stored in two bits, as its distance below [`LcpHint::IRREDUCIBLE`]. Equal signatures
/// give `ALL_ALIKE`, which is a reducible hint. Different hashes give `HASHES_DIFFER`, which is a
/// short hint.
const ALL_ALIKE: u64 = 1;
const HASHES_DIFFER: u64 = 2;
const STORED_BITS: usize = 2;
const HINTS_IN_WORD: usize = 64 / STORED_BITS;

/// The stored hints of this rank's rows. Here a hint that is not long gives no length: it says only
/// that the two rows share less than the least length.
pub struct HashedHints {
    /// The packed hints of each block of rows.
    blocks: BlockFile,
}

impl HashedHints {
    /// The journal's entry, which has the number of blocks that are done.
    pub const ENTRY: &str = "hints.0";

    /// Finds the hints for `min_length` that no earlier run has stored. It works in waves of at
    /// most `most_blocks` blocks, and commits each wave. Collective.
    pub fn find(
        ctx: &RankContext,
        journal: &Journal,
        rows: &RowReader,
        packed: &PackedText,
        min_length: u64,
        most_blocks: u64,
    ) -> Result<Self> {
        let earlier = journal.get::<u64>(Self::ENTRY)?;
        let open = if earlier.is_some() { BlockFile::reopen } else { BlockFile::create };
        let blocks = open(&ctx.scratch, Self::ENTRY, rows.blocks())?;
        let done = earlier.unwrap_or(0);
        let bits = packed.text.bits;
        // The hash covers a window's two ends. A window is no longer than a chunk's overlap.
        let window_bits = min_length.min(packed.text.overlap() as u64) as usize * bits;
        let end_bits = window_bits.min(END_BITS);
        let signature = |ChunkPosition { chunk, offset, position }: ChunkPosition| {
            let at = (offset + 1) * bits;
            let end = |at: usize| bits::short_at(chunk, at) >> (64 - end_bits);
            let mixed = end(at).wrapping_mul(GOLDEN_FACTOR) ^ end(at + window_bits - end_bits);
            let hash = mixed.wrapping_mul(SECOND_FACTOR) >> (64 - HASH_BITS);
            // Position 0 has no symbol before it.
            let preceding = u64::from(position != 0) << bits | bits::get(chunk, offset, bits);
            preceding << HASH_BITS | hash
        };

        ctx.watch.expect(lookup::UNITS_OF_A_BLOCK * rows.blocks());
        ctx.watch.advance(lookup::UNITS_OF_A_BLOCK * done);
        for wave in lookup::waves(ctx, rows, done..rows.blocks(), most_blocks)? {
            let end = wave.end;
            let answers = Answers::fetch(ctx, rows, wave, lookup::every_row, packed, signature)?;
            ctx.run(|worker| {
                let mut buffer = rows.buffer(&worker.budget)?;
                answers.drain(worker, |block, signatures| {
                    let span = rows.span(block);
                    let len = (span.end - span.start) as usize;
                    let stored = &mut buffer[..len.div_ceil(HINTS_IN_WORD)];
                    compare_neighbours(&signatures[..=len], stored);
                    if span.end == rows.n {
                        // The array's last row has no next row.
                        store(stored, len - 1, HASHES_DIFFER);
                    }
                    blocks.put(block, stored)
                })
            })?;
            // The commit also deletes the answers from scratch.
            journal.commit(ctx, Self::ENTRY, &end, |_| false)?;
        }
        Ok(Self { blocks })
    }
}

fn compare_neighbours(signatures: &[u64], stored: &mut [u64]) {
    stored.fill(0);
    for (index, pair) in signatures.windows(2).enumerate() {
        let differences = pair[0] ^ pair[1];
        let hashes_differ = u64::from(differences % (1 << HASH_BITS) != 0);
        let all_alike = u64::from(differences == 0);
        store(stored, index, hashes_differ * HASHES_DIFFER + all_alike * ALL_ALIKE);
    }
}

#[inline(always)]
fn store(stored: &mut [u64], index: usize, value: u64) {
    stored[index / HINTS_IN_WORD] |= value << (index % HINTS_IN_WORD * STORED_BITS);
}

impl HintSource for HashedHints {
    fn read(&self, _: &RowReader, block: u64, hints: &mut [LcpHint]) -> Result<()> {
        let mut words = vec![0; hints.len().div_ceil(HINTS_IN_WORD)];
        let stored = self.blocks.get(block, &mut words)?;
        for (hints, word) in hints.chunks_mut(HINTS_IN_WORD).zip(stored) {
            for (index, hint) in hints.iter_mut().enumerate() {
                let below = (word >> (STORED_BITS * index)) % (1 << STORED_BITS);
                *hint = LcpHint(LcpHint::IRREDUCIBLE.0 - below as u8);
            }
        }
        Ok(())
    }
}
