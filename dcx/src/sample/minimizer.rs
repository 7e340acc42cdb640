//! Minimizers: each position's sample is the smallest of the `window` k-grams from that position
//! on. K-grams compare by their hashes, and the leftmost wins a tie.
//!
//! Two suffixes that agree in `window + gram − 1` symbols have their samples at the same distance,
//! so one rank orders them. One symbol more fixes where the next sample lies. Therefore the
//! suffixes of the text of names sort as the samples do.
//!
//! There are two exceptions. A window within a run of one symbol takes the sample at the run's end:
//! see `runs`. A window that holds a rare symbol of a narrow text takes a sample at that symbol:
//! see `record::cuts`.

use serde::{Deserialize, Serialize};
use sufflux_em::cpu;

use super::{
    narrow::{Narrow, RareSymbols},
    runs::Runs,
};
use crate::text::{
    Chunk, Text, bits,
    heads::{HEAD_LANES, Heads},
};

/// The number of windows that are processed together.
const WINDOWS_AT_ONCE: usize = 1024;
/// A k-gram's **value** is its hash above its offset among those windows. So the least value is the
/// leftmost smallest k-gram, and says where that k-gram is.
///
/// ```text
/// ┌───────────────┬────────────┐
/// │ hash: 21 bits │ offset: 11 │
/// └───────────────┴────────────┘
/// ```
const OFFSET_BITS: u32 = 11;
const OFFSET_MASK: u32 = (1 << OFFSET_BITS) - 1;
/// The hash of a k-gram that repeats one symbol. It is the greatest hash, since otherwise every
/// position of a short run would be a sample.
const RUN_HASH: u32 = !OFFSET_MASK;
/// 2^32 divided by the golden ratio. This factor and `HASH_SHIFT` decide which samples a stopped
/// run has, so they are part of the state's format.
const HASH_FACTOR: u32 = 0x9E37_79B1;
const HASH_SHIFT: u32 = 15;

/// Multiplying a word by this gathers the lowest bits of its eight bytes in the top byte.
const GATHER_BITS: u64 = 0x0102_0408_1020_4080;

/// The most k-grams in a window.
pub const LONGEST_WINDOW: usize = 64;

/// The parameters of a level's minimizers. State of version 1 has only `window` and `gram`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Minimizer {
    /// The number of k-grams in a window.
    pub window: usize,
    /// The symbols in a k-gram. Only a k-gram's first 32 bits are hashed.
    pub gram: usize,
    /// A position in a run takes the sample at the run's end, if the run goes on for fewer than
    /// `far` symbols. Otherwise the position is its own sample. So 0 means that no run is skipped.
    #[serde(default)]
    pub far: usize,
    /// If set, k-grams and keys come from the text's narrow copy.
    #[serde(default)]
    pub narrow: Option<Narrow>,
}

impl Minimizer {
    /// The number of symbols that decide a position's sample.
    pub fn reach(&self) -> usize {
        self.window + self.gram - 1
    }

    pub(crate) fn skips_runs(&self) -> bool {
        self.far > 0
    }

    /// Finds the minimizers of `chunk`, and sets their bits in two bitmaps.
    ///
    /// `moves` gets a bit for each offset whose sample differs from that of the position before.
    /// The chunk owns those samples, and `samples` gets a bit at each one's offset.
    ///
    /// There are no samples past the end of the text, so the first move past the end is the last
    /// move. If that move came before this chunk, the last word of `moves` is set. No offset uses
    /// that word.
    pub fn mark(&self, text: &Text, chunk: &Chunk, moves: &mut [u64], samples: &mut [u64]) {
        let bits = text.bits;
        let end = (text.n() - chunk.span.start).min(u32::MAX.into()) as usize;
        let mut values = [0; WINDOWS_AT_ONCE + LONGEST_WINDOW + HEAD_LANES];
        let mut begins_beyond = false;
        let rare = self.narrow.map(|narrow| RareSymbols::of(narrow, chunk));
        for start in (0..chunk.len()).step_by(WINDOWS_AT_ONCE) {
            // This includes one more window at the front, for the position before `start`.
            let count = WINDOWS_AT_ONCE.min(chunk.len() - start);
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

    /// Gives each window within a run the first k-gram that leaves the run as its sample. `values`
    /// has each window's sample, beginning with the offset before `start`.
    fn skip_runs(&self, mut runs: Runs, start: usize, values: &mut [u32]) {
        for (at, value) in values.iter_mut().enumerate().filter(|(_, value)| **value >= RUN_HASH) {
            // Where the window before the chunk is a run, that run includes the chunk's first
            // symbol.
            let end = runs.end((start + at).saturating_sub(1));
            let length = (end.offset + 1).saturating_sub(start + at);
            // The text is padded with zeros, so a run of zeros does not end where the text does.
            if length < self.far && length >= self.reach() && !runs.is_endless(end) {
                *value = (at + length + 1 - self.gram) as u32;
            }
        }
    }

    /// Gives each position whose key is cut a sample that depends only on the cut. That sample is
    /// the k-gram that ends in the rare symbol, as at the end of any run. A position after the
    /// start of that k-gram takes the rare symbol itself.
    fn stop_at_rare(&self, rare: RareSymbols, start: usize, values: &mut [u32]) {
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

    /// Replaces each head by the value of its k-gram: the hash, with the offset below it.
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

/// Replaces each value by the least of the `window` values from it on, where there are that many.
/// Each pass doubles the span that a value covers.
#[inline(always)]
fn slide(values: &mut [u32], window: usize) {
    let mut span = 1;
    let mut copy = [0; WINDOWS_AT_ONCE + LONGEST_WINDOW];
    while span < window {
        let step = span.min(window - span);
        let later = &mut copy[..values.len() - step];
        later.copy_from_slice(&values[step..]);
        values.iter_mut().zip(&*later).for_each(|(value, &later)| *value = later.min(*value));
        span += step;
    }
}

/// Sets bit `i` of `bitmap` where `values[i + 1]` and `values[i]` have different offsets.
#[inline(always)]
fn changes(values: &[u32], bitmap: &mut [u64]) {
    let mut flags = [0u8; WINDOWS_AT_ONCE];
    for (flag, (a, b)) in flags.iter_mut().zip(values.iter().zip(&values[1..])) {
        *flag = u8::from((a ^ b) & OFFSET_MASK != 0);
    }
    for (word, flags) in bitmap.iter_mut().zip(flags.as_chunks::<64>().0) {
        let byte =
            |flags: &[u8; 8]| (u64::from_le_bytes(*flags).wrapping_mul(GATHER_BITS) >> 56) as u8;
        *word = u64::from_le_bytes(std::array::from_fn(|at| byte(&flags.as_chunks().0[at])));
    }
}
