//! Completing the records of suffixes. The kernel copies symbols and numbers, and the cuts and
//! endings are added here.

use std::ops::Range;

use sufflux_em::cpu;

use crate::{
    level::Level,
    record::{cuts::CutKey, format::SuffixFormat},
    sample::{
        narrow::{self, RareSymbols},
        runs::Runs,
    },
    text::{
        Chunk,
        heads::{HeadBounds, Heads},
    },
};

/// The number of symbols in a head of a narrow text.
const HEAD_SYMBOLS: usize = u32::BITS as usize / narrow::BITS;

/// Completes the records of one chunk's suffixes, which must come in text order.
pub struct Finisher<'a> {
    format: &'a SuffixFormat,
    runs: Runs<'a>,
    rare: Option<RareSymbols<'a>>,
}

impl<'a> Finisher<'a> {
    pub fn new(level: &Level, format: &'a SuffixFormat, chunk: &Chunk<'a>) -> Self {
        let rare = format.cut.map(|cut| RareSymbols::of(cut.narrow, chunk));
        Self { format, runs: level.runs(chunk), rare }
    }

    /// Like `Heads::select`, but it tests the heads as they will be once their keys are cut.
    pub fn select(&self, heads: Heads, bounds: HeadBounds, found: &mut [u32]) -> usize {
        let Some(rare) = self.rare else { return heads.select(bounds, found) };
        let end = heads.first + heads.count;
        let select_plain = |indices: Range<usize>, found: &mut [u32]| {
            let len =
                Heads { first: indices.start, count: indices.len(), ..heads }.select(bounds, found);
            found[..len].iter_mut().for_each(|at| *at += (indices.start - heads.first) as u32);
            len
        };
        let mut len = 0;
        let mut done = heads.first;
        for run in rare.after(heads.first).take_while(|run| run.start < end + HEAD_SYMBOLS) {
            let cut =
                done.max((run.start + 1).saturating_sub(HEAD_SYMBOLS)).min(end)..run.end.min(end);
            len += select_plain(done..cut.start, &mut found[len..]);
            let is_above = rare.narrow.is_above(run);
            for index in cut.clone() {
                let padding = u32::MAX
                    .unbounded_shr((narrow::BITS * (run.start.saturating_sub(index) + 1)) as u32);
                let head = heads.head(index - heads.first);
                found[len] = (index - heads.first) as u32;
                len += usize::from(bounds.holds(if is_above {
                    head | padding
                } else {
                    head & !padding
                }));
            }
            done = cut.end;
        }
        len + select_plain(done..end, &mut found[len..])
    }

    /// Completes the records of the suffixes at the offsets `start + picked`. `picked` must not be
    /// empty.
    pub fn finish(&mut self, start: usize, picked: &[u32], records: &mut [u64]) {
        let Self { format, runs, rare } = self;
        let Some(ending) = format.ending else { return };
        cpu::wide_for_width(
            format.width,
            #[inline(always)]
            move |width| {
                if let Some((cut, rare)) = format.cut.zip(*rare) {
                    widen_preceding(cut, width, records);
                    put_cuts(format, cut, rare, start + 1, picked, width, records);
                }
                if !records
                    .chunks_exact(width)
                    .fold(false, |any, record| any | ending.may_concern(record))
                {
                    return;
                }
                for (&at, record) in picked.iter().zip(records.chunks_exact_mut(width)) {
                    if ending.may_concern(record) {
                        ending.put(record, format.cut.as_ref(), runs, start + at as usize);
                    }
                }
            },
        );
    }
}

/// Replaces each record's narrow preceding symbol by its full code, and marks the key as not cut.
/// `put_cuts` then corrects the records near rare symbols.
#[inline(always)]
fn widen_preceding(cut: CutKey, width: usize, records: &mut [u64]) {
    let codes = u64::from(u32::from_le_bytes(cut.narrow.common));
    let mut whole = [0; SuffixFormat::WIDEST_WITH_ENDING];
    cut.mark_whole(&mut whole[..width]);
    for record in records.chunks_exact_mut(width) {
        let narrow_code = record[width - 1] % (1 << narrow::BITS);
        record[width - 1] ^= narrow_code ^ codes >> (8 * narrow_code) & 0xFF;
        record.iter_mut().zip(whole).for_each(|(word, field)| *word |= field);
    }
}

/// Cuts the keys that hold a rare symbol, and sets the preceding symbols that are rare. The
/// suffixes are at the indices `first + picked` of the block.
#[inline(always)]
fn put_cuts(
    format: &SuffixFormat,
    cut: CutKey,
    rare: RareSymbols,
    first: usize,
    picked: &[u32],
    width: usize,
    records: &mut [u64],
) {
    let index = |at: u32| first + at as usize;
    let last = index(picked[picked.len() - 1]);
    let mut done = 0;
    for run in rare.after(index(picked[0]) - 1).take_while(|run| run.start < last + cut.symbols) {
        let next =
            picked.partition_point(|&at| index(at) + cut.symbols <= run.start || index(at) < done);
        let concerned =
            picked[next..].iter().map(|&at| index(at)).take_while(|&index| index <= run.end);
        for (index, record) in concerned.zip(records[next * width..].chunks_exact_mut(width)) {
            if index < run.end {
                cut.cut(record, index, run);
            }
            if let Some(code) = run.code.filter(|_| index > run.start) {
                format.preceding.set(record, code.into());
            }
        }
        done = run.end;
    }
}
