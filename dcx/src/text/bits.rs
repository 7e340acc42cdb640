//! Packed arrays of small numbers. The most significant bit comes first, so any 64 bits of a packed
//! text compare as its symbols do. The buffers are words, but are read and written as bytes. With
//! values of 3 bits:
//!
//! ```text
//! │     byte 0      │     byte 1      │
//! │ a a a b b b c c │ c d d d e e e f │ …
//!   ▲ bit 0           ▲ bit 8
//! ```

/// The words that a buffer needs after its packed bits, for reads and writes that run past them.
pub const SLACK: usize = 3;

/// The words that hold `count` values of `bits` each.
#[inline]
pub fn words_for(count: usize, bits: usize) -> usize {
    (count * bits).div_ceil(64)
}

/// The 64 bits from bit `at` on.
#[inline(always)]
pub fn word_at(packed: &[u64], at: usize) -> u64 {
    let bytes: &[u8] = bytemuck::cast_slice(packed);
    let pair = u128::from_be_bytes(bytemuck::pod_read_unaligned(&bytes[at / 8..at / 8 + 16]));
    (pair << (at % 8) >> 64) as u64
}

/// At least 57 bits from bit `at` on, at the top of a word.
#[inline(always)]
pub(crate) fn short_at(packed: &[u64], at: usize) -> u64 {
    let bytes: &[u8] = bytemuck::cast_slice(packed);
    u64::from_be_bytes(bytemuck::pod_read_unaligned(&bytes[at / 8..at / 8 + 8])) << (at % 8)
}

/// The value at `index`, where each value has `bits` bits, at most 57.
#[inline(always)]
pub fn get(packed: &[u64], index: usize, bits: usize) -> u64 {
    short_at(packed, index * bits) >> (64 - bits)
}

/// Stores `value` at `index`, where all bits must still be zero.
pub(crate) fn merge(packed: &mut [u64], index: usize, bits: usize, value: u64) {
    let at = index * bits;
    let word = value << (64 - bits);
    packed[at / 64] |= (word >> (at % 64)).to_be();
    packed[at / 64 + 1] |= (word << 1 << (63 - at % 64)).to_be();
}

/// Copies `len` bits from bit `from` of `source` to bit `to` of `into`, where all bits must still
/// be zero.
pub(crate) fn merge_bits(into: &mut [u64], to: usize, source: &[u64], from: usize, len: usize) {
    let head_len = len.min(to.next_multiple_of(64) - to);
    let leading = |at: usize, len: usize| word_at(source, at) & !(u64::MAX >> len);
    into[to / 64] |= (leading(from, head_len) >> (to % 64)).to_be();

    let (from, len) = (from + head_len, len - head_len);
    let (whole, rest) = into[to.div_ceil(64)..].split_at_mut(len / 64);
    let shift = from % 64;
    let words = &source[from / 64..][..=whole.len()];
    for (slot, (high, low)) in whole.iter_mut().zip(words.iter().zip(&words[1..])) {
        *slot = (u64::from_be(*high) << shift | u64::from_be(*low) >> 1 >> (63 - shift)).to_be();
    }
    if len % 64 > 0 {
        rest[0] |= leading(from + len / 64 * 64, len % 64).to_be();
    }
}

/// Packs values of `bits` bits each, at most 56, and returns the words used. The unused bits of the
/// last word are zero.
#[inline(always)]
pub fn pack(values: impl IntoIterator<Item = u64>, bits: usize, into: &mut [u64]) -> usize {
    let bytes: &mut [u8] = bytemuck::cast_slice_mut(into);
    let mut held = 0;
    let mut at = 0;
    values.into_iter().for_each(|value| {
        held |= value << (64 - bits - at % 8);
        bytes[at / 8..at / 8 + 8].copy_from_slice(&held.to_be_bytes());
        held <<= (at % 8 + bits) & 56;
        at += bits;
    });
    bytes[at.div_ceil(8)..at.div_ceil(64) * 8].fill(0);
    at.div_ceil(64)
}

/// Calls `visit` with the index of each set bit, ascending. Unlike a packed array, `bitmap` has its
/// first bit in a word's least significant place.
#[inline(always)]
pub(crate) fn each_one(bitmap: &[u64], mut visit: impl FnMut(usize)) {
    for (index, &word) in bitmap.iter().enumerate() {
        for bit in sufflux_em::ones(word) {
            visit(index * 64 + bit);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merging_changes_only_the_bits_asked_for() {
        let mut rng = fastrand::Rng::with_seed(5);
        let source: Vec<_> = (0..6 + SLACK).map(|_| rng.u64(..)).collect();
        for _ in 0..2000 {
            let (to, from, len) = (rng.usize(..130), rng.usize(..130), rng.usize(..200));
            let mut merged = [0; 6 + SLACK];
            merge_bits(&mut merged, to, &source, from, len);
            for at in 0..6 * 64 {
                let is_copied = (to..to + len).contains(&at);
                let expected = if is_copied { get(&source, at - to + from, 1) } else { 0 };
                assert_eq!(get(&merged, at, 1), expected);
            }
        }
    }

    #[test]
    fn values_survive_packing_and_moving() {
        let mut rng = fastrand::Rng::with_seed(3);
        for bits in 1..=56 {
            let values: Vec<_> = (0..100).map(|_| rng.u64(..1 << bits)).collect();
            let mut packed = vec![u64::MAX; 100];
            let mut moved = vec![0; 110];
            assert_eq!(pack(values.iter().copied(), bits, &mut packed), words_for(100, bits));
            merge_bits(&mut moved, 5 * bits, &packed, 3 * bits, 90 * bits);
            merge(&mut moved, 4, bits, values[2]);
            for index in 0..100 {
                assert_eq!(get(&packed, index, bits), values[index]);
                let expected = if (4..95).contains(&index) { values[index - 2] } else { 0 };
                assert_eq!(get(&moved, index, bits), expected);
            }
        }
    }
}
