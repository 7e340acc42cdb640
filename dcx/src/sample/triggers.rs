//! **Triggers** are k-grams that count as smaller than all others. So a position's sample is the
//! first trigger of its window, whatever follows that trigger, and the position's key can end there.

use serde::{Deserialize, Serialize};
use sufflux_em::bits;

/// K-grams fall into `1 << CLASS_BITS` classes by the top bits of their hashes. A class is made of
/// triggers, or has none.
const CLASS_BITS: u32 = 12;
pub const CLASSES: usize = 1 << CLASS_BITS;
/// Stands for the class of a k-gram that repeats one symbol, and so cannot be a trigger.
pub(crate) const NO_CLASS: u16 = CLASSES as u16;

/// A bit for each class of k-grams, in two halves because serde takes no longer arrays.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Triggers([[u64; CLASSES / 128]; 2]);

impl Triggers {
    /// Triggers that are about the share `density` of all k-grams, whatever the text.
    pub fn random(density: f64) -> Self {
        let mut triggers = Self::default();
        (0..(density * CLASSES as f64) as usize).for_each(|class| triggers.insert(class));
        triggers
    }

    #[inline(always)]
    pub(crate) fn class_of(hash: u32) -> usize {
        (hash >> (u32::BITS - CLASS_BITS)) as usize
    }

    pub(crate) fn insert(&mut self, class: usize) {
        self.0.as_flattened_mut()[class / 64] |= 1 << (class % 64);
    }

    #[inline(always)]
    pub(crate) fn has(&self, class: u16) -> bool {
        let word = self.0.as_flattened()[usize::from(class) % CLASSES / 64];
        (word >> (class % 64) & 1 == 1) & (class != NO_CLASS)
    }

    pub(crate) fn masks(&self) -> TriggerMasks {
        let mut masks = [-1; _];
        bits::each_one(self.0.as_flattened(), |class| masks[class] = 0);
        TriggerMasks(masks)
    }
}

/// For each class and for `NO_CLASS`: no bits if its k-grams are triggers, and otherwise all bits.
pub(crate) struct TriggerMasks([i8; 2 * CLASSES]);

impl TriggerMasks {
    /// Looks up `classes`, whose number is a multiple of 8. This is never inlined, since in a caller with
    /// AVX2 the compiler would vectorise it, which is slower.
    #[inline(never)]
    pub(crate) fn look_up(&self, classes: &[u16], masks: &mut [i8]) {
        for (classes, masks) in classes.as_chunks::<8>().0.iter().zip(masks.as_chunks_mut::<8>().0)
        {
            for (&class, mask) in classes.iter().zip(masks) {
                *mask = self.0[usize::from(class) % self.0.len()];
            }
        }
    }
}
