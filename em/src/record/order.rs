//! How records compare.

use std::cmp::Ordering;

use super::shape::Shape;
use crate::cpu;

/// Orders records whose keys are equal.
pub trait Ties: Sync {
    fn compare(&self, a: &[u64], b: &[u64]) -> Ordering;

    /// Whether `records` are known to ascend or to descend. This is only a shortcut, and may be false
    /// where they do.
    fn are_monotone(&self, records: &[u64]) -> bool;

    /// Sorts `run`, whose words are indices into `records`. Only the low `index_bits` of each word
    /// count, and `index_bits` is at most 32.
    fn sort(&self, records: &[u64], width: usize, run: &mut [u64], index_bits: usize);
}

/// An order of records. A record is compared as one big-endian number, whose leading `key_bits` are
/// its key.
#[derive(Clone, Copy)]
pub struct Order<'a> {
    pub shape: Shape,
    pub key_bits: usize,
    /// Orders records with equal keys. If it is `None`, they come out in any order, and the rest of
    /// the record only serves to spread them over buckets. Either way, no two records may be equal.
    pub ties: Option<&'a dyn Ties>,
    /// Records that agree in this many leading bits are a **family**, and each bucket learns the row
    /// at which its first family begins. It is at most `key_bits`, or 0 for no families.
    pub family_bits: usize,
}

impl Order<'_> {
    /// The total order that splitters use. Without `ties`, it breaks ties by the rest of the
    /// record.
    pub(crate) fn total(self) -> Self {
        if self.ties.is_some() { self } else { Self { key_bits: self.shape.width * 64, ..self } }
    }

    pub fn compare(&self, a: &[u64], b: &[u64]) -> Ordering {
        match self.ties {
            Some(ties) if self.key().shared(a, b) => ties.compare(a, b),
            _ => a.cmp(b),
        }
    }

    /// Equals `compare(a, b).is_lt()`, but is faster in inner loops. `key` must be `self.key()`.
    #[inline(always)]
    pub(crate) fn less(&self, key: &Prefix, a: &[u64], b: &[u64]) -> bool {
        match self.ties {
            Some(ties) if key.shared(a, b) => ties.compare(a, b).is_lt(),
            // A comparison without branches, like the borrow of a long subtraction.
            _ => a.iter().zip(b).rev().fold(false, |less, (a, b)| (a < b) | (a == b) & less),
        }
    }

    pub(crate) fn key(&self) -> Prefix {
        Prefix::new(self.key_bits)
    }

    pub fn family(&self) -> Prefix {
        Prefix::new(self.family_bits)
    }
}

/// The leading `bits` of a record, with a precomputed mask for each word of the usual widths.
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

    /// Whether the records `a` and `b` agree in this prefix.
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

/// The mask of the bits in a record's word number `word` that lie in the range `bits`. A record's
/// bits are numbered from the top of its first word.
#[inline(always)]
pub fn range_mask(bits: std::ops::Range<usize>, word: usize) -> u64 {
    prefix_mask(bits.end, word) & !prefix_mask(bits.start, word)
}

/// The mask of the bits in a record's word number `word` that lie within the record's first `bits`.
///
/// ```text
/// bits = 80     word 0       word 1        word 2
///             | 64 ones | 16 ones, 48 zeros | 64 zeros |
/// ```
#[inline(always)]
pub fn prefix_mask(bits: usize, word: usize) -> u64 {
    !u64::MAX.unbounded_shr(bits.saturating_sub(word * 64).min(64) as u32)
}
