//! A cache for the first steps of a binary search. Every search halves the rows in the same way, so
//! all searches begin with the same few suffixes. Threads share the cache without a lock.

use std::sync::atomic::{
    AtomicU64,
    Ordering::{Acquire, Relaxed, Release},
};

use sufflux_em::cpu;

use super::head::{HEAD_WORDS, Head};

/// A slot holds one step's suffix. Its first word is zero until the slot is filled.
///
/// ```text
/// [ position + 1 | head word 0 | head word 1 | head word 2 ]
/// ```
const SLOT_WORDS: usize = 1 + HEAD_WORDS;
/// The slots of the two steps that can follow a step share a line of the processor's cache.
const LINE_BYTES: usize = 64;
/// There is one slot for this many rows. The last steps of a search lie in one block of entries,
/// and gain little from the cache.
const ROWS_FOR_A_SLOT: u64 = 16;
const MOST_SLOTS: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub struct Suffix {
    pub position: u64,
    pub head: Head,
}

/// The slots, by the number of the step. The first step is number 1, and step `i` is followed by
/// `2i` or `2i + 1`.
#[derive(Clone, Copy)]
pub struct FirstSteps<'a> {
    slots: &'a [[AtomicU64; SLOT_WORDS]],
}

impl<'a> FirstSteps<'a> {
    /// The most words that the cache can use for an array of `n` rows.
    pub fn useful_words(n: u64) -> usize {
        (n / ROWS_FOR_A_SLOT).min(MOST_SLOTS) as usize * SLOT_WORDS + LINE_BYTES / 8
    }

    /// A cache in `words`, which must be zero or filled by a cache of the same array.
    pub fn new(words: &'a [AtomicU64]) -> Self {
        let aligned = words.get(words.as_ptr().align_offset(LINE_BYTES)..).unwrap_or_default();
        Self { slots: aligned.as_chunks().0 }
    }

    /// An empty cache in `words`, whatever they held.
    pub fn over(words: &'a mut [u64]) -> Self {
        const { assert!(align_of::<AtomicU64>() == align_of::<u64>()) };
        words.fill(0);
        // SAFETY: the two types have one layout, and the borrow keeps all others from these words.
        Self::new(unsafe { std::slice::from_raw_parts(words.as_mut_ptr().cast(), words.len()) })
    }

    #[inline(always)]
    pub fn get(self, step: u64) -> Option<Suffix> {
        let [position, head @ ..] = self.slots.get(step as usize)?;
        let position = position.load(Acquire).checked_sub(1)?;
        Some(Suffix { position, head: Head(head.each_ref().map(|word| word.load(Relaxed))) })
    }

    /// Threads that race here store the same values.
    #[inline(always)]
    pub fn keep(self, step: u64, suffix: Suffix) {
        if let Some([position, head @ ..]) = self.slots.get(step as usize) {
            head.iter().zip(suffix.head.0).for_each(|(word, value)| word.store(value, Relaxed));
            position.store(suffix.position + 1, Release);
        }
    }

    /// Prefetches the four slots that may be needed two steps after `step`. Returns false if the
    /// cache ends before them.
    #[inline(always)]
    pub fn prefetch_below(self, step: u64) -> bool {
        let Some(slots) = self.slots.get(4 * step as usize..4 * step as usize + 4) else {
            return false;
        };
        cpu::prefetch_at(&slots[0]);
        cpu::prefetch_at(&slots[2]);
        true
    }
}
