//! Minimizers: each position's sample is the leftmost smallest of the `window` k-grams from it on.
//!
//! Two suffixes that agree in `window + gram − 1` symbols have their samples equally far on, so
//! one rank orders them. One symbol more fixes where the next sample lies, so the samples' names
//! in text order sort as the samples do.
//!
//! A window that lies within a run of one symbol takes the sample at the run's end: see `runs`.
//! One that holds a rare symbol of a narrow text takes a sample there: see `cuts`.

use serde::{Deserialize, Serialize};
use sufflux_em::cpu;

use super::{
    narrow::{Narrow, Rare},
    runs::Runs,
};
use crate::text::{
    Chunk, Text, bits,
    heads::{GROUP, Heads},
};

/// Windows are taken this many at a time. An offset among them has `OFFSET_BITS`.
const BLOCK: usize = 1024;
const OFFSET_BITS: u32 = 11;
const OFFSET_MASK: u32 = (1 << OFFSET_BITS) - 1;
/// The hash of a k-gram of one repeated symbol. It comes last, or a short run would be sampled
/// throughout.
const RUN_HASH: u32 = !OFFSET_MASK;
/// 2^32 over the golden ratio. With the shift before it, it fixes which samples a stopped run has.
const HASH_FACTOR: u32 = 0x9E37_79B1;
const HASH_SHIFT: u32 = 15;

/// A product with this gathers the low bits of eight bytes in its top byte.
const GATHER_BITS: u64 = 0x0102_0408_1020_4080;

/// No window is longer.
pub const LONGEST: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Minimizer {
    pub window: usize,
    /// In symbols. Only a k-gram's first 32 bits count.
    pub gram: usize,
    /// A position is its own sample in a run that goes on for so many symbols, or in any if it is 0.
    #[serde(default)]
    pub far: usize,
    /// With it, k-grams and keys are those of the text's narrow copy.
    #[serde(default)]
    pub narrow: Option<Narrow>,
}

impl Minimizer {
    /// The symbols that decide a position's sample.
    pub fn reach(&self) -> usize {
        self.window + self.gram - 1
    }

    pub fn skips_runs(&self) -> bool {
        self.far > 0
    }

    /// Sets a bit in `moves` for each offset of the chunk whose sample is not that of the position
    /// before. The chunk owns those samples, whose offsets get a bit in `samples`. Past the end of
    /// the text there are no samples, and the first move there is the last. If that came
    /// before the chunk, the last word of `moves`, which no offset uses, is set.
    pub fn mark(&self, text: &Text, chunk: &Chunk, moves: &mut [u64], samples: &mut [u64]) {
        let bits = text.bits;
        let end = (text.n() - chunk.span.start).min(u32::MAX.into()) as usize;
        let mut values = [0; BLOCK + LONGEST + GROUP];
        let mut begins_beyond = false;
        let rare = self.narrow.map(|narrow| Rare::of(narrow, chunk));
        for start in (0..chunk.len()).step_by(BLOCK) {
            // One window more, at the front: that of the position before.
            let count = BLOCK.min(chunk.len() - start);
            Heads { packed: chunk.packed, bits, first: start, count: count + self.window }
                .read(&mut values);
            let values = &mut values[..count + self.window];
            let moves = &mut moves[start / 64..][..count.div_ceil(64)];
            cpu::vectorised(
                cpu::best(),
                #[inline(always)]
                || {
                    self.hash(values, bits);
                    slide(values, self.window);
                    let values = &mut values[..=count];
                    let has_run =
                        values.iter().fold(false, |any, &value| any | (value >= RUN_HASH));
                    if has_run && self.skips_runs() {
                        self.skip_runs(Runs::new(text, chunk, rare, self.far), start, values);
                    }
                    if let Some(rare) = rare {
                        self.stop_at_rare(rare, start, values);
                    }
                    changes(values, moves);
                },
            );
            let offset = |value: u32| start + (value & OFFSET_MASK) as usize;
            if chunk.span.start == 0 && start == 0 {
                moves[0] |= 1;
            }
            begins_beyond |= start == 0 && offset(values[0]) > end;
            if start + count + self.window > end {
                let first = usize::from(chunk.span.start == 0 && start == 0);
                let beyond = (first..count).filter(|&at| offset(values[at]) > end);
                beyond.for_each(|at| moves[at / 64] &= !(1 << (at % 64)));
            }
            bits::each_one(moves, |at| {
                let sample = offset(values[at + 1]) - 1;
                samples[sample / 64] |= u64::from(sample < end) << (sample % 64);
            });
        }
        moves[moves.len() - 1] = begins_beyond.into();
    }

    /// Gives the windows within a run the first k-gram that leaves it. `values` has the samples from
    /// the offset before `start` on.
    fn skip_runs(&self, mut runs: Runs, start: usize, values: &mut [u32]) {
        for (at, value) in values.iter_mut().enumerate().filter(|(_, value)| **value >= RUN_HASH) {
            // The symbol before a chunk is in the same run as its first.
            let end = runs.end((start + at).saturating_sub(1));
            let length = (end.offset + 1).saturating_sub(start + at);
            // Zeros follow the text, so a run of them has no end there.
            if length < self.far && length >= self.reach() && !runs.is_endless(end) {
                *value = (at + length + 1 - self.gram) as u32;
            }
        }
    }

    /// Gives the positions whose keys are cut a sample that the cut fixes: the k-gram that ends in the
    /// rare symbol, as at the end of any run, and after that the symbol itself.
    fn stop_at_rare(&self, rare: Rare, start: usize, values: &mut [u32]) {
        let end = start + values.len();
        let mut done = start;
        for run in rare.after(start).take_while(|run| run.start < end + self.reach()) {
            for index in done.max((run.start + 1).saturating_sub(self.reach()))..end.min(run.end) {
                let sample = if index + self.gram <= run.start + 1 {
                    run.start + 1 - self.gram
                } else {
                    run.start.max(index)
                };
                values[index - start] = (sample - start) as u32;
            }
            done = run.end;
        }
    }

    /// Turns heads into the hashes of their k-grams, with their offsets below.
    #[inline(always)]
    fn hash(&self, heads: &mut [u32], bits: usize) {
        let unused = 32u32.saturating_sub((self.gram * bits) as u32);
        let shift = if self.gram > 1 { bits as u32 } else { 0 };
        let overlap = if self.gram > 1 { u32::MAX >> (unused + shift) } else { 0 };
        let never = u32::from(self.gram == 1);
        let greatest = RUN_HASH - u32::from(self.skips_runs());
        for (head, offset) in heads.iter_mut().zip(0..) {
            let gram = *head >> unused;
            let hash = (gram ^ gram >> HASH_SHIFT).wrapping_add(1).wrapping_mul(HASH_FACTOR);
            let is_run = (gram ^ gram >> shift) & overlap | never == 0;
            *head = if is_run { RUN_HASH } else { hash.min(greatest) } & !OFFSET_MASK | offset;
        }
    }
}

/// Replaces each value that has `window − 1` after it by the least of them all, doubling the span.
#[inline(always)]
fn slide(values: &mut [u32], window: usize) {
    let mut span = 1;
    let mut copy = [0; BLOCK + LONGEST];
    while span < window {
        let step = span.min(window - span);
        let later = &mut copy[..values.len() - step];
        later.copy_from_slice(&values[step..]);
        values.iter_mut().zip(&*later).for_each(|(value, &later)| *value = later.min(*value));
        span += step;
    }
}

/// Sets bit `i` where `values[i + 1]` has another offset than `values[i]`.
#[inline(always)]
fn changes(values: &[u32], bitmap: &mut [u64]) {
    let mut flags = [0u8; BLOCK];
    for (flag, (a, b)) in flags.iter_mut().zip(values.iter().zip(&values[1..])) {
        *flag = u8::from((a ^ b) & OFFSET_MASK != 0);
    }
    for (word, flags) in bitmap.iter_mut().zip(flags.as_chunks::<64>().0) {
        let byte =
            |flags: &[u8; 8]| (u64::from_le_bytes(*flags).wrapping_mul(GATHER_BITS) >> 56) as u8;
        *word = u64::from_le_bytes(std::array::from_fn(|at| byte(&flags.as_chunks().0[at])));
    }
}
