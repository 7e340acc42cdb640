//! How records compare.

use std::cmp::Ordering;

use crate::{cpu, scratch::Shape};

/// Orders records whose keys are equal.
pub trait Ties: Sync {
    fn compare(&self, a: &[u64], b: &[u64]) -> Ordering;

    /// Sorts a run of indices into `records`. Only the low `index_bits` of each count, at most 32.
    fn sort(&self, records: &[u64], width: usize, run: &mut [u64], index_bits: usize);
}

/// A record is one big-endian number, of which the leading bits are its key.
#[derive(Clone, Copy)]
pub struct Order<'a> {
    pub shape: Shape,
    pub key_bits: usize,
    /// Without it, equal keys come out in any order; the rest of the record then only serves to
    /// spread them over buckets. Either way no two records may be equal.
    pub ties: Option<&'a dyn Ties>,
    /// Records that agree in this many leading bits are a group, and each bucket learns the row
    /// at which its first group begins. It is at most `key_bits`, or 0 for no groups.
    pub group_bits: usize,
}

impl Order<'_> {
    /// The same order, with nothing left open among equal keys: that of splitters.
    pub(super) fn total(self) -> Self {
        if self.ties.is_some() { self } else { Self { key_bits: self.shape.width * 64, ..self } }
    }

    pub fn compare(&self, a: &[u64], b: &[u64]) -> Ordering {
        match self.ties {
            Some(ties) if self.key().shared(a, b) => ties.compare(a, b),
            _ => a.cmp(b),
        }
    }

    /// The same as `compare(a, b).is_lt()`, for inner loops: `key` is `self.key()`.
    #[inline(always)]
    pub(super) fn less(&self, key: &Prefix, a: &[u64], b: &[u64]) -> bool {
        match self.ties {
            Some(ties) if key.shared(a, b) => ties.compare(a, b).is_lt(),
            // The borrow of a long subtraction.
            _ => a.iter().zip(b).rev().fold(false, |less, (a, b)| (a < b) | (a == b) & less),
        }
    }

    pub(super) fn key(&self) -> Prefix {
        Prefix::new(self.key_bits)
    }

    pub fn group(&self) -> Prefix {
        Prefix::new(self.group_bits)
    }
}

/// Some leading bits of a record, with the masks of the usual widths at hand.
#[derive(Clone, Copy)]
pub struct Prefix {
    bits: usize,
    masks: [u64; cpu::WIDEST_UNROLLED],
}

impl Prefix {
    pub fn new(bits: usize) -> Self {
        Self { bits, masks: std::array::from_fn(|word| prefix_mask(bits, word)) }
    }

    #[inline(always)]
    pub fn mask(&self, word: usize) -> u64 {
        if word < self.masks.len() { self.masks[word] } else { prefix_mask(self.bits, word) }
    }

    /// Whether two records agree in these bits.
    #[inline(always)]
    pub fn shared(&self, a: &[u64], b: &[u64]) -> bool {
        let mut differences = 0;
        let b = &b[..a.len()];
        for word in 0..a.len() {
            differences |= (a[word] ^ b[word]) & self.mask(word);
        }
        differences == 0
    }
}

/// The bits of a record's word that lie within a range of its bits.
#[inline(always)]
pub fn range_mask(bits: std::ops::Range<usize>, word: usize) -> u64 {
    prefix_mask(bits.end, word) & !prefix_mask(bits.start, word)
}

/// The bits of a record's word that lie within its first `bits`.
#[inline(always)]
pub fn prefix_mask(bits: usize, word: usize) -> u64 {
    !u64::MAX.unbounded_shr(bits.saturating_sub(word * 64).min(64) as u32)
}
