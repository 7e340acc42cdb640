//! What making records of samples and of suffixes share.

use sufflux_em::sort::Prefix;

/// The indices below `count` that a random pick takes.
pub fn random_indices(rate: f64, seed: u64, count: usize) -> impl Iterator<Item = usize> {
    let mut rng = fastrand::Rng::with_seed(seed);
    // The gaps are geometrically distributed.
    let scale = 1.0 / (-rate).ln_1p();
    let mut gap = move || ((1.0 - rng.f64()).ln() * scale) as usize;
    let first = gap();
    let next = move |&at: &usize| Some(at.saturating_add(gap()).saturating_add(1));
    std::iter::successors(Some(first), next).take_while(move |&at| at < count)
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
