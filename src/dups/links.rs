//! Which rows share at least L symbols with the next.

use sufflux_em::{RankContext, Result, scratch::BlockFile};

use super::marks::Marks;
use crate::{
    dcx::hint,
    lcp::{self, Progress, ends},
    rows::{Numbers, Rows, lookup},
    text::{
        bits,
        table::{ChunkPosition, PackedText},
    },
};

/// The bits of a window's hash. Windows that share it by chance cost a comparison, no more.
const HASH_BITS: u32 = 12;

/// Marks the copies by an LCP array. Collective.
pub fn from_file(
    ctx: &RankContext,
    rows: &Rows,
    lengths: &Numbers,
    min_length: u64,
    marks: &mut Marks,
) -> Result<()> {
    ctx.watch.expect(rows.blocks());
    for blocks in lookup::waves(ctx, rows, 0..rows.blocks())? {
        marks.add(rows, |worker, linker| {
            let mut buffer = rows.buffer(&worker.budget)?;
            while let Some(task) = worker.claim(blocks.end - blocks.start)? {
                let span = rows.span(blocks.start + task);
                let shared = lengths.read(
                    worker.scratch,
                    span.start + 1..rows.n.min(span.end + 1),
                    &mut buffer,
                )?;
                linker
                    .block(blocks.start + task, |index| shared.get(index) >= Some(&min_length))?;
                worker.watch.advance(1);
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// Marks the copies by the text. Hashes rule out the rows that share less than L symbols, and the
/// others get their exact lengths as for an LCP array. Collective.
pub fn from_text(
    ctx: &RankContext,
    rows: &Rows,
    symbols: &PackedText,
    min_length: u64,
    marks: &mut Marks,
) -> Result<()> {
    ctx.watch.begin("finding likely copies", 0.5);
    let shelf = find_hints(ctx, rows, symbols, min_length)?;
    let hints = &|block, bytes: &mut [u8]| {
        let mut words = vec![0; bytes.len().div_ceil(32)];
        let packed = shelf.get(block, &mut words)?;
        for (bytes, word) in bytes.chunks_mut(32).zip(packed) {
            for (index, byte) in bytes.iter_mut().enumerate() {
                *byte = hint::IRREDUCIBLE - (word >> (2 * index) & 3) as u8;
            }
        }
        Ok(())
    };
    ctx.watch.begin("comparing them", 0.6);
    let commit =
        |progress: Progress| ctx.scratch.sweep(|name| name != ends::entry(progress.waves - 1));
    let ends = &lcp::compare(ctx, symbols, (rows, hints), Progress::default(), commit)?;

    ctx.watch.begin("grouping copies", 0.8);
    ctx.watch.expect(rows.blocks());
    for blocks in lookup::waves(ctx, rows, 0..rows.blocks())? {
        let answers = lcp::long_lengths(ctx, (rows, hints), blocks, ends)?;
        marks.add(rows, |worker, linker| {
            let mut buffer = rows.buffer(&worker.budget)?;
            answers.drain(worker, |block, shared| {
                let bytes = &mut buffer.cast_mut()[..rows.span(block).count()];
                hints(block, bytes)?;
                linker.block(block, |index| {
                    hint::is_long(bytes[index]) & (shared[index] >= min_length)
                })
            })
        })?;
        ctx.scratch.sweep(|name| name != lookup::ANSWERS)?;
    }
    Ok(())
}

/// For each block of rows, two bits for each: how far its hint is below the greatest.
fn find_hints(
    ctx: &RankContext,
    rows: &Rows,
    symbols: &PackedText,
    min_length: u64,
) -> Result<BlockFile> {
    let (shelf, bits) =
        (BlockFile::create(&ctx.scratch, "hints", rows.blocks())?, symbols.text.bits);
    // The hash is of a window's two ends, as far as a chunk reaches.
    let window = min_length.min(symbols.text.overlap() as u64) as usize * bits;
    let end = window.min(56);
    let value = |spot: ChunkPosition| {
        let at = (spot.offset + 1) * bits;
        let part = |at: usize| bits::short_at(spot.chunk, at) >> (64 - end);
        let mixed = part(at).wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ part(at + window - end);
        let hash = mixed.wrapping_mul(0xD6E8_FEB8_6659_FD93) >> (64 - HASH_BITS);
        bits::get(spot.chunk, spot.offset, bits) << HASH_BITS | hash
    };
    ctx.watch.expect(rows.blocks());
    for blocks in lookup::waves(ctx, rows, 0..rows.blocks())? {
        let answers = lookup::lookup(ctx, (rows, blocks), lookup::all, symbols, |spot| {
            // Position 0 has no symbol before it.
            u64::from(spot.position != 0) << (HASH_BITS as usize + bits) | value(spot)
        })?;
        ctx.run(|worker| {
            let mut packed = rows.buffer(&worker.budget)?;
            answers.drain(worker, |block, values| {
                let span = rows.span(block);
                let (len, last) = ((span.end - span.start) as usize, span.end == rows.n);
                let packed = &mut packed[..len.div_ceil(32)];
                packed.fill(0);
                for (index, pair) in values[..=len].windows(2).enumerate() {
                    let (differences, unlike) =
                        (pair[0] ^ pair[1], (pair[0] ^ pair[1]) % (1 << HASH_BITS) != 0);
                    packed[index / 32] |=
                        (u64::from(unlike) << 1 | u64::from(differences == 0)) << (index % 32 * 2);
                }
                // The very last row has no next.
                packed[(len - 1) / 32] |= u64::from(last) << 1 << ((len - 1) % 32 * 2);
                shelf.put(block, packed)
            })
        })?;
        ctx.scratch.sweep(|name| name != lookup::ANSWERS)?;
    }
    Ok(shelf)
}
