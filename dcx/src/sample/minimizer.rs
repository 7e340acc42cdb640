//! Minimizers: each position's sample is the smallest of the `window` k-grams from that position
//! on. K-grams compare by their hashes, and the leftmost wins a tie. All `triggers` have the hash 0.
//!
//! Two suffixes that agree in `window + gram − 1` symbols have their samples at the same distance,
//! so one rank orders them. One symbol more fixes where the next sample lies. Therefore the
//! suffixes of the text of names sort as the samples do.
//!
//! There are two exceptions. A window within a run of one symbol takes the sample at the run's end:
//! see `runs`. A window that holds a rare symbol of a narrow text takes a sample at that symbol,
//! unless a trigger comes first: see `record::cuts`.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_em::cpu;

use super::{
    narrow::{Narrow, RareSymbols},
    runs::Runs,
    triggers::{NO_CLASS, TriggerMasks, Triggers},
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
/// A hash for a sample that was chosen by other means.
const NO_TRIGGER: u32 = 1 << OFFSET_BITS;
/// 2^32 divided by the golden ratio. This factor and `HASH_SHIFT` decide which samples a stopped
/// run has, so they are part of the state's format.
const HASH_FACTOR: u32 = 0x9E37_79B1;
const HASH_SHIFT: u32 = 15;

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
    #[serde(default)]
    pub triggers: Triggers,
    /// Whether a k-gram's first symbol alone makes it a trigger. Tokens are too many for pairs of them to
    /// be frequent.
    #[serde(default)]
    pub has_single_triggers: bool,
}

impl Minimizer {
    /// The number of symbols that decide a position's sample.
    pub fn reach(&self) -> usize {
        self.window + self.gram - 1
    }

    /// The symbols in a trigger.
    #[inline(always)]
    pub(crate) fn trigger_len(&self) -> usize {
        if self.has_single_triggers { 1 } else { self.gram }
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
    ///
    /// Returns about how many of the samples are triggers.
    pub fn mark(&self, text: &Text, chunk: &Chunk, moves: &mut [u64], samples: &mut [u64]) -> u64 {
        let end = (text.n() - chunk.span.start).min(u32::MAX.into()) as usize;
        let mut values = [0; WINDOWS_AT_ONCE + LONGEST_WINDOW + HEAD_LANES];
        let mut begins_beyond = false;
        let mut triggered = 0;
        let masks = &self.triggers.masks();
        for start in (0..chunk.len()).step_by(WINDOWS_AT_ONCE) {
            let count = WINDOWS_AT_ONCE.min(chunk.len() - start);
            let values = self.least_values(text, chunk, masks, start..start + count, &mut values);
            let moves = &mut moves[start / 64..][..count.div_ceil(64)];
            cpu::vectorised(
                cpu::best(),
                #[inline(always)]
                || changes(values, moves),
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
                triggered += u64::from(values[at + 1] <= OFFSET_MASK);
            });
        }
        moves[moves.len() - 1] = begins_beyond.into();
        triggered
    }

    /// The offset of the sample of the chunk's first position. It may lie past the end of the text.
    pub(crate) fn first_sample(&self, text: &Text, chunk: &Chunk) -> usize {
        let mut values = [0; 1 + LONGEST_WINDOW + HEAD_LANES];
        (self.least_values(text, chunk, &self.triggers.masks(), 0..1, &mut values)[1] & OFFSET_MASK)
            as usize
            - 1
    }

    /// The value of the sample of each of the `offsets`, and before those the value for the offset
    /// before. `room` has `window + HEAD_LANES` entries more than there are offsets.
    fn least_values<'a>(
        &self,
        text: &Text,
        chunk: &Chunk,
        masks: &TriggerMasks,
        offsets: Range<usize>,
        room: &'a mut [u32],
    ) -> &'a [u32] {
        let (bits, start, count) = (text.bits, offsets.start, offsets.len());
        let rare = self.narrow.map(|narrow| RareSymbols::of(narrow, chunk));
        Heads { packed: chunk.packed, bits, first: start, count: count + self.window }.read(room);
        cpu::vectorised(
            cpu::best(),
            #[inline(always)]
            || {
                let values = &mut room[..count + self.window];
                let hasher = self.hasher(bits);
                hasher.hash_all(values, masks);
                slide(values, self.window);
                let values = &mut values[..=count];
                let has_run = values.iter().fold(false, |any, &value| any | (value >= RUN_HASH));
                if has_run && self.skips_runs() {
                    self.skip_runs(Runs::new(text, chunk, rare, self.far), start, values);
                }
                if let Some(rare) = rare {
                    self.stop_at_rare(rare, start, values);
                }
            },
        );
        &room[..=count]
    }

    /// Gives each window within a run the first k-gram that leaves the run as its sample. `values`
    /// has each window's sample, beginning with the offset before `start`.
    fn skip_runs(&self, mut runs: Runs, start: usize, values: &mut [u32]) {
        // Deep within a long run, every position stays its own sample.
        let beyond = start + values.len() + self.far;
        if values[0] >= RUN_HASH && runs.end(start.saturating_sub(1)).offset >= beyond {
            return;
        }
        for (at, value) in values.iter_mut().enumerate().filter(|(_, value)| **value >= RUN_HASH) {
            // Where the window before the chunk is a run, that run includes the chunk's first
            // symbol.
            let end = runs.end((start + at).saturating_sub(1));
            let length = (end.offset + 1).saturating_sub(start + at);
            // The text is padded with zeros, so a run of zeros does not end where the text does.
            if length < self.far && length >= self.reach() && !runs.is_endless(end) {
                *value = NO_TRIGGER | (at + length + 1 - self.gram) as u32;
            }
        }
    }

    /// Gives each position whose key is cut a sample that depends only on the cut. That sample is
    /// the k-gram that ends in the rare symbol, as at the end of any run. A position after the
    /// start of that k-gram takes the rare symbol itself. A trigger before the cut ends the key
    /// first.
    fn stop_at_rare(&self, rare: RareSymbols, start: usize, values: &mut [u32]) {
        let end = start + values.len();
        let mut done = start;
        for run in rare.after(start).take_while(|run| run.start < end + self.reach()) {
            for index in done.max((run.start + 1).saturating_sub(self.reach()))..end.min(run.end) {
                let value = values[index - start];
                if value <= OFFSET_MASK && start + value as usize + self.gram <= run.start {
                    continue;
                }
                let sample = if index + self.gram <= run.start + 1 {
                    run.start + 1 - self.gram
                } else {
                    run.start.max(index)
                };
                values[index - start] = NO_TRIGGER | (sample - start) as u32;
            }
            done = run.end;
        }
    }

    /// The hash function for k-grams of symbols of `bits` bits.
    #[inline(always)]
    pub(crate) fn hasher(&self, bits: usize) -> Hasher<'_> {
        let unused = 32u32.saturating_sub((self.gram * bits) as u32);
        let shift = if self.gram > 1 { bits as u32 } else { 0 };
        Hasher {
            unused,
            after_trigger: 32u32.saturating_sub((self.trigger_len() * bits) as u32),
            shift,
            overlap: if self.gram > 1 { u32::MAX >> (unused + shift) } else { 0 },
            never: u32::from(self.gram == 1),
            greatest: RUN_HASH - u32::from(self.skips_runs()),
            triggers: &self.triggers,
        }
    }
}

/// Hashes the k-gram with which a head begins, without a branch.
#[derive(Clone, Copy)]
pub(crate) struct Hasher<'a> {
    /// The bits of a head after its k-gram.
    unused: u32,
    /// The bits of a head after the symbols that make a trigger.
    after_trigger: u32,
    /// A k-gram is a run if it equals itself shifted by `shift`, in the bits `overlap`, unless
    /// `never` is set.
    shift: u32,
    overlap: u32,
    never: u32,
    /// The greatest hash of a k-gram that is no run.
    greatest: u32,
    triggers: &'a Triggers,
}

impl Hasher<'_> {
    #[inline(always)]
    fn mix(self, gram: u32) -> u32 {
        (gram ^ gram >> HASH_SHIFT).wrapping_add(1).wrapping_mul(HASH_FACTOR)
    }

    #[inline(always)]
    pub(crate) fn is_run(self, head: u32) -> bool {
        let gram = head >> self.unused;
        (gram ^ gram >> self.shift) & self.overlap | self.never == 0
    }

    /// The class that decides whether the k-gram is a trigger.
    #[inline(always)]
    pub(crate) fn class(self, head: u32) -> u16 {
        let class = Triggers::class_of(self.mix(head >> self.after_trigger)) as u16;
        if self.is_run(head) & (self.after_trigger == self.unused) { NO_CLASS } else { class }
    }

    /// The k-gram's value if it is no trigger, with 0 as its offset.
    #[inline(always)]
    fn plain_hash(self, head: u32) -> u32 {
        let hash = self.mix(head >> self.unused).min(self.greatest) & !OFFSET_MASK;
        if self.is_run(head) { RUN_HASH } else { hash }
    }

    /// Replaces each head by the value of its k-gram. Vectors look up a table slowly, so that has a loop
    /// of its own.
    #[inline(always)]
    fn hash_all(self, heads: &mut [u32], masks: &TriggerMasks) {
        let mut classes = [0u16; WINDOWS_AT_ONCE + LONGEST_WINDOW];
        for (head, class) in heads.iter_mut().zip(&mut classes) {
            *class = self.class(*head);
            *head = self.plain_hash(*head);
        }
        let mut kept = [0i8; WINDOWS_AT_ONCE + LONGEST_WINDOW];
        masks.look_up(&classes[..heads.len().next_multiple_of(8)], &mut kept);
        for ((head, kept), offset) in heads.iter_mut().zip(kept).zip(0..) {
            *head = *head & i32::from(kept) as u32 | offset;
        }
    }

    /// Whether the k-gram is one of the `triggers`.
    #[inline(always)]
    pub(crate) fn is_trigger(self, head: u32) -> bool {
        self.triggers.has(self.class(head))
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
    bits::gather_flags(&flags, bitmap);
}
