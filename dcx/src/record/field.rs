//! Reading and writing the fields of a record.

use sufflux_em::{scratch::Shape, sort::Prefix};

/// A field of up to 63 bits in a record. It may span two words.
///
/// ```text
/// │   record[word - 1]   │      record[word]      │
/// └───────────────┬──────┴───────┬────────────────┘
///                 │ `bits` bits  │  `shift` bits  │
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Field {
    /// The index of the word that has the field's last bit.
    word: u8,
    /// The bits after the field in that word.
    shift: u8,
    pub bits: u8,
}

impl Field {
    /// The field of `bits` bits that `after` bits follow, in a record of `width` words.
    pub fn new(width: usize, after: usize, bits: usize) -> Self {
        Self { word: (width - 1 - after / 64) as u8, shift: (after % 64) as u8, bits: bits as u8 }
    }

    #[inline(always)]
    pub fn get(&self, record: &[u64]) -> u64 {
        let high = record[self.word.saturating_sub(1) as usize];
        let low = record[self.word as usize];
        (high << 1 << (63 - self.shift) | low >> self.shift) & self.mask()
    }

    /// Writes `value` to the field, which must be 0.
    #[inline(always)]
    pub fn put(&self, record: &mut [u64], value: u64) {
        record[self.word.saturating_sub(1) as usize] ^= value >> 1 >> (63 - self.shift);
        record[self.word as usize] ^= value << self.shift;
    }

    /// Replaces the field's value.
    #[inline(always)]
    pub fn set(&self, record: &mut [u64], value: u64) {
        self.put(record, self.get(record) ^ value);
    }

    #[inline(always)]
    pub fn mask(&self) -> u64 {
        (1 << self.bits) - 1
    }

    /// The shape of records of `width` words that have this field as their label.
    pub(super) fn shape(&self, width: usize) -> Shape {
        Shape { countdown: self.mask() << self.shift, ..Shape::plain(width) }
    }
}

/// A field within a record's last two words. It gives a value's part of each word, with no shift of
/// 128 bits.
///
/// ```text
/// │  record[width - 2]   │   record[width - 1]    │
/// └───────────────┬──────┼───────┬────────────────┘
///                 │ high │  low  │  `after` bits  │
/// ```
#[derive(Clone, Copy)]
pub struct TailField {
    factor: u64,
    down: u8,
    up: u8,
}

impl TailField {
    /// The field that `after` bits follow. Its values may have at most 63 bits.
    pub fn new(after: u8) -> Self {
        Self {
            factor: 1u64.unbounded_shl(after.into()),
            down: 64u8.saturating_sub(after).min(63),
            up: after.saturating_sub(64),
        }
    }

    #[inline(always)]
    pub fn low(self, value: u64) -> u64 {
        value.wrapping_mul(self.factor)
    }

    #[inline(always)]
    pub fn high(self, value: u64) -> u64 {
        value >> self.down << self.up
    }
}

/// Writes a whole record. Its key comes from bit `at` of `packed`, and `tail` has the other fields
/// of its last two words.
#[inline(always)]
pub fn fill(record: &mut [u64], packed: &[u64], at: usize, key: &Prefix, tail: [u64; 2]) {
    let width = record.len();
    let bytes = &bytemuck::cast_slice::<u64, u8>(packed)[at / 8..at / 8 + width * 8 + 1];
    for index in 0..width {
        let word = u64::from_be_bytes(bytemuck::pod_read_unaligned(&bytes[index * 8..][..8]));
        let word = word << (at % 8) | u64::from(bytes[index * 8 + 8]) >> (8 - at % 8);
        record[index] =
            word & key.mask(index) | if index + 2 >= width { tail[index + 2 - width] } else { 0 };
    }
}
