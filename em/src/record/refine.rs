//! Sorting records through one plain word for each, a few key bits at a time. The records stay
//! where they are.
//!
//! A word holds a **digit**, which is the next bits of a record's key, above the record's index:
//!
//! ```text
//! | zeros, at least 2 | digit | the record's index: `index_bits` |
//! ```
//!
//! Sorting the words leaves runs with equal digits. A long run is sorted again by the next bits in
//! which its records differ. Short runs would each cost a mispredicted branch, so all runs in a
//! **window** of 64 words are sorted together, by keys that put the run's number first:
//!
//! ```text
//!  63 62 61  57 56      6 5                             0
//! |  0  | run  |  digit  | index among the tied words    |
//! ```

use std::hint::select_unpredictable;

use super::order::{Order, Prefix, range_mask};
use crate::{bits_for, cpu, gather, ones, words};

/// The words in a window, so that a `u64` has a bit for each. A position in a window is a slot.
const WINDOW: usize = u64::BITS as usize;
const SLOT_BITS: usize = WINDOW.ilog2() as usize;
/// The bits of a digit in a window's keys. A window has at most half as many runs as slots, so a
/// run's number takes one bit less than a slot's.
const WINDOW_DIGIT_BITS: usize = words::BITS - SLOT_BITS - (SLOT_BITS - 1);
/// After a window with this many ties, the next window's records are prefetched.
const DENSE_TIES: u32 = 8;
/// This many words of a record stay in registers.
const WORDS_AT_ONCE: usize = cpu::WIDEST_UNROLLED;

/// Fills `words`, one for each record, so that their low bits list the records in order. Returns
/// the number of those bits. `common_bits` is the number of leading bits that all records share, if
/// it is known.
pub(super) fn sort(
    order: &Order,
    records: &[u64],
    common_bits: Option<usize>,
    words: &mut [u64],
) -> usize {
    let index_bits = bits_for(words.len() as u64);
    cpu::wide_for_width(
        order.shape.width,
        #[inline(always)]
        |width| {
            let refiner = Refiner { order: *order, key: order.key(), records, width, index_bits };
            let from =
                common_bits.unwrap_or_else(|| refiner.common_prefix(records.chunks_exact(width)));
            let digit = Digit::new(
                &refiner,
                from.min(order.key_bits - 1),
                words::BITS - index_bits,
                index_bits,
            );
            for ((word, record), index) in
                words.iter_mut().zip(records.chunks_exact(width)).zip(0..)
            {
                *word = digit.of(record) | index;
            }
            refiner.sort_digits(words, digit);
        },
    );
    index_bits
}

#[derive(Clone, Copy)]
struct Refiner<'a> {
    order: Order<'a>,
    key: Prefix,
    records: &'a [u64],
    width: usize,
    index_bits: usize,
}

/// Where a digit lies in a record. It spans at most two adjacent words.
///
/// ```text
/// words[0]   | . . . . . a b |
/// words[1]   | c d . . . . . |
/// masked, OR | c d 0 0 0 a b |
/// rotated    | 0 a b c d 0 0 |   with 2 bits below it
/// ```
#[derive(Clone, Copy)]
struct Digit {
    /// The indices of the two words. They are equal if the first is the record's last word.
    words: [usize; 2],
    /// The digit's bits in each word. The masks do not overlap, so one rotation joins the two
    /// parts.
    masks: [u64; 2],
    rotation: u32,
    /// The number of the first key bit after the digit.
    end: usize,
}

impl Digit {
    /// The digit of up to `most` key bits from bit `from` on. `Digit::of` places it above `below`
    /// low bits.
    #[inline(always)]
    fn new(refiner: &Refiner, from: usize, most: usize, below: usize) -> Self {
        let end = refiner.order.key_bits.min(from + most);
        let first = from / 64;
        assert!(first < refiner.width);
        let rotation = ((end + below) % 64) as u32;
        let mask = |word| range_mask(from..end, word);
        Self {
            words: [first, (first + 1).min(refiner.width - 1)],
            rotation,
            masks: [mask(first), mask(first + 1)],
            end,
        }
    }

    #[inline(always)]
    fn of(self, record: &[u64]) -> u64 {
        let [high, low] = self.words.map(|word| record[word]);
        (high & self.masks[0] | low & self.masks[1]).rotate_left(self.rotation)
    }
}

/// Buffers for sorting a window: its tied words, and for each a key as drawn at the top of this
/// file.
struct WindowBuffers {
    tied: [u64; WINDOW],
    keys: [u64; WINDOW + 1],
}

impl Refiner<'_> {
    /// The offset in `records` of the record that `word` points to.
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

    /// Sorts a run of two or more words. Their current digits are ignored and replaced.
    #[inline(never)]
    fn sort_run(&self, run: &mut [u64]) {
        cpu::wide_for_width(
            self.width,
            #[inline(always)]
            |width| {
                let this = Self { width, ..*self };
                let from = this.common_prefix(run.iter().map(|&word| this.record(word)));
                if from >= this.order.key_bits {
                    return this.sort_equal(run);
                }
                let digit = Digit::new(&this, from, words::BITS - this.index_bits, this.index_bits);
                let index_mask = (1 << this.index_bits) - 1;
                for word in run.iter_mut() {
                    *word = digit.of(this.record(*word)) | *word & index_mask;
                }
                this.sort_digits(run, digit);
            },
        )
    }

    #[inline(always)]
    fn sort_digits(&self, words: &mut [u64], digit: Digit) {
        words::sort(words);
        if digit.end < self.order.key_bits || self.order.ties.is_some() {
            self.sort_ties(words, digit.end);
        }
    }

    /// Sorts a run of records with equal keys, if the order breaks ties.
    #[inline(always)]
    fn sort_equal(&self, run: &mut [u64]) {
        if let Some(ties) = self.order.ties {
            ties.sort(self.records, self.width, run, self.index_bits);
        }
    }

    /// Sorts each run of equal digits in the sorted `words`. The keys in such a run are equal up to
    /// bit `from`.
    #[inline(always)]
    fn sort_ties(&self, words: &mut [u64], from: usize) {
        let window = &mut WindowBuffers { tied: [0; _], keys: [0; _] };
        let mut at = 0;
        while at + 1 < words.len() {
            let ties = ties_in(&words[at..], self.index_bits);
            if ties == u64::MAX {
                let len =
                    words[at..].partition_point(|word| (word ^ words[at]) >> self.index_bits == 0);
                // The call gets a copy, since passing `self` would stop the compiler from treating
                // the width as a constant here.
                Self { ..*self }.sort_run(&mut words[at..at + len]);
                at += len;
                continue;
            }
            // A run that reaches past this window is left to the next window.
            let len = WINDOW - ties.leading_ones() as usize;
            let ties = ties & u64::MAX >> ties.leading_ones();
            if ties.count_ones() >= DENSE_TIES {
                for &word in words[at..].iter().skip(WINDOW).take(len) {
                    cpu::prefetch(self.records, self.start(word) + from / 64);
                }
            }
            if ties != 0 {
                self.sort_window(&mut words[at..], ties, from, window);
            }
            at += len;
        }
    }

    /// Sorts the runs in the window at the front of `words`. Bit `i` of `ties` is set if word `i`
    /// ties with word `i + 1`.
    #[inline(always)]
    fn sort_window(
        &self,
        words: &mut [u64],
        mut ties: u64,
        mut from: usize,
        window: &mut WindowBuffers,
    ) {
        let WindowBuffers { tied, keys } = window;
        while ties != 0 && from < self.order.key_bits {
            let digit = Digit::new(self, from, WINDOW_DIGIT_BITS, SLOT_BITS);
            from = digit.end;
            let slots = ties | ties << 1;
            let len = slots.count_ones() as usize;
            assert!(words.len() >= WINDOW - slots.leading_zeros() as usize);
            // The key's fields for the run and the index. The index counts up at every word, and
            // the run at the last word of each run.
            let mut numbers = 0;
            for (index, slot) in ones(slots).enumerate() {
                // SAFETY: `words` reaches the last slot, as asserted.
                let word = unsafe { *words.get_unchecked(slot) };
                tied[index % WINDOW] = word;
                keys[index % WINDOW] = numbers | digit.of(self.record(word));
                numbers += (!ties >> slot) << 63 >> (63 - WINDOW_DIGIT_BITS - SLOT_BITS) | 1;
            }
            words::sort(&mut keys[..len]);
            for (index, slot) in ones(slots).enumerate() {
                // SAFETY: as above.
                unsafe {
                    *words.get_unchecked_mut(slot) = tied[keys[index % WINDOW] as usize % WINDOW]
                };
            }
            if from == self.order.key_bits && self.order.ties.is_none() {
                return;
            }
            let still_tied = ties_in(&keys[..], SLOT_BITS) & u64::MAX >> (WINDOW + 1 - len);
            ties = gather::deposit(still_tied, slots);
        }
        for first in ones(ties & !(ties << 1)) {
            let len = (ties >> first).trailing_ones() as usize + 1;
            self.sort_equal(&mut words[first..first + len]);
        }
    }

    /// The number of leading key bits that all records of `run` share, or `usize::MAX` if their
    /// keys are equal.
    #[inline(always)]
    fn common_prefix<'a>(&self, mut run: impl Iterator<Item = &'a [u64]> + Clone) -> usize {
        let Some(first) = run.next() else { return 0 };
        let mut base = 0;
        while base < self.width {
            let mut varying = [0; WORDS_AT_ONCE];
            let len = (self.width - base).min(WORDS_AT_ONCE);
            for record in run.clone() {
                for at in 0..len {
                    varying[at] |= record[base + at] ^ first[base + at];
                }
            }
            let mut common = usize::MAX;
            for at in (0..len).rev() {
                let bits = varying[at] & self.key.mask(base + at);
                let here = (base + at) * 64 + bits.leading_zeros() as usize;
                common = select_unpredictable(bits != 0, here, common);
            }
            if common != usize::MAX {
                return common;
            }
            base += WORDS_AT_ONCE;
        }
        usize::MAX
    }
}

/// A bitmap of the window at the front of `words`. Bit `i` is set if words `i` and `i + 1` are
/// equal above their low `bits`.
#[inline(always)]
fn ties_in(words: &[u64], bits: usize) -> u64 {
    let tie = |slot: usize| u64::from((words[slot] ^ words[slot + 1]) >> bits == 0) << slot;
    if words.len() > WINDOW {
        (0..WINDOW).fold(0, |ties, slot| ties | tie(slot))
    } else {
        (0..words.len() - 1).fold(0, |ties, slot| ties | tie(slot))
    }
}
