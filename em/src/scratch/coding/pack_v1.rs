//! Reading the packed extents of state version 1. A resumed run may find them, also under a later
//! manifest, since resuming does not rewrite a spill.
//!
//! A column has the same header and meaning as in `pack`, with two differences. The bitmap begins
//! at the top bit of each word, and the values follow each other in one stream of bits, least
//! significant first.

use crate::gather::{Gather, Plain};

const HEADER: usize = 2;

/// Fills `records` from their packed columns, which must be followed by a spare word.
pub(super) fn unpack(mut packed: &[u64], width: usize, records: &mut [u64]) {
    let count = records.len() / width;
    for word in 0..width {
        let mask = packed[1];
        let fixed = packed[0] & !mask;
        let is_sparse = packed[0] & mask != 0;
        let (bitmap, values) =
            packed[HEADER..].split_at(if is_sparse { count.div_ceil(64) } else { 0 });
        let mut at = 0;
        let mut value = fixed;
        for (index, to) in records[word..].iter_mut().step_by(width).enumerate() {
            let is_new = bitmap.get(index / 64).is_none_or(|bits| bits << (index % 64) >> 63 == 1);
            if is_new && mask != 0 {
                let pair = u128::from(values[at / 64 + 1]) << 64 | u128::from(values[at / 64]);
                value = fixed | Plain.deposit((pair >> (at % 64)) as u64, mask);
                at += mask.count_ones() as usize;
            }
            *to = value;
        }
        packed = &values[at.div_ceil(64)..];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_column_and_one_with_a_bitmap() {
        let plain = [0x8000, 0x0F0F, 0x56_34_12];
        let sparse = [0x1F0, 0xF0, 0b101 << 61, 0xBA];
        let mut records = [0; 6];
        unpack(&[&plain[..], &sparse, &[u64::MAX]].concat(), 2, &mut records);
        assert_eq!(records, [0x8102, 0x1A0, 0x8304, 0x1A0, 0x8506, 0x1B0]);
    }
}
