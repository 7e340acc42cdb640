//! The tight coding of an extent: its records in ascending order, each without the bits at its
//! front that it shares with the one before. Bits in which no two records differ are left out too.
//!
//! | words | hold |
//! |---|---|
//! | one for each of a record's | the bits that vary |
//! | as many again | the first record, with its countdown counted from the extent's least |
//! | a byte for each later record | the first bit in which it differs, which is set in the greater |
//! | the rest | of each later record, the varying bits after that one, least significant first |

use std::hint::select_unpredictable;

use super::{
    Shape,
    gather::{self, Gather, with_gather},
};
use crate::{
    cpu,
    sort::{Order, in_memory},
};

/// In place of a first differing bit that a byte cannot hold, or of none: all bits follow.
const WHOLE: u8 = u8::MAX;

/// The words before the records' bits.
fn lead(width: usize, count: usize) -> usize {
    2 * width + (count - 1).div_ceil(8)
}

/// The bits of a word of a record that are stored, after one in which the record first differs.
#[inline(always)]
fn stored(first_difference: u8, word: usize) -> u64 {
    let known = usize::from(first_difference.wrapping_add(1));
    u64::MAX.unbounded_shr(known.saturating_sub(64 * word) as u32)
}

/// The least countdown, which is what they are counted from.
pub(super) fn base(shape: Shape, records: &[u64]) -> u64 {
    let countdowns =
        records.chunks_exact(shape.width).map(|record| record[shape.width - 1] & shape.countdown);
    countdowns.min().unwrap_or(0)
}

/// Returns the words that it takes of `out`, unless they are too few. `varying` has the bits of each
/// word in which any records differ, and `indices` a word for each record.
pub(super) fn encode(
    shape: Shape,
    records: &[u64],
    varying: impl Iterator<Item = u64>,
    base: u64,
    indices: &mut [u64],
    out: &mut [u64],
) -> Option<usize> {
    let Shape { width, countdown } = shape;
    let (head, stream) = out.split_at_mut_checked(lead(width, indices.len()))?;
    let (masks, head) = head.split_at_mut(width);
    let (first, differences) = head.split_at_mut(width);
    masks.iter_mut().zip(varying).for_each(|(mask, bits)| *mask = bits);
    let counted = records.chunks_exact(width).map(|record| (record[width - 1] & countdown) - base);
    masks[width - 1] = masks[width - 1] & !countdown | counted.fold(0, |bits, value| bits | value);

    let order = Order { shape, key_bits: 64 * width, ties: None, group_bits: 0 };
    let sorted = &in_memory::sort(&order, records, indices);
    first.copy_from_slice(sorted.get(0));
    first[width - 1] -= base;
    differences.fill(0);
    let differences = &mut bytemuck::cast_slice_mut(differences)[..sorted.len() - 1];
    let bits = with_gather!(gather::instruction_set(), |gather| cpu::with_width(
        width,
        #[inline(always)]
        |width| {
            let masks = &masks[..width];
            let mut writer = BitWriter { words: stream, at: 0, held: 0 };
            let mut before = &sorted.get(0)[..width];
            for (row, to) in (1..).zip(differences) {
                let record = &sorted.get(row)[..width];
                let counted =
                    |record: &[u64], word| record[word] - if word + 1 == width { base } else { 0 };
                let mut first_difference = usize::MAX;
                for word in (0..width).rev() {
                    let differing = counted(record, word) ^ counted(before, word);
                    let here = 64 * word + differing.leading_zeros() as usize;
                    first_difference = select_unpredictable(differing != 0, here, first_difference);
                }
                *to = first_difference.min(WHOLE.into()) as u8;
                for (word, &mask) in masks.iter().enumerate() {
                    let mask = mask & stored(*to, word);
                    writer.put(gather.extract(counted(record, word), mask), mask.count_ones())?;
                }
                before = record;
            }
            writer.put(0, 0).map(|()| writer.at)
        }
    ))?;
    Some(lead(width, sorted.len()) + bits.div_ceil(64))
}

/// The reverse of `encode`. `coded` needs a word more, of any value.
pub(super) fn decode(shape: Shape, coded: &[u64], base: u64, records: &mut [u64]) {
    let width = shape.width;
    let count = records.len() / width;
    let (head, stream) = coded.split_at(lead(width, count));
    let (masks, head) = head.split_at(width);
    let (first, differences) = head.split_at(width);
    let differences: &[u8] = &bytemuck::cast_slice(differences)[..count - 1];
    records[..width].copy_from_slice(first);
    with_gather!(gather::instruction_set(), |gather| cpu::with_width(
        width,
        #[inline(always)]
        |width| {
            let masks = &masks[..width];
            let (mut before, later) = records.split_at_mut(width);
            let mut at = 0;
            for (record, &difference) in later.chunks_exact_mut(width).zip(differences) {
                for word in 0..width {
                    let after = stored(difference, word);
                    let mask = masks[word] & after;
                    let is_here = (usize::from(difference / 64) == word) & (difference != WHOLE);
                    let differing = u64::from(is_here) << (63 - difference % 64);
                    record[word] = before[word] & !mask
                        | differing
                        | gather.deposit(word_at(stream, at), mask);
                    at += mask.count_ones() as usize;
                }
                before[width - 1] += base;
                before = record;
            }
            before[width - 1] += base;
        }
    ))
}

#[inline(always)]
fn word_at(words: &[u64], at: usize) -> u64 {
    // Only a field with no bits can begin in the spare word.
    let low = words[at / 64];
    let high = words[(at / 64 + 1).min(words.len() - 1)];
    ((u128::from(high) << 64 | u128::from(low)) >> (at % 64)) as u64
}

struct BitWriter<'a> {
    words: &'a mut [u64],
    at: usize,
    /// The bits so far of the word that `at` points into.
    held: u64,
}

impl BitWriter<'_> {
    /// A value that spills into the next word is complete only after the next call.
    #[inline(always)]
    fn put(&mut self, value: u64, bits: u32) -> Option<()> {
        let used = (self.at % 64) as u32;
        let word = self.held | value << used;
        *self.words.get_mut(self.at / 64)? = word;
        self.held = select_unpredictable(used + bits >= 64, value >> 1 >> (63 - used), word);
        self.at += bits as usize;
        Some(())
    }
}
