//! What each input file has. `OUT.json` keeps that, so that a later pass knows a file's documents
//! without reading the files before it.

use serde::{Deserialize, Serialize};
use sufflux_em::{RankContext, Result};

use super::{pieces::Passed, spooler::Decoded};
use crate::input::Inputs;

/// Of more files, none are kept, since the list is held in memory.
const MOST_FILES: u64 = 16_384;

/// In text, a space stands between two files, and this between a file's numbers.
const DIVIDER: char = ':';

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct FileCount {
    pub documents: u64,
    /// Decompressed.
    pub bytes: u64,
}

impl FileCount {
    fn add(&mut self, more: Self) {
        self.documents += more.documents;
        self.bytes += more.bytes;
    }
}

/// Whether they are kept of these inputs.
pub(super) fn are_kept(inputs: &Inputs) -> bool {
    inputs.format().has_records() && !inputs.has_stream() && inputs.count() <= MOST_FILES
}

/// As text, if all jobs of the pass that decoded the inputs have kept theirs. Collective.
pub(super) fn gather(
    ctx: &RankContext,
    inputs: &Inputs,
    passed: &Passed,
) -> Result<Option<String>> {
    if !are_kept(inputs) {
        return Ok(None);
    }
    let comm = ctx.comm;
    let mut own = Vec::<(u64, FileCount)>::new();
    let mut is_whole = true;
    for group in 0..passed.groups() {
        let first = inputs.first_number(group, comm.rank());
        let mut results = passed.results::<Decoded>(ctx, group)?;
        while let Some(done) = results.next()? {
            is_whole &= done.output.files.len() as u64 == done.files.end - done.files.start;
            for (number, count) in (first + done.files.start..).zip(done.output.files) {
                match own.last_mut() {
                    Some((last, sum)) if *last == number => sum.add(count),
                    _ => own.push((number, count)),
                }
            }
        }
    }
    if !comm.all(is_whole)? {
        return Ok(None);
    }
    let all = comm.reduce(own, |first, second| [first, second].concat())?;
    comm.on_root(|| {
        let mut sums = vec![FileCount::default(); inputs.count() as usize];
        for (number, count) in all.into_iter().flatten() {
            sums[number as usize].add(count);
        }
        let spell = |sum: &FileCount| format!("{}{DIVIDER}{}", sum.documents, sum.bytes);
        Ok(Some(Vec::from_iter(sums.iter().map(spell)).join(" ")))
    })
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
