//! The numbers of documents and bytes in each input file. `OUT.json` keeps them, so that a later
//! pass knows a file's documents without reading the files before it.

use sufflux_em::{RankContext, Result};

pub use super::pieces::FileCount;
use super::{
    inputs::Inputs,
    pieces::{Done, Passed},
    spooler::Decoded,
};

/// With more files than this, no counts are kept, since the list is held in memory.
const MOST_FILES: u64 = 16_384;
/// The list comes out of the allowance for bookkeeping, which grows with the budget. So it may have
/// one file for this many bytes of the budget.
const BUDGET_FOR_A_FILE: u64 = 1024;

/// In `OUT.json`, this stands between a file's two numbers, and a space between two files.
const DIVIDER: char = ':';

/// Whether counts are kept for these inputs. Collective.
pub(super) fn are_kept(ctx: &RankContext, inputs: &Inputs) -> Result<bool> {
    let most = MOST_FILES.min(8 * ctx.budget.total() as u64 / BUDGET_FOR_A_FILE);
    ctx.comm.all(inputs.format().has_records() && !inputs.has_stream() && inputs.count() <= most)
}

/// The counts as `OUT.json` spells them, if every job of the decoding pass has kept its counts.
/// Collective.
pub(super) fn gather(
    ctx: &RankContext,
    inputs: &Inputs,
    passed: &Passed,
) -> Result<Option<String>> {
    let comm = ctx.comm;
    // Give the pages that decoding has touched back to the system, to make room for the lists.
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

/// The counts in the order of the inputs, or `None` if `text` is malformed or for another number of
/// files.
pub fn parse(text: &str, inputs: &Inputs) -> Option<Vec<FileCount>> {
    let parse_one = |word: &str| {
        let (documents, bytes) = word.split_once(DIVIDER)?;
        Some(FileCount { documents: documents.parse().ok()?, bytes: bytes.parse().ok()? })
    };
    let counts: Vec<_> = text.split(' ').map(parse_one).collect::<Option<_>>()?;
    (counts.len() as u64 == inputs.count()).then_some(counts)
}
