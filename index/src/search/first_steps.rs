//! Every search halves the rows in the same way, so the first steps of all of them meet the same few
//! suffixes. Those are kept, and threads share them with no lock.

use std::sync::atomic::{
    AtomicU64,
    Ordering::{Acquire, Relaxed, Release},
};

use sufflux_em::cpu;

use super::head::{HEAD_WORDS, Head};

/// A position plus one, which is zero until it is known, and a head.
const SLOT_WORDS: usize = 1 + HEAD_WORDS;
/// The two steps that can follow one share a line of the processor's cache.
const LINE_BYTES: usize = 64;
/// The last steps of a search are in one block of entries, and gain little from being kept.
const ROWS_FOR_A_SLOT: u64 = 16;
const MOST_SLOTS: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub struct Suffix {
    pub position: u64,
    pub head: Head,
}

/// The first step has the number 1, and the two that can follow step `i` are `2i` and `2i + 1`.
#[derive(Clone, Copy)]
pub struct FirstSteps<'a> {
    slots: &'a [[AtomicU64; SLOT_WORDS]],
}

impl<'a> FirstSteps<'a> {
    /// The words that are of use for an array of `n` rows.
    pub fn useful_words(n: u64) -> usize {
        (n / ROWS_FOR_A_SLOT).min(MOST_SLOTS) as usize * SLOT_WORDS + LINE_BYTES / 8
    }

    /// In words that are zero, or that others of the same array have filled.
    pub fn new(words: &'a [AtomicU64]) -> Self {
        let aligned = words.get(words.as_ptr().align_offset(LINE_BYTES)..).unwrap_or_default();
        Self { slots: aligned.as_chunks().0 }
    }

    /// In any words.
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

    /// Threads that race here store the same.
    #[inline(always)]
    pub fn keep(self, step: u64, suffix: Suffix) {
        if let Some([position, head @ ..]) = self.slots.get(step as usize) {
            head.iter().zip(suffix.head.0).for_each(|(word, value)| word.store(value, Relaxed));
            position.store(suffix.position + 1, Release);
        }
    }

    /// Asks for the four slots that the next step but one may need, and says whether there are any.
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
