//! Which rows share at least L symbols with the next.

use sufflux_em::{RankContext, Result};

use super::marks::Marks;
use crate::{
    index::{NumberFile, RowReader, lookup},
    lcp::{HashedHints, HintedRows},
    text::table::PackedText,
};

/// Where the phases end, as shares of the time.
const HINTING_ENDS_AT: f64 = 0.5;
const COMPARING_ENDS_AT: f64 = 0.6;
const GROUPING_ENDS_AT: f64 = 0.8;

fn begin_grouping(ctx: &RankContext, rows: &RowReader) {
    ctx.watch.begin("grouping copies", GROUPING_ENDS_AT);
    ctx.watch.expect(lookup::UNITS_OF_A_BLOCK * rows.blocks());
}

/// Marks the copies by an LCP array. Collective.
pub fn from_file(
    ctx: &RankContext,
    rows: &RowReader,
    lengths: &NumberFile,
    min_length: u64,
    marks: &mut Marks,
) -> Result<()> {
    begin_grouping(ctx, rows);
    for wave in lookup::waves(ctx, rows, 0..rows.blocks())? {
        marks.add(rows, |worker, linker| {
            let mut buffer = rows.buffer(&worker.budget)?;
            while let Some(task) = worker.claim(wave.end - wave.start)? {
                let block = wave.start + task;
                let span = rows.span(block);
                // What a row shares with the next is that one's entry.
                let next_rows = span.start + 1..rows.n.min(span.end + 1);
                let shared = lengths.read(worker.scratch, next_rows, &mut buffer)?;
                linker.block(block, |index| shared.get(index) >= Some(&min_length))?;
                worker.watch.advance(lookup::UNITS_OF_A_BLOCK);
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
    rows: &RowReader,
    packed: &PackedText,
    min_length: u64,
    marks: &mut Marks,
) -> Result<()> {
    ctx.watch.begin("finding likely copies", HINTING_ENDS_AT);
    let hinted = HintedRows { rows, hints: &HashedHints::find(ctx, rows, packed, min_length)? };
    ctx.watch.begin("comparing them", COMPARING_ENDS_AT);
    let ends = &hinted.compare_at_once(ctx, packed)?;
    begin_grouping(ctx, rows);
    for wave in lookup::waves(ctx, rows, 0..rows.blocks())? {
        let long_lengths = hinted.long_lengths(ctx, wave, ends)?;
        marks.add(rows, |worker, linker| {
            let mut buffer = rows.buffer(&worker.budget)?;
            long_lengths.drain(worker, |block, shared| {
                let hints = hinted.read_hints(block, &mut buffer)?;
                linker.block(block, |index| hints[index].is_long() & (shared[index] >= min_length))
            })
        })?;
        long_lengths.discard(ctx)?;
    }
    Ok(())
}
