//! What each input file has. `OUT.json` keeps that, so that a later pass knows a file's documents
//! without reading the files before it.

use serde::{Deserialize, Serialize};
use sufflux_em::{RankContext, Result};

use super::{
    inputs::Inputs,
    pieces::{Done, Passed},
    spooler::Decoded,
};

/// Of more files, none are kept, since the list is held in memory.
const MOST_FILES: u64 = 16_384;
/// It is part of the bookkeeping, whose allowance grows with the budget. That has so many bytes for a file.
const BUDGET_FOR_A_FILE: u64 = 1024;

/// In text, a space stands between two files, and this between a file's numbers.
const DIVIDER: char = ':';

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct FileCount {
    pub documents: u64,
    /// Decompressed.
    pub bytes: u64,
}

/// Whether they are kept of these inputs. Collective.
pub(super) fn are_kept(ctx: &RankContext, inputs: &Inputs) -> Result<bool> {
    let most = MOST_FILES.min(8 * ctx.budget.total() as u64 / BUDGET_FOR_A_FILE);
    ctx.comm.all(inputs.format().has_records() && !inputs.has_stream() && inputs.count() <= most)
}

/// As text, if all jobs of the pass that decoded the inputs have kept theirs. Collective.
pub(super) fn gather(
    ctx: &RankContext,
    inputs: &Inputs,
    passed: &Passed,
) -> Result<Option<String>> {
    let comm = ctx.comm;
    // The lists take the place of the buffers that decoding has touched.
    ctx.budget.reclaim(ctx.budget.lend("the files' counts", ctx.budget.free())?);
    let mut own = vec![FileCount::default(); inputs.count() as usize];
    let mut is_whole = true;
    for group in 0..passed.groups() {
        let first = inputs.first_number(group, comm.rank());
        let mut results = passed.results::<Decoded>(ctx, group)?;
        while let Some(Done { files, output, .. }) = results.next()? {
            is_whole &= output.files.len() as u64 == files.end - files.start;
            add(&mut own[(first + files.start) as usize..], &output.files);
        }
    }
    if !comm.all(is_whole)? {
        return Ok(None);
    }
    let all = comm.reduce(own, |mut sums, more| {
        add(&mut sums, &more);
        sums
    })?;
    let spell = |count: &FileCount| format!("{}{DIVIDER}{} ", count.documents, count.bytes);
    comm.on_root(|| Ok(all.map(|all| String::from_iter(all.iter().map(spell)).trim_end().into())))
}

fn add(sums: &mut [FileCount], more: &[FileCount]) {
    for (sum, more) in sums.iter_mut().zip(more) {
        sum.documents += more.documents;
        sum.bytes += more.bytes;
    }
}

/// Of the inputs in order, unless the text is not theirs.
pub fn parse(text: &str, inputs: &Inputs) -> Option<Vec<FileCount>> {
    let parse_one = |word: &str| {
        let (documents, bytes) = word.split_once(DIVIDER)?;
        Some(FileCount { documents: documents.parse().ok()?, bytes: bytes.parse().ok()? })
    };
    let counts: Vec<_> = text.split(' ').map(parse_one).collect::<Option<_>>()?;
    (counts.len() as u64 == inputs.count()).then_some(counts)
}
