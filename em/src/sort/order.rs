//! How records compare.

use std::cmp::Ordering;

use crate::scratch::Shape;

/// Orders records whose keys are equal.
pub trait Ties: Sync {
    fn compare(&self, a: &[u64], b: &[u64]) -> Ordering;

    /// Sorts indices into `records`. It may use the bits of an index above `index_bits`.
    fn sort(&self, records: &[u64], width: usize, indices: &mut [u64], index_bits: usize) {
        let record =
            |index: u64| &records[(index & ((1 << index_bits) - 1)) as usize * width..][..width];
        indices.sort_unstable_by(|&a, &b| self.compare(record(a), record(b)));
    }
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
        Self { key_bits: self.ties.map_or(self.shape.width * 64, |_| self.key_bits), ..self }
    }

    #[inline(always)]
    pub fn compare(&self, a: &[u64], b: &[u64]) -> Ordering {
        match self.ties {
            Some(ties) if same_prefix(a, b, self.key_bits) => ties.compare(a, b),
            _ => a.iter().zip(b).find(|(a, b)| a != b).map_or(Ordering::Equal, |(a, b)| a.cmp(b)),
        }
    }

    #[inline(always)]
    pub fn same_group(&self, a: &[u64], b: &[u64]) -> bool {
        same_prefix(a, b, self.group_bits)
    }
}

/// The bits of a record's word that lie within its first `bits`.
#[inline(always)]
pub fn prefix_mask(bits: usize, word: usize) -> u64 {
    !u64::MAX.unbounded_shr(bits.saturating_sub(word * 64).min(64) as u32)
}

#[inline(always)]
fn same_prefix(a: &[u64], b: &[u64], bits: usize) -> bool {
    let words = a.iter().zip(b).enumerate();
    words.fold(0, |sum, (word, (a, b))| sum | (a ^ b) & prefix_mask(bits, word)) == 0
}
