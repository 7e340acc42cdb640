//! Sorting one bucket in memory.
//!
//! The records stay where they are. What is sorted is a plain word for each: the next bits in
//! which the keys differ, then the record's index. Runs that tie get the bits after those, and so on.

use super::{Order, Prefix};
use crate::{Result, bits_for, cpu, words};

/// How many records ahead of its use one is asked for.
const AHEAD: usize = 24;
/// So many are asked for at once, so that most short runs need not ask.
const AHEAD_AT_ONCE: usize = 4 * AHEAD;
/// The pairs tested for a tie at once, so that a short way costs no wrong guess of a branch.
const PAIRS_AT_ONCE: usize = u8::BITS as usize;
/// So many words of a record stay in registers.
const WORDS_AT_ONCE: usize = cpu::WIDEST_UNROLLED;
/// A batch of so many words stays in the first-level cache.
const BATCH_WORDS: usize = 1536;

/// Records with their order.
pub(super) struct Permuted<'a> {
    records: &'a [u64],
    width: usize,
    indices: &'a [u64],
    index_mask: u64,
}

/// `indices` has a word for each record.
pub(super) fn sort<'a>(order: &Order, records: &'a [u64], indices: &'a mut [u64]) -> Permuted<'a> {
    let index_bits = bits_for(indices.len() as u64);
    for (word, index) in indices.iter_mut().zip(0..) {
        *word = index;
    }
    cpu::for_width(
        order.shape.width,
        #[inline(always)]
        |width| {
            Refiner { order: *order, key: order.key(), records, width, index_bits }.sort(indices)
        },
    );
    Permuted { records, width: order.shape.width, indices, index_mask: (1 << index_bits) - 1 }
}

struct Refiner<'a> {
    order: Order<'a>,
    key: Prefix,
    records: &'a [u64],
    width: usize,
    index_bits: usize,
}

impl Refiner<'_> {
    #[inline(always)]
    fn start(&self, word: u64) -> usize {
        (word & ((1 << self.index_bits) - 1)) as usize * self.width
    }

    #[inline(always)]
    fn record(&self, word: u64) -> &[u64] {
        let start = self.start(word);
        debug_assert!(start + self.width <= self.records.len());
        // SAFETY: the low bits of every word are the index of a record.
        unsafe { self.records.get_unchecked(start..start + self.width) }
    }

    #[inline(always)]
    fn sort(&self, words: &mut [u64]) {
        // The ends of the enclosing ranges, which are sorted by their words but may hold ties.
        let mut ends = Vec::new();
        let mut at = 0;
        let mut end = words.len();
        let mut prefetched = 0;
        if end < 2 || !self.refine(words) {
            return;
        }
        loop {
            at = self.next_where(&words[..end], at, true);
            if at + 1 >= end {
                at = end;
                let Some(outer) = ends.pop() else { return };
                end = outer;
                continue;
            }
            let last = self.next_where(&words[..end], at + 1, false);
            // The inner ranges have just been read. For the outermost, ask for what comes next.
            if ends.is_empty() && prefetched < last + AHEAD {
                let ahead = prefetched.max(last + 1)..end.min(last + AHEAD_AT_ONCE);
                prefetched = ahead.end;
                for &word in &words[ahead] {
                    cpu::prefetch(self.records, self.start(word) + 1);
                }
            }
            if self.refine(&mut words[at..=last]) {
                ends.push(end);
                end = last + 1;
            } else {
                at = last + 1;
            }
        }
    }

    /// The first index from `at` on that does, or does not, tie with the next; or else the last.
    #[inline(always)]
    fn next_where(&self, words: &[u64], mut at: usize, tied: bool) -> usize {
        const WINDOW: usize = PAIRS_AT_ONCE + 1;
        let found = |a: u64, b: u64| ((a ^ b) >> self.index_bits == 0) == tied;
        while let Some(window) = words.get(at..at + WINDOW) {
            let mut hits = 0u8;
            for at in 0..PAIRS_AT_ONCE {
                hits |= u8::from(found(window[at], window[at + 1])) << at;
            }
            if hits != 0 {
                return at + hits.trailing_zeros() as usize;
            }
            at += PAIRS_AT_ONCE;
        }
        while at + 1 < words.len() && !found(words[at], words[at + 1]) {
            at += 1;
        }
        at
    }

    /// Sorts a run by the next bits in which it differs, and says whether it may still hold ties.
    #[inline(always)]
    fn refine(&self, run: &mut [u64]) -> bool {
        if let [a, b] = run {
            let swap = self.order.less(&self.key, self.record(*b), self.record(*a));
            (*a, *b) = std::hint::select_unpredictable(swap, (*b, *a), (*a, *b));
            return false;
        }
        let from = self.common_prefix(run);
        let key_bits = self.order.key_bits;
        if from >= key_bits {
            if let Some(ties) = self.order.ties {
                ties.sort(self.records, self.width, run, self.index_bits);
            }
            return false;
        }
        let digit_bits = (words::BITS - self.index_bits).min(key_bits - from);
        let high = (from / 64).min(self.width - 1);
        let shift = from % 64;
        let low = (high + 1).min(self.width - 1);
        for word in run.iter_mut() {
            let record = self.record(*word);
            let bits = record[high] << shift | record[low] >> 1 >> (63 - shift);
            let digit = bits >> (64 - digit_bits);
            *word = digit << self.index_bits | *word & ((1 << self.index_bits) - 1);
        }
        words::sort(run);
        from + digit_bits < key_bits || self.order.ties.is_some()
    }

    /// The number of leading key bits that all records of a run share, or more.
    #[inline(always)]
    fn common_prefix(&self, run: &[u64]) -> usize {
        let first = self.record(run[0]);
        let mut base = 0;
        while base < self.width {
            let mut varying = [0; WORDS_AT_ONCE];
            let len = (self.width - base).min(WORDS_AT_ONCE);
            for &word in &run[1..] {
                let record = self.record(word);
                for at in 0..len {
                    varying[at] |= record[base + at] ^ first[base + at];
                }
            }
            let mut common = usize::MAX;
            for at in (0..len).rev() {
                let bits = varying[at] & self.key.mask(base + at);
                let here = (base + at) * 64 + bits.leading_zeros() as usize;
                common = std::hint::select_unpredictable(bits != 0, here, common);
            }
            if common != usize::MAX {
                return common;
            }
            base += WORDS_AT_ONCE;
        }
        usize::MAX
    }
}

impl Permuted<'_> {
    pub(super) fn len(&self) -> usize {
        self.indices.len()
    }

    pub(super) fn get(&self, row: usize) -> &[u64] {
        &self.records[(self.indices[row] & self.index_mask) as usize * self.width..][..self.width]
    }

    /// The records that cut these into so many even parts. There are none if there is no record.
    pub(super) fn splitters(&self, parts: usize) -> Vec<u64> {
        if self.len() == 0 {
            return Vec::new();
        }
        (1..parts).flat_map(|part| self.get(part * self.len() / parts)).copied().collect()
    }

    /// Shows the records to `visit` in order, a batch at a time.
    pub(super) fn batches(&self, visit: &mut dyn FnMut(&[u64]) -> Result<()>) -> Result<()> {
        let mut batch = [0; BATCH_WORDS];
        let count = (batch.len() / self.width).min(crate::router::BATCH);
        for first in (0..self.len()).step_by(count) {
            let rows = first..self.len().min(first + count);
            let batch = &mut batch[..rows.len() * self.width];
            cpu::for_width(
                self.width,
                #[inline(always)]
                |width| {
                    let Self { records, indices, index_mask, .. } = *self;
                    let start = |word: &u64| (word & index_mask) as usize * width;
                    for word in indices[rows.end..].iter().take(count) {
                        cpu::prefetch(records, start(word));
                        if !width.is_power_of_two() {
                            cpu::prefetch(records, start(word) + width - 1);
                        }
                    }
                    for (word, to) in indices[rows].iter().zip(batch.chunks_exact_mut(width)) {
                        to.copy_from_slice(&records[start(word)..start(word) + width]);
                    }
                },
            );
            visit(batch)?;
        }
        Ok(())
    }
}
