//! infini-gram's list of the byte offsets of its separators.

use sufflux_dcx::text::{Checksum, FileRange, file_range};
use sufflux_em::{RankContext, Result, Worker};

use super::staged::StagedFile;

/// Writes the list into `staged`, and returns its checksum. `mine` is this rank's part of the text.
/// Collective.
pub fn write_offsets(
    ctx: &RankContext,
    mine: &FileRange,
    symbol_bytes: usize,
    staged: &StagedFile,
) -> Result<Checksum> {
    // Each worker measures its part of the list, and then writes it.
    let sizes = ctx.run(|worker| {
        let mut size = 0;
        each_batch(worker, mine, symbol_bytes, |offsets| {
            size += offsets.len() as u64;
            Ok(())
        })?;
        Ok(size)
    })?;
    let size: u64 = sizes.iter().sum();
    let start: u64 = ctx.comm.before_mine(&ctx.comm.all_gather_word(size)?).iter().sum();

    staged.create_empty(ctx.comm)?;
    let slice = staged.slice(&ctx.scratch, start..start + size)?;
    ctx.run(|worker| {
        let mut at = start + sizes[..worker.index].iter().sum::<u64>();
        each_batch(worker, mine, symbol_bytes, |offsets| {
            slice.write(at, offsets)?;
            at += offsets.len() as u64;
            Ok(())
        })
    })?;
    ctx.comm.sum_values(&slice.finish(ctx.comm)?.checksum)
}

/// Calls `visit` with the list's bytes for this worker's even part of `range`, in order.
fn each_batch(
    worker: &Worker,
    range: &FileRange,
    symbol_bytes: usize,
    mut visit: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let span = file_range::even_part(&range.span, worker.index, worker.threads);
    let reader = range.open(worker.scratch.traffic())?;
    // Every byte may be a separator, whose offset takes a word.
    let block_bytes = file_range::block_words(worker.budget.total()) / 8 * 8;
    let mut buffer = worker.budget.reserve("input", block_bytes / 8)?;
    let mut offsets = worker.budget.reserve("offsets", block_bytes)?;
    for start in span.clone().step_by(block_bytes) {
        worker.check()?;
        let block = &mut buffer.cast_mut()[..block_bytes.min((span.end - start) as usize)];
        reader.read(start, block)?;
        let mut count = 0;
        for (token, offset) in block.chunks_exact(symbol_bytes).zip((start..).step_by(symbol_bytes))
        {
            if token.iter().all(|&byte| byte == u8::MAX) {
                offsets[count] = offset;
                count += 1;
            }
        }
        visit(bytemuck::cast_slice(&offsets[..count]))?;
    }
    Ok(())
}
