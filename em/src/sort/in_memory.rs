//! Sorting one bucket in memory.
//!
//! The records stay where they are. What is sorted is a plain word for each: the next bits in
//! which the keys differ, then the record's index. Runs that tie get the bits after those, and so on.

use super::{Order, order::prefix_mask};
use crate::{Result, bits_for, cpu, words};

/// How many records ahead of its use one is asked for.
const AHEAD: usize = 24;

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
    indices.iter_mut().zip(0..).for_each(|(word, index)| *word = index);
    cpu::for_width(
        order.shape.width,
        #[inline(always)]
        |width| Refiner { order, records, width, index_bits }.sort(indices),
    );
    Permuted { records, width: order.shape.width, indices, index_mask: (1 << index_bits) - 1 }
}

struct Refiner<'a> {
    order: &'a Order<'a>,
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
        let (mut at, mut end) = (0, words.len());
        if end < 2 || !self.refine(words) {
            return;
        }
        loop {
            let differ =
                |words: &[u64], at: usize| (words[at] ^ words[at + 1]) >> self.index_bits != 0;
            while at + 1 < end && differ(words, at) {
                at += 1;
            }
            if at + 1 >= end {
                at = end;
                let Some(outer) = ends.pop() else { return };
                end = outer;
                continue;
            }
            let mut last = at + 1;
            while last + 1 < end && !differ(words, last) {
                last += 1;
            }
            if ends.is_empty() {
                let ahead = words.iter().take(last + 1 + AHEAD).skip((at + AHEAD).max(last + 1));
                ahead.for_each(|&word| cpu::prefetch(self.records, self.start(word)));
            }
            if self.refine(&mut words[at..=last]) {
                ends.push(std::mem::replace(&mut end, last + 1));
            } else {
                at = last + 1;
            }
        }
    }

    /// Sorts a run by the next bits in which it differs, and says whether it may still hold ties.
    #[inline(always)]
    fn refine(&self, run: &mut [u64]) -> bool {
        if let [a, b] = run {
            let swap = self.order.compare(self.record(*a), self.record(*b)).is_gt();
            (*a, *b) = std::hint::select_unpredictable(swap, (*b, *a), (*a, *b));
            return false;
        }
        let (from, key_bits) = (self.common_prefix(run), self.order.key_bits);
        if from >= key_bits {
            if let Some(ties) = self.order.ties {
                ties.sort(self.records, self.width, run, self.index_bits);
            }
            return false;
        }
        // The word sort wants its two top bits clear.
        let digit_bits = (62 - self.index_bits).min(key_bits - from);
        let (high, shift) = (from / 64, from % 64);
        let low = (high + 1).min(self.width - 1);
        for word in run.iter_mut() {
            let record = self.record(*word);
            let pair = u128::from(record[high]) << 64 | u128::from(record[low]);
            let digit = (pair << shift >> 64) as u64 >> (64 - digit_bits);
            *word = digit << self.index_bits | *word & ((1 << self.index_bits) - 1);
        }
        words::sort(run);
        from + digit_bits < key_bits || self.order.ties.is_some()
    }

    /// The number of leading key bits that all records of a run share, or more.
    #[inline(always)]
    fn common_prefix(&self, run: &[u64]) -> usize {
        let first = self.record(run[0]);
        for base in (0..self.width).step_by(4) {
            let (mut varying, len) = ([0; 4], (self.width - base).min(4));
            for &word in &run[1..] {
                let record = self.record(word);
                (0..len).for_each(|at| varying[at] |= record[base + at] ^ first[base + at]);
            }
            let mut common = usize::MAX;
            for at in (0..len).rev() {
                let bits = varying[at] & prefix_mask(self.order.key_bits, base + at);
                let here = (base + at) * 64 + bits.leading_zeros() as usize;
                common = std::hint::select_unpredictable(bits != 0, here, common);
            }
            if common != usize::MAX {
                return common;
            }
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

    /// Shows the records to `visit` in order, as many at a time as the first cache level holds.
    pub(super) fn batches(&self, visit: &mut dyn FnMut(&[u64]) -> Result<()>) -> Result<()> {
        let mut batch = [0; 1536];
        let count = (batch.len() / self.width).min(crate::spread::BATCH);
        for first in (0..self.len()).step_by(count) {
            let rows = first..self.len().min(first + count);
            let batch = &mut batch[..rows.len() * self.width];
            cpu::for_width(
                self.width,
                #[inline(always)]
                |width| {
                    let start = |word: &u64| (word & self.index_mask) as usize * width;
                    for (row, to) in rows.zip(batch.chunks_exact_mut(width)) {
                        if let Some(word) = self.indices.get(row + AHEAD) {
                            cpu::prefetch(self.records, start(word));
                            cpu::prefetch(self.records, start(word) + width - 1);
                        }
                        to.copy_from_slice(&self.records[start(&self.indices[row])..][..width]);
                    }
                },
            );
            visit(batch)?;
        }
        Ok(())
    }
}
