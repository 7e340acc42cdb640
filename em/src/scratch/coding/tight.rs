//! The tight coding of an extent. Its records are sorted, and each is stored without the leading
//! bits that it shares with the record before. Bits in which no two records differ are left out
//! too.
//!
//! ```text
//! record before   1 0 1 1 | 0 | 1 1 0 1
//! this record     1 0 1 1 | 1 | 0 0 1 0
//!                 shared    ^   stored
//!                           first difference: 4
//! ```
//!
//! | words | hold |
//! |---|---|
//! | a byte for each record | its first difference, a bit that is always set in the greater record |
//! | then, for each word of a record: 1 | the mask of the bits that vary |
//! | 1 | the value of the other bits |
//! | as many as it takes | each record's varying bits after its first difference, least significant first |
//!
//! The extent's least countdown is subtracted from every countdown, so that fewer of its bits vary.

use std::hint::select_unpredictable;

use super::columns::Columns;
use crate::{
    cpu,
    gather::{self, Gather, with_gather},
    record::{in_memory, order::Order, shape::Shape},
};

/// Stands for a first difference that does not fit a byte, or for no difference. All of the
/// record's varying bits are then stored.
const WHOLE: u8 = u8::MAX;
/// The words that open a column: the mask and the fixed bits.
const HEADER: usize = 2;

/// A mask of one word's bits for each value of the first difference.
type MaskTable = [u64; 1 << u8::BITS];

/// For each first difference, the bits of word number `word` that are stored: the bits of `mask`
/// that come after the difference.
#[inline(always)]
fn stored_bits(word: usize, mask: u64) -> MaskTable {
    let mut stored = [0; _];
    for (difference, to) in (0..=u8::MAX).zip(&mut stored) {
        let known = usize::from(difference.wrapping_add(1)).saturating_sub(64 * word);
        *to = mask & if known < 64 { u64::MAX >> known } else { 0 };
    }
    stored
}

/// Codes `records` into `out`, and returns the least countdown and the words used. Returns `None`
/// if `out` is too short. `indices` has a word for each record. `columns` must have taken the
/// records, and is left holding them in sorted order.
pub(super) fn encode(
    shape: Shape,
    records: &[u64],
    indices: &mut [u64],
    columns: &mut Columns,
    out: &mut [u64],
) -> Option<(u64, usize)> {
    let count = indices.len();
    let order = Order { shape, key_bits: 64 * shape.width, ties: None, family_bits: 0 };
    let sorted = in_memory::sort_within(&order, columns.common_bits(), records, indices);
    let base = columns.take_sorted(&sorted);

    let mut len = count.div_ceil(8);
    let (differences, mut out) = out.split_at_mut_checked(len)?;
    differences.fill(u64::MAX);
    let differences = &mut bytemuck::cast_slice_mut(differences)[..count];
    for word in (0..shape.width).rev() {
        note_differences(columns.values(word), word, differences);
    }
    for word in 0..shape.width {
        let used = write_column(columns.values(word), word, differences, out)?;
        out = &mut out[used..];
        len += used;
    }
    Some((base, len))
}

/// Sets the first difference of each record that differs from the record before in word number
/// `word`. The caller goes from the last word to the first, so the earliest difference stays.
fn note_differences(values: &[u64], word: usize, differences: &mut [u8]) {
    cpu::vectorised(
        cpu::best(),
        #[inline(always)]
        move || {
            for (to, (before, value)) in
                differences[1..].iter_mut().zip(values.iter().zip(&values[1..]))
            {
                let here = (64 * word as u64 + u64::from((before ^ value).leading_zeros()))
                    .min(WHOLE.into());
                *to = select_unpredictable(before != value, here as u8, *to);
            }
        },
    );
}

/// Writes word number `word` of all records, and returns the words used, or `None` if `out` is too
/// short.
fn write_column(values: &[u64], word: usize, differences: &[u8], out: &mut [u64]) -> Option<usize> {
    let (header, stream) = out.split_at_mut_checked(HEADER)?;
    let (mask, stored) = cpu::vectorised(
        cpu::best(),
        #[inline(always)]
        || {
            let mask = values.iter().fold(0, |mask, value| mask | value ^ values[0]);
            (mask, stored_bits(word, mask))
        },
    );
    header.copy_from_slice(&[mask, values[0] & !mask]);
    let stored = &stored;
    with_gather!(gather::instruction_set(), |gather| 'written: {
        // `at` is the bit position in `stream`, and `held` has the bits so far of the word that
        // contains it.
        let mut at = 0usize;
        let mut held = 0;
        for (&value, &difference) in values.iter().zip(differences) {
            let mask = stored[difference as usize];
            let bits = gather.extract(value, mask);
            let Some(to) = stream.get_mut(at / 64) else { break 'written None };
            *to = held | bits << (at % 64);
            let end = at + mask.count_ones() as usize;
            held = select_unpredictable((at ^ end) < 64, *to, bits >> 1 >> (63 - at % 64));
            at = end;
        }
        stream.get_mut(at / 64).map(|to| {
            *to = held;
            HEADER + at / 64 + 1
        })
    })
}

/// The reverse of `encode`. `coded` must be followed by a spare word, of any value.
pub(super) fn decode(shape: Shape, coded: &[u64], base: u64, records: &mut [u64]) {
    let width = shape.width;
    let count = records.len() / width;
    let (differences, mut coded) = coded.split_at(count.div_ceil(8));
    let differences = &bytemuck::cast_slice(differences)[..count];
    for word in 0..width {
        let added = if word + 1 == width { base } else { 0 };
        let values = records[word..].iter_mut().step_by(width);
        coded = &coded[read_column(coded, word, differences, added, values)..];
    }
}

/// Decodes word number `word` of all records into `values`, and adds `added` to each. Returns the
/// words of `coded` that the column takes.
fn read_column<'a>(
    coded: &[u64],
    word: usize,
    differences: &[u8],
    added: u64,
    values: impl Iterator<Item = &'a mut u64>,
) -> usize {
    let stored = &cpu::vectorised(
        cpu::best(),
        #[inline(always)]
        || stored_bits(word, coded[0]),
    );
    let mut differing: MaskTable = [0; _];
    for (bit, to) in differing[..WHOLE as usize].iter_mut().skip(64 * word).take(64).enumerate() {
        *to = 1 << (63 - bit);
    }
    let differing = &differing;
    let stream = &coded[HEADER..];
    with_gather!(gather::instruction_set(), |gather| {
        let mut at = 0;
        let mut value = coded[1];
        for (to, &difference) in values.zip(differences) {
            let mask = stored[difference as usize];
            let high = stream[at / 64 + 1];
            let bits = stream[at / 64] >> (at % 64) | high << 1 << (63 - at % 64);
            value = value & !mask | differing[difference as usize] | gather.deposit(bits, mask);
            *to = value + added;
            at += mask.count_ones() as usize;
        }
        HEADER + at / 64 + 1
    })
}
