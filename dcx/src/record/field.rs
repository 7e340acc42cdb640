//! What making records of samples and of suffixes share.

use sufflux_em::{scratch::Shape, sort::Prefix};

/// Up to 63 bits of a record.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    /// The word of its last bit, and the bits after it there.
    word: u8,
    shift: u8,
    pub bits: u8,
}

impl Field {
    /// The field that has `after` bits behind it in a record of `width` words.
    pub fn new(width: usize, after: usize, bits: usize) -> Self {
        Self { word: (width - 1 - after / 64) as u8, shift: (after % 64) as u8, bits: bits as u8 }
    }

    #[inline(always)]
    pub fn get(&self, record: &[u64]) -> u64 {
        let high = record[self.word.saturating_sub(1) as usize];
        let low = record[self.word as usize];
        (high << 1 << (63 - self.shift) | low >> self.shift) & self.mask()
    }

    /// Sets a field that is 0.
    #[inline(always)]
    pub fn put(&self, record: &mut [u64], value: u64) {
        record[self.word.saturating_sub(1) as usize] ^= value >> 1 >> (63 - self.shift);
        record[self.word as usize] ^= value << self.shift;
    }

    #[inline(always)]
    pub fn set(&self, record: &mut [u64], value: u64) {
        self.put(record, self.get(record) ^ value);
    }

    #[inline(always)]
    pub fn mask(&self) -> u64 {
        (1 << self.bits) - 1
    }

    /// The shape of records whose label this is.
    pub(super) fn shape(&self, width: usize) -> Shape {
        Shape { width, countdown: self.mask() << self.shift }
    }
}

/// Places a value with some bits after it in a record's last two words, with no long shift.
#[derive(Clone, Copy)]
pub struct Tail {
    factor: u64,
    down: u8,
    up: u8,
}

impl Tail {
    /// Values have at most 63 bits.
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

/// Writes the key that begins at bit `at`, and the last two words' other fields.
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
